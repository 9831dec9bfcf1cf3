"""Placebo tests: the three tests on arbitrary lines inside each region, where there is no jump (section 4.1)."""

from functools import partial

import numpy as np
import pandas as pd
import shapely
from scipy import special, stats

from spatialcausal.arrays import Array
from spatialcausal.border.averages import inverse_variance
from spatialcausal.border.calibration import default_method, null_sds
from spatialcausal.border.effects import lates_from
from spatialcausal.border.plots import plot_placebos
from spatialcausal.border.sharp import chi_squared, cliff_given
from spatialcausal.border.study import Study
from spatialcausal.errors import InputError, require_count
from spatialcausal.inference.checks import Check
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inputs.geometry.shapes import parts_of
from spatialcausal.memory import require_memory
from spatialcausal.parallel import run_each

TESTS = ("average", "chi_squared", "likelihood")
_LEVEL, _CHUNK, _WORTH_SHARING = 0.05, 15, 1000


def placebo_check(idata: ArvizData, *, angles: int = 180, simulations: int = 400, seed: int | None = None) -> Check:
    """Halve each region's units by lines at many angles, and test each line as if it were a border.

    The hyperparameters stay at their posterior medians. Tests at nearby angles are strongly correlated, so the
    verdict compares the share that reject with that share in data simulated from the model. The check's table
    has each line's p-values, and its `plot` takes `test=` and `histogram=`.

    Args:
        idata: A border fit.
        angles: How many, evenly spaced over 180 degrees counter-clockwise from east.
        simulations: For the sharp tests' p-values and for the verdict.
        seed: For the simulations. The default is derived from the fit's.
    """
    require_count("angles", angles, 1)
    require_count("simulations", simulations, 100)
    study, degrees = Study.read(idata), np.arange(1, angles + 1) * 180 / angles
    require_memory(80 * len(study.points) * simulations, "The placebo tests", "Lower simulations, or use fewer units.")
    rng, chunks = study.record.rng(5, seed), np.array_split(degrees, -(-angles // _CHUNK))
    tasks = [
        (*setting, chunk) for side in (0, 1) for setting in [_region(study, side, simulations, rng)] for chunk in chunks
    ]
    prefer = "processes" if len(study.points) > _WORTH_SHARING else None
    p_values = np.concatenate(run_each(_test_lines, tasks, "Testing placebo borders", prefer=prefer))
    index = pd.MultiIndex.from_product([study.record.meta["labels"], degrees], names=["region", "angle"])
    table, shares = pd.DataFrame(p_values[..., 0], index, columns=TESTS), np.mean(p_values < _LEVEL, axis=0)
    too_many = np.mean(shares >= shares[:, :1], axis=1) < _LEVEL / len(TESTS)
    rates = ", ".join(f"{share:.1%} by the {name} test" for name, share in zip(TESTS, shares[:, 0], strict=True))
    sentence = f"Of {len(table)} lines with no real jump, these shares are rejected at the 5% level: {rates}."
    if too_many.any():
        names = " and ".join(np.array(TESTS)[too_many])
        sentence += (
            f" That is more than chance explains for the {names} test, so distrust its p-value at the real border."
        )
    verdict = "warn" if too_many.any() else "pass"
    return Check("Placebo borders", verdict, sentence.replace("chi_", "chi-"), table, partial(plot_placebos, table))  # type: ignore[arg-type]


def _region(
    study: Study, side: int, simulations: int, rng: np.random.Generator
) -> tuple[Record, Array, Array, Array, object]:
    """One region alone; its hyperparameters; its outcome and simulated ones; their fit to one surface; its land."""
    alone = study.variant(study.region == side, separate=False)
    if len(np.unique(alone.points, axis=0)) < 10:
        raise InputError(f"{study.record.meta['labels'][side]} has under 10 distinct locations, too few to split.")
    null = alone.null_model
    log_theta = np.log([study.parameter(study.typical, name, side) for name in null.names])
    outcomes = np.column_stack([null.y, null.simulate(log_theta, rng, simulations)])
    land = study.regions[side] if len(study.regions) else shapely.convex_hull(shapely.multipoints(alone.points))
    return alone.record, log_theta, outcomes, null.quadratic(log_theta, outcomes), land


def _halves(points: Array, land: shapely.Geometry, degrees: float) -> tuple[Array, shapely.Geometry]:
    along = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    across, centre, reach = np.array([-along[1], along[0]]), points.mean(axis=0), 2 * land.length
    heights = (points - centre) @ across
    levels, counts = np.unique((heights / reach).round(12), return_counts=True)
    if len(levels) < 2:
        raise InputError("The units of one region lie on a straight line, so placebo borders cannot split them.")
    last = np.argmin(np.abs(np.cumsum(counts)[:-1] - len(points) / 2))
    middle = reach * (levels[last] + levels[last + 1]) / 2
    line = shapely.LineString(centre + middle * across + np.outer([-reach, reach], along))
    pieces = parts_of(line.intersection(land), 1)
    if not shapely.length(pieces).sum():  # the line runs between two islands
        pieces = parts_of(line.intersection(land.convex_hull.buffer(reach / 1e6)), 1)
    return (heights < middle).astype(int), shapely.multilinestrings(pieces)


def _test_lines(task: tuple[Record, Array, Array, Array, shapely.Geometry, Array]) -> Array:
    """p-values by line, test and outcome."""
    record, log_theta, outcomes, null_quadratic, land, degrees = task
    alone, results = Study(record), []
    for angle in degrees:
        study = alone.variant(split=_halves(alone.points, land, angle))
        cliff = cliff_given(study, log_theta)
        covariance = cliff.mean_covariance()
        (late,) = lates_from(study, log_theta[None], cliff.combine(inverse_variance(covariance)[:, None]))
        sds = np.full(outcomes.shape[1], null_sds(late, "paper")[0])
        sds[0] = null_sds(late, default_method(study))[0]
        sds[1:] = np.maximum(sds[1:], late.sd[0] * (default_method(study) == "robust"))  # simulated noise is even
        sharp = [
            chi_squared(covariance, cliff.mean_unit_weights().T @ outcomes),
            null_quadratic - study.model.quadratic(log_theta, outcomes),
        ]
        ranks = stats.rankdata(np.negative(sharp), "max", axis=1) / outcomes.shape[1]
        results.append([2 * special.ndtr(-np.abs(late.unit_weights @ outcomes) / sds), *ranks])
    return np.array(results)
