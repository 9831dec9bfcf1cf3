"""Checks of a regression or of spatial weighting."""

import numpy as np
import pandas as pd

from spatialcausal.errors import InputError
from spatialcausal.gaussian.algebra.moran import morans_i
from spatialcausal.inference.checks import Check, Checklist, autocorrelation_check, fit_checks
from spatialcausal.inference.record import flatten
from spatialcausal.inference.stack import ArvizData
from spatialcausal.regression import assumptions
from spatialcausal.regression.study import Study
from spatialcausal.regression.weights import weight_statistics

_SIMULATIONS, _MOST_VALUES = (40, 200), 10_000_000
_LOOSE = 0.1  # standard deviations: the usual limit for calling a covariate balanced
_FEW_UNITS = 30


def checks(idata: ArvizData) -> list[Check]:
    """Convergence, the residuals' Moran's I, how far the weights extrapolate, and the model's assumptions."""
    return checklist(idata).run


def checklist(idata: ArvizData) -> Checklist:
    study = Study.read(idata)
    if study.is_weighting:
        return Checklist(balance_checks(study))
    spec, found = study.record.spec, Checklist(fit_checks(study.record))
    found.attempt("Residual autocorrelation", lambda: _residuals(study))
    found.attempt("Overlap", lambda: _overlap(study))
    found.run.append(assumptions.noise_check(study))
    if set(spec.covariates) - set(spec.interactions):
        found.run.append(assumptions.constant_effect_check(study))
    if spec.chosen_priors:
        found.run.append(assumptions.priors_check(study))
    return found


def _residuals(study: Study) -> Check:
    """What is left after the coefficients and the spatial effect, against the same in data from the model."""
    if "node" not in study.record.data:
        raise InputError("No neighbour graph could be made. Give the design places or neighbours.")
    model, nodes = study.model, study.record.data["node"].values
    graph = study.adjacency[nodes][:, nodes]
    if not graph.nnz:
        raise InputError("No two of the units that were used are neighbours.")
    count = int(np.clip(_MOST_VALUES // len(nodes), *_SIMULATIONS))
    outcomes = np.column_stack([model.y, model.simulate(study.typical, study.record.rng(3), count)])
    statistics = morans_i(graph, model.scores(study.typical, outcomes).T)
    table = pd.DataFrame({"observed": statistics[0], "simulated": statistics[1:]})
    return autocorrelation_check({"outcome": table}, "The interval may be too narrow. Try another structure.")


def _overlap(study: Study) -> Check:
    arms = {"treated": study.weights[study.treated], "control": -study.weights[~study.treated]}
    rows = {arm: (len(w), *weight_statistics(w).values()) for arm, w in arms.items()}
    table = pd.DataFrame.from_dict(rows, "index", columns=["units", "effective", "share_negative", "total_negative"])
    sentence = (
        f"The weights amount to {table['effective'].iloc[0]:,.0f} of {rows['treated'][0]:,} treated units and "
        f"{table['effective'].iloc[1]:,.0f} of {rows['control'][0]:,} controls, and "
        f"{np.mean(study.sign * study.weights < -1e-12):.0%} of them are negative."
    )
    if table["total_negative"].max() > 0.25:
        return Check(
            "Overlap", "warn", f"{sentence} Much of the estimate is extrapolation; see spatial_weighting.", table
        )
    if (table["effective"] < np.minimum(_FEW_UNITS, table["units"] / 2)).any():
        return Check("Overlap", "warn", f"{sentence} The estimate rests on few units, and may be unstable.", table)
    return Check("Overlap", "pass", sentence, table)


def balance_checks(study: Study) -> list[Check]:
    values, widened = study.stored["balanced"].values, flatten(study.stored["widened_by"])
    left = pd.Series(np.abs(study.weights @ values) / values.std(axis=0), study.record.spec.constraints)
    sentence = f"The largest difference left between the arms is {left.max():.2g} sd, in {left.idxmax()}."
    if widened.any():
        sentence += (
            f" In {np.mean(widened > 0):.1%} of the draws the tolerances had to widen, by up to {widened.max():.2g}."
        )
    if loose := left.max() > _LOOSE + 1e-6 or np.mean(widened > 0) > 0.05:
        sentence += " The controls barely reach the treated, so some bias may remain."
    return [Check("Balance", "warn" if loose else "pass", sentence, left.to_frame("difference")), _overlap(study)]
