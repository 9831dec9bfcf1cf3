"""The jump between every two adjacent regions, from one model of them all (section S-4)."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import stats

from spatialcausal.arrays import Array
from spatialcausal.border.averages import inverse_variance
from spatialcausal.border.calibration import default_method, summary_row
from spatialcausal.border.effects import GROUP, as_dataset, from_dataset, lates_from
from spatialcausal.border.study import Contrast, Study, Surfaces, model_of
from spatialcausal.errors import InputError
from spatialcausal.gaussian.conditioning.conditional import condition
from spatialcausal.inference.approximations import with_effect_errors
from spatialcausal.inference.hyperparameters import log_draws
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import holm, summary_table
from spatialcausal.parallel import run_each


def pair_names(record: Record) -> list[str]:
    labels = record.meta["labels"]
    return [f"{labels[i]} minus {labels[j]}" for i, j in record.meta["pairs"]]


def _precise_average(task: tuple[Record, Array]) -> Array:
    """One border's weights. The other regions have next to no bearing on them, so the pair is solved alone."""
    study, log_theta = Study(task[0]), task[1]
    return inverse_variance(condition(study.model, log_theta[None], study.jumps([study.cliff])).mean_covariance())


def derive_pairs(record: Record) -> Record:
    """Each border's inverse-variance average, with its weights taken at the posterior medians."""
    study, thetas, count = Surfaces(record), log_draws(record), record.meta["sentinels"]
    numbers = [(i, j) for i, j in record.meta["pairs"]]
    tasks = [(study.pair(index), study.typical) for index in range(len(numbers))]
    weights = run_each(_precise_average, tasks, "Weighting the borders", prefer="threads")
    target = study.jumps([
        Contrast(line.at(line.midpoints(count)), own[:, None], pair)
        for line, own, pair in zip(study.borders, weights, numbers, strict=True)
    ])  # fmt: skip
    result, names = condition(study.model, thetas, target), pair_names(record)
    record = with_effect_errors(record, model_of, target, result)
    stored = as_dataset(record, lates_from(study, thetas, result, numbers), pair=names)
    draws = record.label(result.sample(record.rng(1)), "late", pair=names)
    return record.with_groups(posterior=record.posterior.assign(late=draws), **{GROUP: stored})


def read_many(idata: ArvizData) -> Surfaces:
    record = Record.read(idata, "border")
    if record.meta["model"] != "many_regions":
        raise InputError("This needs a fit of many_regions. For one border, use border.summary.")
    return Surfaces(record)


def pairs(idata: ArvizData, *, prob: float = 0.95) -> gpd.GeoDataFrame:
    """The inverse-variance average of the jump, `first` minus `second`, at each border, which is the geometry.

    `p_holm` controls the chance of any false positive, and `p_fdr` their expected share (Benjamini and Hochberg
    1995). `gap` is how far from the border the nearest unit is, on the side where that is farther.
    """
    study = read_many(idata)
    record, method, labels = study.record, default_method(study), np.array(study.record.meta["labels"])
    table = summary_table(
        {name: summary_row(from_dataset(record, pair=name), method, prob) for name in pair_names(record)}
    )
    table = table.assign(
        p_holm=holm(table["p_value"].to_numpy()), p_fdr=stats.false_discovery_control(table["p_value"])
    )
    units = [shapely.multipoints(study.points[study.region == i]) for i in range(len(labels))]
    lines = [line.geometry for line in study.borders]
    gaps = [max(line.distance(units[i]) for i in pair) for line, pair in zip(lines, record.meta["pairs"], strict=True)]
    sides = pd.DataFrame(labels[record.meta["pairs"]], table.index, ["first", "second"])
    table = sides.join(table).assign(length=shapely.length(lines), gap=gaps).rename_axis("pair")
    return gpd.GeoDataFrame(table, geometry=study.plane.unproject_lines(lines), crs=study.plane.user)
