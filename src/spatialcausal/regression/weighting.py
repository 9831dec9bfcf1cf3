"""The spatial weighting estimator of the effect on the treated."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, require_choice, require_count, require_positive, warn
from spatialcausal.gaussian.kernels import DEFAULT_KERNEL, KERNELS
from spatialcausal.inference.fitting import chosen_seed
from spatialcausal.inference.marginal.hyperparameters import lengthscale_prior
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.thinning import GROUP as THINNED
from spatialcausal.inference.thinning import thinning
from spatialcausal.parallel import run_each
from spatialcausal.regression.constraints import BASES, balanced_columns, tolerances
from spatialcausal.regression.design import Design
from spatialcausal.regression.diagnostics import balance_checks
from spatialcausal.regression.preparation import prepare, usable
from spatialcausal.regression.program import BalancingProgram
from spatialcausal.regression.study import FIELDS, GROUP, Study, with_solver


def spatial_weighting(
    formula: str,
    design: Design,
    *,
    eigenvectors: Mapping[str, int] | None = None,
    basis: str = "linear",
    tolerance: Any = "search",
    kernel: str = DEFAULT_KERNEL,
    lengthscale: float | None = None,
    draws: int = 250,
    chains: int = 4,
    seed: int | None = None,
) -> ArvizData:
    """Weight the controls, as evenly as possible and never negatively, until they resemble the treated.

    There is no likelihood, so this returns draws and not a model. They are a Bayesian bootstrap, which
    treats the units as independent and solves the program again for each draw.

    Args:
        formula: The outcome and the covariates to balance, which may be functions such as `I(center(a)**2)`.
            Centre before squaring: a raw square mostly repeats its covariate, and then adds little.
        design: The units, with a 0/1 treatment.
        eigenvectors: How many leading eigenvectors of each structure to balance as well, as in
            `{"random_effects": 5, "icar": 10, "gp": 10}`. The default is 10 of "gp", or without places of "icar"
            or "random_effects"; `{}` takes none.
        basis: "linear"; "squares", to add the covariates' squares; or "interactions", to add their products too.
        tolerance: The imbalance allowed, in standard deviations. A number; a dictionary by constraint, with
            "eigenvectors" and "default" for the rest; a regression fit, to copy what it achieves; or "search".
        kernel: For the "gp" eigenvectors.
        lengthscale: Likewise. The default is an eighth of the greatest distance between units.
        draws: Bootstrap draws in each chain. They are independent: chains only give them ArviZ's shape.
        chains: The number of chains.
        seed: The same seed gives the same numbers.
    """
    require_choice("basis", basis, BASES)
    require_choice("kernel", kernel, KERNELS)
    require_count("draws", draws, 4)
    require_count("chains", chains, 1)
    design = usable(formula, design)
    eigenvectors = _default_eigenvectors(design) if eigenvectors is None else _checked_eigenvectors(eigenvectors)
    record = prepare(formula, design, eigenvectors, model="spatial_weighting")
    record = with_solver(record, "auto" if "gp" in eigenvectors else None)
    study = Study(record.with_spec(replace(record.spec, kernel=kernel, seed=chosen_seed(seed))))
    treated, y = study.treated, record.outcome
    if min(treated.sum(), np.sum(~treated)) < 2:
        raise InputError("Spatial weighting needs at least two treated units and two controls.")
    if lengthscale is not None:
        if "gp" not in eigenvectors:
            raise InputError('The lengthscale is for "gp" eigenvectors, and there are none.')
        require_positive("lengthscale", lengthscale)
    elif "gp" in eigenvectors:
        lengthscale = lengthscale_prior(record.data["location"].values).median
    if not (columns := balanced_columns(study, basis, eigenvectors, lengthscale or 1.0)):
        raise InputError("There is nothing to balance. Add covariates to the formula, or eigenvectors.")
    names, values = list(columns), np.column_stack(list(columns.values()))
    scaled = (values - values.mean(axis=0)) / values.std(axis=0)
    program, target = BalancingProgram(scaled[~treated]), scaled[treated].mean(axis=0)
    allowed, origin = tolerances(tolerance, study, names, scaled, program)
    if (controls := program.weights(target, allowed)) is None:
        raise _infeasible(program, target, allowed, names)
    estimate = study.equal_weights.copy()
    estimate[~treated] = -controls

    record = study.record.with_groups(
        posterior=xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(draws)})
    )
    kept = np.arange(0, draws, thinning(chains * draws, len(y)))
    tasks = [(rng, i % draws in kept) for i, rng in enumerate(record.rng(1).spawn(chains * draws))]
    resample = partial(_resample, program, scaled, allowed, treated, y)
    numbers, weights = zip(*run_each(resample, tasks, "Bootstrapping", prefer="threads"), strict=True)
    effects, treated_means, widened = np.transpose(numbers)
    posterior = {"effect": effects, "treated_mean": treated_means}
    thinned = xr.Dataset(
        {"weights": (("chain", "draw", "unit"), np.concatenate(weights).reshape(chains, len(kept), -1))},
        coords={"chain": np.arange(chains), "draw": kept},
    )
    stored = xr.Dataset({
        "widened_by": record.label(widened, "widened_by"),
        "estimate_weights": ("unit", estimate),
        "balanced": (("unit", "constraint"), values),
        "tolerance": ("constraint", allowed),
    })  # fmt: skip
    record = record.with_groups(
        posterior=xr.Dataset({name: record.label(x, name) for name, x in posterior.items()}),
        **{GROUP: stored, THINNED: thinned},
    )
    spec = replace(
        record.spec,
        constraints=names,
        eigenvectors=eigenvectors,
        lengthscale=lengthscale,
        tolerance=origin,
        priors={"each arm's units": "Bayesian bootstrap"},
    )
    record = record.with_spec(spec)
    for check in balance_checks(Study(record)):
        if check.verdict != "pass":
            warn(check.sentence)
    return record.to_arviz()


def _default_eigenvectors(design: Design) -> dict[str, int]:
    possible = {"gp": design._places, "icar": design._given, "random_effects": design._group}
    return dict([(name, 10) for name, source in possible.items() if source is not None][:1])


def _checked_eigenvectors(given: Mapping[str, int]) -> dict[str, int]:
    if not isinstance(given, Mapping):
        raise InputError(f'eigenvectors must give a count for each structure, as in {{"gp": 10}}; got {given!r}.')
    for name, count in given.items():
        require_choice("structure", name, FIELDS)
        require_count(f"The number of {name} eigenvectors", count, 0)
    return {name: int(count) for name, count in given.items() if count}


def _infeasible(program: BalancingProgram, target: Array, allowed: Array, names: list[str]) -> InputError:
    blame, least = program.shortfall(target, allowed)[1], program.shortfall(target, 0 * allowed)[0]
    at_fault = [names[i] for i in np.argsort(-blame) if blame[i] > 1e-4 * blame.max()]
    digit = 10 ** (np.floor(np.log10(max(least, 1e-4))) - 2)
    return InputError(
        f"No weighting of the controls matches the treated this closely. At fault, the worst first: "
        f"{listing(at_fault, 20)}. The smallest tolerance that works for all constraints is "
        f"{(np.floor(least / digit) + 1) * digit:.3g} sd. Use that, or remove constraints."
    )


def _resample(
    program: BalancingProgram,
    scaled: Array,
    allowed: Array,
    treated: Array,
    y: Array,
    task: tuple[np.random.Generator, bool],
) -> tuple[tuple[float, float, float], Array]:
    """One draw's effect, treated mean and widening of the tolerances; then its signed weights, if they are kept.

    Dropping a draw that needs wider tolerances would bias the rest.
    """
    mass, extra = task[0].exponential(size=len(y)), 0.0
    signed = mass / mass[treated].sum()
    target = signed[treated] @ scaled[treated]
    while (controls := program.weights(target, allowed + extra, mass[~treated])) is None:
        extra = 2 * extra or 1.01 * program.shortfall(target, allowed)[0] + 1e-6
    signed[~treated] = -controls
    return (signed @ y, signed[treated] @ y[treated], extra), signed[: len(y) * task[1]].astype(np.float32)
