"""Checks of a border fit and of its design."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialcausal.arrays import Array
from spatialcausal.border import assumptions
from spatialcausal.border.adjacent import pair_names, pairs, read_many
from spatialcausal.border.falsification import (
    COVARIATES,
    covariate_check,
    density_check,
    pairs_covariate_check,
    plain_covariates,
    quick_covariate_check,
    strip_check,
)
from spatialcausal.border.placebos import placebo_check
from spatialcausal.border.study import Study
from spatialcausal.errors import InputError, listing
from spatialcausal.gaussian.solvers.sites import distinct_rows
from spatialcausal.inference.checks import Check, Checklist, fit_checks
from spatialcausal.inference.misfit import EVEN_NOISE
from spatialcausal.inference.prior_influence import PRIOR_INFLUENCE
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData

_WIDEST_GAP = 5  # in typical distances between neighbouring units


def checks(idata: ArvizData, *, thorough: bool = False) -> list[Check]:
    """Convergence, accuracy, whether the units can speak to the border, and the model's assumptions.

    For a fit of one border, `thorough` adds the slower `strip_check` and `placebo_check`, and tests the covariates
    on all the units and not only the thousand nearest the border.
    """
    return checklist(idata, thorough=thorough).run


def checklist(idata: ArvizData, *, thorough: bool = False) -> Checklist:
    record = Record.read(idata, "border")
    if record.meta["model"] == "many_regions" and not thorough:
        return _pairs_checklist(idata)
    study = Study(record)
    found = Checklist([*fit_checks(record), *design_checks(study), density_check(idata)])
    slow: dict[str, Callable[[ArvizData], Check]] = {"Without a strip": strip_check, "Placebo borders": placebo_check}
    for name, test in slow.items():
        if not thorough:
            found.not_run[name] = "It is slow, so it runs only with thorough=True (--thorough)."
            continue
        try:
            found.run.append(test(idata))
        except InputError as error:
            found.run.append(Check(name, "warn", f"This could not be checked. {error}", pd.DataFrame()))
    if plain_covariates(study):
        found.attempt(COVARIATES, lambda: covariate_check(idata) if thorough else quick_covariate_check(study))
    found.run.append(assumptions.noise_check(study))
    if study.constant_effect:
        found.run.append(assumptions.constant_jump_check(study))
    if assumptions.chosen_priors(study):
        found.run.append(assumptions.priors_check(study))
    return found


def _pairs_checklist(idata: ArvizData) -> Checklist:
    study = read_many(idata)
    found = Checklist([*fit_checks(study.record), _gaps(idata)])
    if plain_covariates(study):
        found.attempt(COVARIATES, lambda: pairs_covariate_check(study, pair_names(study.record)))
    for_one_border = ["Jump in the density of units", EVEN_NOISE, "Without a strip", "Placebo borders"]
    if assumptions.chosen_priors(study):
        for_one_border.append(PRIOR_INFLUENCE)
    found.not_run |= dict.fromkeys(for_one_border, "It needs a fit of one border. Fit the pair with two_gp.")
    return found


def _spacing(points: Array) -> float:
    sites = distinct_rows(points)[0]
    return float(np.median(KDTree(sites).query(sites, k=2)[0][:, 1])) if len(sites) > 1 else 0.0


def _gaps(idata: ArvizData) -> Check:
    study, gaps = read_many(idata), pairs(idata)["gap"]
    spacings = np.array([_spacing(study.points[study.region == i]) for i in np.unique(study.region)])
    if len(far := gaps.index[gaps > _WIDEST_GAP * spacings[study.record.meta["pairs"]].max(axis=1)]):
        sentence = (
            f"At {len(far)} borders one side has no unit nearby, so the jump includes whatever changes across up to "
            f"{gaps[far].max():,.4g} {study.plane.unit}: {listing(far, 6)}."
        )
        return Check("Units near the borders", "warn", sentence, gaps[far].to_frame())
    sentence = f"Every border has units within {gaps.max():,.3g} {study.plane.unit} on both sides."
    return Check("Units near the borders", "pass", sentence, gaps.to_frame())


def design_checks(study: Study) -> list[Check]:
    return [_coverage(study), _separation(study)]


def _coverage(study: Study) -> Check:
    unit, rows = study.plane.unit, {}
    for label, side in zip(study.record.meta["labels"], (study.treated, ~study.treated), strict=True):
        rows[label] = side.sum(), study.projection[1][side].min(), _spacing(study.points[side])
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["units", "nearest_to_border", "typical_spacing"])
    far = table[table["nearest_to_border"] > _WIDEST_GAP * table["typical_spacing"]]["nearest_to_border"]
    if len(far):
        sentence = (
            f"The nearest unit on the side of {far.idxmax()} is {far.max():,.4g} {unit} from the border, so the "
            "surface is extrapolated over that distance. The jump includes whatever changes across that gap."
        )
        return Check("Units near the border", "warn", sentence, table)
    sentence = f"Both sides have units within {table['nearest_to_border'].max():,.3g} {unit} of the border."
    return Check("Units near the border", "pass", sentence, table)


def _separation(study: Study) -> Check:
    neighbour = KDTree(study.points).query(study.points, k=2)[1]
    crossing = (study.treated[neighbour] != study.treated[:, None]).any(axis=1).mean()
    by_chance = 2 * study.treated.mean() * (1 - study.treated.mean())
    table = pd.DataFrame(
        {"observed": [crossing], "if_shuffled": [by_chance]}, index=["nearest neighbour on the other side"]
    )
    if crossing > 0.6 * by_chance:
        sentence = (
            f"{crossing:.0%} of units have their nearest neighbour on the other side, and random assignment would "
            f"give {by_chance:.0%}. Unless every unit hugs the border, treatment is not decided by one: see regression."
        )
        return Check("Sides are separate", "warn", sentence, table)
    return Check(
        "Sides are separate",
        "pass",
        f"{crossing:.1%} of units have their nearest neighbour on the other side.",
        table,
    )
