"""The spatial weighting estimator of the effect on the treated, from a design to its draws."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from spatialcausal.errors import InputError, listing, require_choice, require_count, warn
from spatialcausal.gaussian.kernels import DEFAULT_KERNEL, KERNELS
from spatialcausal.inference.fitting import chosen_seed
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.thinning import GROUP as THINNED
from spatialcausal.inference.thinning import thinning
from spatialcausal.inputs.formulas.covariates import require_separable
from spatialcausal.parallel import run_each
from spatialcausal.regression.design import Design
from spatialcausal.regression.diagnostics import weighting_checks
from spatialcausal.regression.estimator import GROUP
from spatialcausal.regression.preparation import Sample, usable
from spatialcausal.regression.spec import RegressionSpec
from spatialcausal.regression.structures import SPATIAL_STRUCTURES, with_solver
from spatialcausal.regression.weighting.bootstrap import Bootstrap, Task
from spatialcausal.regression.weighting.constraints import (
    BASES,
    balanced_columns,
    chosen_lengthscale,
    eigenvector_counts,
)
from spatialcausal.regression.weighting.estimator import SpatialWeighting
from spatialcausal.regression.weighting.program import BalancingProgram
from spatialcausal.regression.weighting.tolerances import Tolerance, tolerances, too_tight

_NO_NOISE_MODEL = (
    "Spatial weighting has no model of the noise, so it takes neither weights nor noise_by (--weights, --noise-by). "
    "Leave them out, as its bootstrap allows for uneven noise, or fit a regression."
)


def spatial_weighting(
    formula: str,
    design: Design,
    *,
    eigenvectors: Mapping[str, int] | None = None,
    basis: str = "linear",
    tolerance: Tolerance = "search",
    kernel: str = DEFAULT_KERNEL,
    lengthscale: float | None = None,
    draws: int = 250,
    chains: int = 4,
    seed: int | None = None,
    weights: str | None = None,
    noise_by: str | None = None,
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
        weights: Refused, since they describe the noise in a model of the outcome, and there is none.
        noise_by: Likewise.
    """
    if weights is not None or noise_by is not None:
        raise InputError(_NO_NOISE_MODEL)
    require_choice("basis", basis, BASES)
    require_choice("kernel", kernel, KERNELS)
    require_count("draws", draws, 4)
    require_count("chains", chains, 1)
    record = _prepare(formula, design, eigenvectors)
    record = record.with_spec(replace(record.spec, kernel=kernel, seed=chosen_seed(seed)))
    units = SpatialWeighting(record)
    treated = units.treated
    if min(treated.sum(), np.sum(~treated)) < 2:
        raise InputError("Spatial weighting needs at least two treated units and two controls.")
    record = record.with_spec(replace(record.spec, lengthscale=chosen_lengthscale(lengthscale, record)))

    columns = balanced_columns(record, basis)
    names = list(columns)
    values = np.column_stack(list(columns.values()))
    scaled = (values - values.mean(axis=0)) / values.std(axis=0)
    program = BalancingProgram(scaled[~treated])
    allowed, origin = tolerances(tolerance, units, names, scaled, program)

    target = scaled[treated].mean(axis=0)
    control_weights = program.weights(target, allowed)
    if control_weights is None:
        raise too_tight(program, target, allowed, names)
    estimate_weights = units.equal_weights.copy()
    estimate_weights[~treated] = -control_weights

    record = _with_draws(record, Bootstrap(program, scaled, allowed, treated, record.outcome), chains, draws)
    stored = record.groups[GROUP].assign(
        estimate_weights=("unit", estimate_weights),
        balanced=(("unit", "constraint"), values),
        tolerance=("constraint", allowed),
    )
    spec = replace(record.spec, constraints=names, tolerance=origin, priors={"each arm's units": "Bayesian bootstrap"})
    record = record.with_groups(**{GROUP: stored}).with_spec(spec)
    for check in weighting_checks(SpatialWeighting(record)):
        if check.verdict != "pass":
            warn(check.sentence)
    return record.to_arviz()


def _prepare(formula: str, design: Design, eigenvectors: Mapping[str, int] | None) -> Record[RegressionSpec]:
    design = usable(formula, design)
    counts = eigenvector_counts(eigenvectors, design)
    structures = [SPATIAL_STRUCTURES[name] for name in counts]
    sample = Sample(formula, design, structures, every_level=True)
    covariates = sample.covariates
    if covariates.interacting.any():
        raise InputError(
            f"The term {listing(covariates.named(covariates.interacting), 3)} involves the treatment, so no weights "
            "can balance it. Remove it: spatial weighting estimates the effect on the treated however it varies."
        )
    doubts = sample.screen()
    if covariates.names:
        require_separable(covariates, sample.treatment)
    record = sample.record(SpatialWeighting.NAME, covariates, doubts)
    record = record.with_spec(replace(record.spec, eigenvectors=counts))
    return with_solver(record, structures, "auto")


def _with_draws(
    record: Record[RegressionSpec], bootstrap: Bootstrap, chains: int, draws: int
) -> Record[RegressionSpec]:
    """Add the posterior, how far each draw widened the tolerances, and the weights of as many draws as fit."""
    record = record.with_groups(posterior=xr.Dataset(coords={"chain": np.arange(chains), "draw": np.arange(draws)}))
    kept = np.arange(0, draws, thinning(chains * draws, len(record.outcome)))
    rngs = record.rng(1).spawn(chains * draws)
    tasks = [Task(rng, keep_weights=number % draws in kept) for number, rng in enumerate(rngs)]
    resamples = run_each(bootstrap.draw, tasks, "Bootstrapping", prefer="threads")

    effects = record.label(np.array([each.effect for each in resamples]), "effect")
    treated_means = record.label(np.array([each.treated_mean for each in resamples]), "treated_mean")
    widened_by = record.label(np.array([each.widened_by for each in resamples]), "widened_by")
    weights = np.concatenate([each.weights for each in resamples]).reshape(chains, len(kept), -1)
    groups = {
        "posterior": xr.Dataset({"effect": effects, "treated_mean": treated_means}),
        GROUP: xr.Dataset({"widened_by": widened_by}),
        THINNED: xr.Dataset(
            {"weights": (("chain", "draw", "unit"), weights)}, coords={"chain": np.arange(chains), "draw": kept}
        ),
    }
    return record.with_groups(**groups)
