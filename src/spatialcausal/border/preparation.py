"""From a formula and a design to the checked arrays that a fit stores."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.border.at_the_border import mean_at_border
from spatialcausal.border.design import Design, require_both_sides
from spatialcausal.border.regions import Regions
from spatialcausal.border.study import Surfaces
from spatialcausal.errors import InputError, listing, require_choice, require_count, warn
from spatialcausal.gaussian.kernels import KERNELS
from spatialcausal.inference.record import Record, index_variables
from spatialcausal.inputs.formulas.covariates import Covariates, redundant, require_separable
from spatialcausal.inputs.formulas.parsing import ParsedFormula
from spatialcausal.inputs.formulas.treatment import Treatment
from spatialcausal.inputs.geometry.shapes import pack
from spatialcausal.inputs.rows import RowFilter
from spatialcausal.inputs.screening import screen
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
    outcome, outcome_name, covariates = _variables(formula, design, cluster, rows)
    rows.announce()
    keep, region = rows.keep, design._region[rows.keep]
    require_both_sides(region, design._labels)
    _check_covariates(covariates.standardised(), region, one_border=isinstance(design, Design))
    index, index_names = index_variables(table.index[keep])
    must_nest = separate and model == "two_gp"
    data = xr.Dataset({
        "location": (("unit", "axis"), design._points[keep]),
        "region": ("unit", region),
        "covariates": (("unit", "covariate"), covariates.standardised().values),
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
        interactions=covariates.named(covariates.interacting),
        interaction_scales=covariates.scales[covariates.interacting].tolist(),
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
        notes=[*design._notes, *covariates.notes],
        monitored=["late_inverse_variance"] * isinstance(design, Design),
    )
    require_spread(Surfaces(record))
    return record


def _variables(
    formula: str | None, design: Design | Regions, cluster: str | None, rows: RowFilter
) -> tuple[Array, str, Covariates]:
    """The outcome for every row, its name, and the kept rows' covariates, with notes on all that looks wrong."""
    table = design._table
    if formula is None:
        return np.zeros(len(table)), "", Covariates.plain(np.empty((len(table), 0)), [], np.empty(0, dtype=bool))
    treatment = _treatment(design)
    parsed = ParsedFormula(formula, table, roles=[*design._role_columns, treatment.column, cluster])
    if both := [label for label in parsed.outcome_columns if label in design._guessed]:
        raise InputError(f"Column {both[0]!r} is both the outcome and a coordinate. Name the coordinates (--x, --y).")
    outcome = parsed.outcome()
    rows.drop(np.isnan(outcome), "with the outcome missing or infinite")
    # Every level gets a dummy: under a ridge prior, dropping one would make the answer depend on which.
    covariates = parsed.covariates(rows, every_level=True, treatment=treatment)
    doubts = screen(parsed, rows, {}, design._points)
    return outcome, parsed.outcome_name, replace(covariates, notes=(*covariates.notes, *doubts))


def _treatment(design: Design | Regions) -> Treatment:
    if isinstance(design, Regions):
        return Treatment(None, design._region, is_binary=False, role="region")

    def at_border(slopes: Array, keep: Array) -> Array:
        distance = design._line.project(design._points[keep])[1]
        return mean_at_border(slopes, distance, design._treated[keep])

    return Treatment(design._treatment_column, design._treated.astype(float), is_binary=True, average=at_border)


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
    numeric = covariates.select(~covariates.categorical & ~covariates.interacting)
    base = np.column_stack([np.ones(len(region)), covariates.values[:, covariates.categorical]])
    if repeated := numeric.select(redundant(base, numeric.values)).names:
        warn(
            f"Collinear with other covariates: {listing(repeated)}. The ridge prior shares the coefficient among them."
        )
