"""The usual one-dimensional estimator, on signed distance to the border, for comparison (eq S-6)."""

import geopandas as gpd
import numpy as np
import pandas as pd

from spatialcausal.arrays import Array
from spatialcausal.border.calibration import p_value
from spatialcausal.border.study import Study
from spatialcausal.errors import InputError, require_positive
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.summaries import from_moments


def _bandwidth(distance: Array, treated: Array, y: Array) -> float:
    """The rule of Imbens and Kalyanaraman (2012) for a triangular kernel."""
    scale = np.where(treated, distance, -distance).std(ddof=1)
    x, n, pilot = np.where(treated, distance, -distance) / scale, len(y), 1.84 * len(y) ** -0.2
    density = np.mean(np.abs(x) <= pilot) / (2 * pilot)
    third = 6 * np.linalg.lstsq(np.column_stack([np.vander(x, 4), treated]), y)[0][0]
    variances, curvatures, penalties = [], [], []
    for side in (treated, ~treated):
        variance = y[near].var(ddof=1) if np.sum(near := side & (np.abs(x) <= pilot)) > 1 else 0.0
        reach = 3.56 * (variance / (max(density * third**2, 1e-300) * side.sum())) ** (1 / 7)
        if len(np.unique(x[near := side & (np.abs(x) <= reach)])) < 3:
            raise InputError("Too few units are near the border to choose a bandwidth. Give one.")
        variances.append(variance)
        curvatures.append(2 * np.polyfit(x[near], y[near], 2)[0])
        penalties.append(2160 * variance / (near.sum() * reach**4))
    return scale * 3.4375 * (sum(variances) / (n * density * (np.subtract(*curvatures) ** 2 + sum(penalties)))) ** 0.2


def _local_lines(study: Study, bandwidth: float | None) -> tuple[Array, Array, float]:
    """The unit weights, each unit's residual from its side's line, and the bandwidth."""
    distance, y = study.projection[1], study.record.outcome
    if bandwidth is None:
        bandwidth = _bandwidth(distance, study.treated, y)
    require_positive("bandwidth", bandwidth)
    weights, residuals = np.zeros((2, len(y)))
    for sign, side in ((1, study.treated), (-1, ~study.treated)):
        near = side & (distance < bandwidth)
        if len(np.unique(distance[near])) < 3:
            raise InputError(
                f"One side has under 3 distances within {bandwidth:,.4g} {study.plane.unit}. Widen the bandwidth."
            )
        design = np.column_stack([np.ones(near.sum()), distance[near] / distance[near].max()])
        weighted = design.T * (1 - distance[near] / bandwidth)
        smoother = np.linalg.solve(weighted @ design, weighted)
        weights[near], residuals[near] = sign * smoother[0], y[near] - design @ (smoother @ y[near])
    return weights, residuals, bandwidth


def projected_1d(idata: ArvizData, *, bandwidth: float | None = None, prob: float = 0.95) -> pd.Series:
    """The jump by local linear regression on distance to the border, with a sandwich standard error.

    It ignores the covariates and where along the border a unit is, which can bias it. The default `bandwidth`
    is that of Imbens and Kalyanaraman (2012).
    """
    study = Study.read(idata)
    weights, residuals, bandwidth = _local_lines(study, bandwidth)
    mean, sd = np.array([[weights @ study.record.outcome], [np.linalg.norm(weights * residuals)]])
    row = pd.Series(
        from_moments(mean, sd, prob) | {"p_value": p_value(mean, sd), "bandwidth": bandwidth}, name="projected_1d"
    )
    return row.drop("prob_positive")


def projected_1d_weights(idata: ArvizData, *, bandwidth: float | None = None) -> gpd.GeoDataFrame:
    """The weight of each unit's outcome in `projected_1d`, in the form of `unit_weights`."""
    study = Study.read(idata)
    columns = {"treated": study.treated, "weight": _local_lines(study, bandwidth)[0]}
    return study.plane.frame(columns, study.points, study.record.index)
