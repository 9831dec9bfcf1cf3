"""From a formula and a design to the checked arrays that a fit stores."""

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.border.design import Design, require_both_sides
from spatialcausal.border.regions import Regions
from spatialcausal.border.study import Surfaces
from spatialcausal.errors import InputError, listing, require_choice, require_count, warn
from spatialcausal.gaussian.kernels import KERNELS
from spatialcausal.inference.record import Record, index_variables
from spatialcausal.inputs.formulas.parsing import Covariates, ParsedFormula, redundant, require_separable
from spatialcausal.inputs.geometry.shapes import pack
from spatialcausal.inputs.rows import RowFilter
from spatialcausal.inputs.tables.columns import categories
from spatialcausal.memory import require_memory


def prepare(
    formula: str | None,
    design: Design | Regions,
    *,
    model: str,
    kernel: str,
    sentinels: int = 100,
    trend: bool = False,
    separate: bool = False,
    cluster: str | None = None,
) -> Record:
    """Without a formula the outcome is zero, which serves for planning."""
    if model == "many_regions" and not isinstance(design, Regions):
        raise InputError("design must be a border.Regions.")
    if model != "many_regions" and not isinstance(design, Design):
        raise InputError("design must come from Design.from_regions or Design.from_treatment.")
    require_choice("kernel", kernel, KERNELS)
    require_count("sentinels", sentinels, 1)
    require_memory(
        8 * 40 * sentinels * (3 * sentinels + min(len(design._points), 10_000)),
        f"{sentinels:,} sentinels",
        "Use fewer.",
    )
    table, rows = design._table, RowFilter(len(design._table), design._dropped)
    clusters = None if cluster is None else categories(table, cluster)
    if clusters is not None:
        rows.drop(clusters.isna().to_numpy(), f"with {cluster} missing")
    outcome, outcome_name, covariates = _variables(formula, design, rows)
    rows.announce()
    keep, region = rows.keep, design._region[rows.keep]
    require_both_sides(region, design._labels)
    _check_covariates(covariates, region, one_border=isinstance(design, Design))
    index, index_names = index_variables(table.index[keep])
    must_nest = separate and model == "two_gp"
    data = xr.Dataset({
        "location": (("unit", "axis"), design._points[keep]),
        "region": ("unit", region),
        "covariates": (("unit", "covariate"), covariates.values),
        **({} if clusters is None else {"cluster": ("unit", _codes(clusters[keep], region, must_nest))}),
        **index,
        **pack([line.geometry for line in design._borders.values()], "border"),
        **pack(list(design._regions), "outline"),
    })  # fmt: skip
    record = Record.start(
        data,
        xr.Dataset({"y": ("unit", outcome[keep])}, coords={"unit": np.arange(len(region))}),
        question="border",
        model=model,
        formula=formula,
        outcome=outcome_name,
        covariates=covariates.names,
        labels=list(design._labels),
        pairs=[list(pair) for pair in design._borders],
        kernel=kernel,
        sentinels=int(sentinels),
        trend=bool(trend),
        separate=bool(separate),
        cluster=cluster,
        intercept_sd=None,
        plane=design._plane.to_json(),
        index_names=index_names,
        dropped=rows.counts,
        notes=list(design._notes),
        monitored=["late_inverse_variance"] * isinstance(design, Design),
    )
    require_spread(Surfaces(record))
    return record


def _variables(formula: str | None, design: Design | Regions, rows: RowFilter) -> tuple[Array, str, Covariates]:
    table = design._table
    if formula is None:
        return np.zeros(len(table)), "", Covariates(np.empty((len(table), 0)), [], np.empty(0, dtype=bool))
    parsed = ParsedFormula(formula, table)
    if both := [label for label in parsed.outcome_columns if label in design._guessed]:
        raise InputError(f"Column {both[0]!r} is both the outcome and a coordinate. Name the coordinates (--x, --y).")
    rows.drop(np.isnan(outcome := parsed.outcome()), "with the outcome missing or infinite")
    # Every level gets a dummy: under a ridge prior, dropping one would make the answer depend on which.
    return outcome, parsed.outcome_name, parsed.covariates(rows, every_level=True).standardised()


def _codes(clusters: pd.Series, region: Array, must_nest: bool) -> Array:
    labels, codes = np.unique(clusters.to_numpy(str), return_inverse=True)
    if not 2 < len(labels) < len(codes):
        raise InputError(
            f"There are {len(labels):,} clusters for {len(codes):,} units. A random intercept needs more than two "
            "clusters, some of them with several units."
        )
    if must_nest and len(straddling := np.intersect1d(codes[region == 0], codes[region == 1])):
        raise InputError(
            f"These clusters have units on both sides: {listing(labels[straddling])}. With separate hyperparameters, "
            "give each side its own clusters."
        )
    return codes


def require_spread(study: Surfaces) -> None:
    if (
        study.record.meta["trend"]
        and np.linalg.matrix_rank(fixed := study.means(study.points, study.region)) < fixed.shape[1]
    ):
        raise InputError("A linear trend needs units that are not all on one line, in every region. Leave it out.")


def _check_covariates(covariates: Covariates, region: Array, *, one_border: bool) -> None:
    if not covariates.names:
        return
    for number in [0] if one_border else np.unique(region):
        require_separable(covariates, 1.0 * (region == number), "treatment" if one_border else "region")
    numeric = covariates.select(~covariates.categorical)
    base = np.column_stack([np.ones(len(region)), covariates.values[:, covariates.categorical]])
    if repeated := numeric.select(redundant(base, numeric.values)).names:
        warn(
            f"Collinear with other covariates: {listing(repeated)}. The ridge prior shares the coefficient among them."
        )
