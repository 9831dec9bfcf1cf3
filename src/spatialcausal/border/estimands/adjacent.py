"""The jump between every two adjacent regions, from one model of them all (section S-4)."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import stats

from spatialcausal.arrays import Array
from spatialcausal.border.coefficients import pins_of
from spatialcausal.border.estimands.calibration import summary_row
from spatialcausal.border.estimands.coefficient_rows import with_coefficients
from spatialcausal.border.estimands.lates import GROUP, as_dataset, from_dataset, lates_from, with_skewness_of
from spatialcausal.border.estimands.outcome_scale import PairLevels
from spatialcausal.border.estimands.weights import least_variance
from spatialcausal.border.one_border import OneBorder
from spatialcausal.border.spec import BorderSpec
from spatialcausal.border.surfaces import BorderRecord, Contrast, Surfaces, model_of
from spatialcausal.errors import InputError
from spatialcausal.gaussian.conditioning.conditional import condition
from spatialcausal.inference.marginal import outcome_scale
from spatialcausal.inference.marginal.approximations import with_effect_errors
from spatialcausal.inference.marginal.hyperparameters import log_draws
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import holm, summary_table
from spatialcausal.parallel import run_each


def with_pairs(surfaces: Surfaces) -> BorderRecord:
    """The record with each border's inverse-variance average, whose weights are taken at the posterior medians."""
    spec = surfaces.spec
    tasks = [(surfaces.pair(index), surfaces.typical) for index in range(len(spec.pairs))]
    weights = run_each(_precise_weights, tasks, "Weighting the borders", prefer="threads")
    contrasts = [
        Contrast(line.at(line.midpoints(spec.sentinels)), own[:, None], pair)
        for line, own, pair in zip(surfaces.borders, weights, spec.pairs, strict=True)
    ]
    target = surfaces.jumps(contrasts)
    risks = None if spec.is_gaussian else PairLevels(surfaces)
    if risks is not None:
        target = target.beside(risks.target)
    jumps = np.eye(target.loading.shape[1], len(contrasts))  # takes the target to the averages

    thetas = log_draws(surfaces.record)
    pins = pins_of(surfaces)
    joint = condition(surfaces.model, thetas, target, lambda result: result.combine(jumps), pins)
    averages = joint.combine(jumps)
    record = with_effect_errors(surfaces.record, model_of, target, averages)
    lates = lates_from(surfaces, thetas, averages, spec.pairs, pins)
    record = with_skewness_of(record, surfaces, lates)
    stored = as_dataset(record, lates, "pair", spec.pair_names)
    posterior = joint.given(pins)
    draws, b = posterior.sample_with_coefficients(record.rng(1))
    record = with_coefficients(record.with_groups(**{GROUP: stored}), surfaces, posterior, b)
    if risks is not None:
        means = risks.mean_outcomes(draws[:, len(contrasts) :], b)
        record = record.with_groups(posterior=outcome_scale.contrasts(record, *means, pair=spec.pair_names))
    late = record.label(draws @ jumps, "late", pair=spec.pair_names)
    return record.with_groups(posterior=record.posterior.assign(late=late))


def _precise_weights(task: tuple[BorderRecord, Array]) -> Array:
    """One border's weights. The other regions have next to no bearing on them, so the pair is solved alone."""
    record, log_theta = task
    border = OneBorder(record)
    cliff = condition(border.model, log_theta[None], border.jumps([border.cliff]))
    return least_variance(cliff.mean_covariance())


def read_many(idata: ArvizData) -> Surfaces:
    record = Record.read(idata, BorderSpec)
    if not record.spec.many_borders:
        raise InputError("This needs a fit of many_regions. For one border, use border.summary.")
    return Surfaces(record)


def pairs(idata: ArvizData, *, prob: float = 0.95) -> gpd.GeoDataFrame:
    """The inverse-variance average of the jump, `first` minus `second`, at each border, which is the geometry.

    `p_holm` controls the chance of any false positive, and `p_fdr` their expected share (Benjamini and Hochberg
    1995). `gap` is how far from the border the nearest unit is, on the side where that is farther.
    """
    surfaces = read_many(idata)
    estimates = pair_estimates(surfaces, prob)
    names = np.array(surfaces.spec.labels)[np.array(surfaces.spec.pairs)]
    sides = pd.DataFrame(names, index=estimates.index, columns=["first", "second"])
    lines = np.array([line.geometry for line in surfaces.borders])
    table = sides.join(estimates).assign(length=shapely.length(lines), gap=gaps(surfaces)).rename_axis("pair")
    return gpd.GeoDataFrame(table, geometry=surfaces.plane.unproject_lines(lines), crs=surfaces.plane.user)


def pair_estimates(surfaces: Surfaces, prob: float) -> pd.DataFrame:
    """A `summary_row` for each border, with its p-value adjusted for their number."""
    spec = surfaces.spec
    lates = {name: from_dataset(surfaces.record, "pair", name) for name in spec.pair_names}
    table = summary_table({name: summary_row(late, spec.default_test, prob) for name, late in lates.items()})
    p_values = table["p_value"].to_numpy()
    return table.assign(p_holm=holm(p_values), p_fdr=stats.false_discovery_control(p_values))


def gaps(surfaces: Surfaces) -> pd.Series:
    """For each border, the distance to the nearest unit on the side where that is farther."""
    spec = surfaces.spec
    units = [shapely.multipoints(surfaces.points[surfaces.region == region]) for region in range(len(spec.labels))]
    distances = [
        max(line.geometry.distance(units[region]) for region in pair)
        for line, pair in zip(surfaces.borders, spec.pairs, strict=True)
    ]
    return pd.Series(distances, index=pd.Index(spec.pair_names, name="pair"), name="gap")
