"""From a formula and a design to the checked arrays that a fit stores."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.confounding.censoring import Marks, blank_hidden_counts, lowest_hidden_count
from spatialcausal.confounding.design import Design
from spatialcausal.confounding.families import FAMILIES
from spatialcausal.confounding.likelihoods import CENSORED, MISSING, OBSERVED
from spatialcausal.confounding.spec import ConfoundingSpec
from spatialcausal.errors import InputError, listing, require_choice, require_count, warn
from spatialcausal.inference.record import Record, index_variables
from spatialcausal.inputs.formulas.covariates import Covariates, independent_covariates
from spatialcausal.inputs.formulas.parsing import ParsedFormula
from spatialcausal.inputs.formulas.treatment import Treatment
from spatialcausal.inputs.rows import RowFilter
from spatialcausal.inputs.screening import screen
from spatialcausal.inputs.tables import columns
from spatialcausal.inputs.tables.reading import find_column, row_names

Transform = str | Callable[[Array], Array] | None


def prepare(
    formula: str,
    design: Design,
    *,
    spatial: bool,
    family: str,
    expected: str | None,
    trials: str | None,
    censored_below: int | None,
    exposure_transform: Transform,
) -> Record[ConfoundingSpec]:
    if not isinstance(design, Design):
        raise InputError("design must be a spatialcausal.confounding.Design.")
    _check_options(family, expected, trials, censored_below)
    if spatial and design._neighbors is None:
        raise InputError("The data have no polygons, so give neighbors (--neighbors) and the id column (--id).")
    table = design._table
    roles = [*design._role_columns, design._exposure_name, expected, trials]
    marks = Marks(np.zeros(len(table), dtype=bool))
    if family != "gaussian":
        table, marks = blank_hidden_counts(table, ParsedFormula(formula, table, roles).outcome_columns, censored_below)
    parsed, rows = ParsedFormula(formula, table, roles), RowFilter(len(table))
    y, size_name = parsed.outcome(), trials if expected is None else expected
    size = np.ones(len(table)) if size_name is None else columns.numeric(table, size_name)
    rows.drop(~np.isfinite(design._exposure), f"with {design._exposure_name} missing or infinite")
    rows.drop(~np.isfinite(size), f"with {size_name} missing or infinite")
    cause = Treatment(design._exposure_name, design._exposure, design._binary, role="exposure")
    covariates = parsed.covariates(rows, every_level=False, treatment=cause)
    _refuse_curves(covariates, design._exposure_name)
    rows.announce()
    numbers = {design._exposure_name: design._exposure}
    if size_name is not None:
        numbers[size_name] = size
    doubts = [*covariates.notes, *screen(parsed, rows, numbers, _locations(design))]
    keep = rows.keep
    published = y
    y, size, exposure, index = y[keep], size[keep], design._exposure[keep], table.index[keep]
    if family != "gaussian":
        _check_counts(y, size, index, family, size_name)
    if len(np.unique(y[np.isfinite(y)])) < 2:
        raise InputError(
            f"{parsed.outcome_name} does not vary, or is missing throughout, so there is nothing to explain."
        )
    if np.ptp(exposure) == 0:
        raise InputError(
            f"The exposure {design._exposure_name} is the same in every area, so it has no effect to estimate."
        )
    if np.array_equal(y, exposure):
        raise InputError(f"The exposure {design._exposure_name} is also the outcome. Check the formula.")
    if size_name is not None and np.array_equal(y, size, equal_nan=True):
        raise InputError(f"{size_name} is the same as the outcome. Name the column of expected counts or trials.")
    columns.require_moderate(exposure, design._exposure_name)
    covariates = independent_covariates(covariates, exposure, "exposure")

    # Where hidden counts are marked as such, a blank is not one of them.
    censored = np.isnan(y) & bool(censored_below) & (marks.rows[keep] | ~marks.rows.any())
    status = np.select([censored, np.isnan(y)], [CENSORED, MISSING], OBSERVED).astype(np.int8)
    fates = {CENSORED: f"taken as censored below {censored_below}", MISSING: "kept in the graph as missing"}
    notes = [
        f"{np.sum(status == code):,} areas have no outcome, and were {fate}."
        for code, fate in fates.items()
        if code in status
    ]
    censored_from = 0
    if censored_below and censored.any():
        censored_from, reading = lowest_hidden_count(published, marks, censored_below)
        if reading:
            notes.append(reading)
    if family == "binomial" and (impossible := censored & (size < censored_from)).any():
        raise InputError(
            f"A hidden count is at least {censored_from}, which is more than the trials on "
            f"{row_names(index[impossible])}. Correct or remove those."
        )
    if censored.any() and (small := (y >= max(censored_from, 1)) & (y < (censored_below or 0))).any():
        notes.append(
            f"Counts below {censored_below} are taken as hidden, yet some are given, on {row_names(index[small], 3)}. "
            "Check censored_below (--censored-below)."
        )
    joint = _transformed(exposure, exposure_transform, design._binary, index, notes)
    graph = design._neighbors and design._neighbors.take(keep)
    graph_notes = graph.described() if graph else []
    for note in (*notes, *graph_notes[len(graph.notes) if graph else 0 :]):
        warn(note)

    places = design._places
    if places and set(places.guessed) & {*parsed.outcome_columns, find_column(table, design._exposure_name)}:
        places = None
    index_arrays, index_names = index_variables(index)
    data = xr.Dataset({
        "exposure": ("unit", exposure),
        "joint_exposure": ("unit", joint),
        "covariates": (("unit", "covariate"), covariates.values),
        "size": ("unit", size),
        "status": ("unit", status),
        **({"slopes": (("unit", "interaction"), covariates.slopes)} if covariates.interacting.any() else {}),
        **index_arrays,
        **(graph.variables() if graph else {}),
        **(places.take(keep).variables() if places else {}),
    })  # fmt: skip
    spec = ConfoundingSpec(
        model="spatial" if spatial else "nonspatial",
        formula=formula,
        outcome=parsed.outcome_name,
        exposure=design._exposure_name,
        binary_exposure=design._binary,
        exposure_transform=getattr(exposure_transform, "__name__", exposure_transform and str(exposure_transform)),
        covariates=covariates.names,
        interactions=covariates.named(covariates.interacting),
        family=family,
        size_name=None if size_name is None else str(size_name),
        censored_below=int(censored_below or 0),
        censored_from=censored_from,
        plane=places.plane.stored() if places else None,
        index_names=index_names,
        dropped=rows.counts,
        notes=[*graph_notes, *notes, *doubts],
    )
    return Record.start(data, y, spec)


def _check_options(family: str, expected: str | None, trials: str | None, censored_below: int | None) -> None:
    require_choice("family", family, FAMILIES)
    if expected is not None and family not in ("poisson", "negative_binomial"):
        raise InputError(f"Expected counts go with the poisson and negative_binomial families, not {family}.")
    if trials is not None and family != "binomial":
        raise InputError(f"trials goes with the binomial family, not {family}.")
    if censored_below is not None:
        if family == "gaussian":
            raise InputError("censored_below applies to counts, not to the gaussian family.")
        require_count("censored_below", censored_below, 1)


def _refuse_curves(covariates: Covariates, exposure_name: str) -> None:
    if covariates.curved.any():
        raise InputError(
            f"The term {listing(covariates.named(covariates.curved), 3)} is not linear in the exposure "
            f"{exposure_name}. Remove it, and for a curved effect use spline=Spline() (--knots)."
        )


def _locations(design: Design) -> Array | None:
    """What tells one area from another, so that two with the same numbers are not taken for copies."""
    if design._places:
        return design._places.points
    return np.arange(len(design._table))[:, None] if design._neighbors else None


def _check_counts(y: Array, size: Array, index: pd.Index, family: str, size_name: str | None) -> None:
    faults = {
        "The outcome must be a whole number, 0 or more (for rates or measurements use the gaussian family)": (y < 0)
        | (y % 1 > 0),
        f"{size_name} must be greater than 0": size <= 0,
    }
    if family == "binomial":
        faults[f"{size_name} must be a whole number"] = size % 1 > 0
        faults["The outcome must be at most the number of trials (trials, --trials; 1 if not given)"] = y > size
    for rule, broken in faults.items():
        if broken.any():
            raise InputError(f"{rule}, and is not on {row_names(index[broken])}. Correct or remove those.")


def _transformed(exposure: Array, transform: Transform, binary: bool, index: pd.Index, notes: list[str]) -> Array:
    """The exposure as it enters the joint model, centred."""
    if transform is not None and binary:
        raise InputError("A binary exposure enters through a latent probit, and takes no transform.")
    if transform is None:
        return exposure if binary else exposure - exposure.mean()
    if not callable(transform):
        require_choice("exposure transform", transform, ("log",))
        if zeros := np.sum(exposure == 0):
            least = exposure[exposure > 0].min(initial=np.inf)
            exposure = np.where(exposure == 0, least, exposure)
            notes.append(
                f"For the logarithm, {zeros:,} exposures of zero became {least:g}, the smallest positive value."
            )
    with np.errstate(all="ignore"):
        values = np.asarray(transform(exposure.copy()) if callable(transform) else np.log(exposure), dtype=float)
    if values.shape != exposure.shape or np.ptp(values) == 0:
        raise InputError("exposure_transform must return one number for each area, and not all the same.")
    if not np.isfinite(values).all():
        raise InputError(
            f"The exposure's transform is not finite on {row_names(index[~np.isfinite(values)])}. Choose another."
        )
    return values - values.mean()
