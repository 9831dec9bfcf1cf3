"""What release 1 got wrong in silence, as far as a fit in format 1 shows it.

Faults in post-processing, such as a ratio or a check, are not here: opening the fit corrects those.
"""

import re
from collections.abc import Iterator

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.border.spec import BorderSpec
from spatialcausal.confounding.area_model import AreaModel
from spatialcausal.confounding.priors.densities import own_prior_names
from spatialcausal.confounding.spec import ConfoundingSpec
from spatialcausal.errors import listing
from spatialcausal.inference.record import Record
from spatialcausal.inference.spec import Spec
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inputs import screening
from spatialcausal.inputs.formulas.placeholders import STRING
from spatialcausal.inputs.geometry.date_line import crosses_date_line
from spatialcausal.inputs.geometry.geocodes import failed_geocodes
from spatialcausal.inputs.geometry.plane import Plane
from spatialcausal.inputs.geometry.polyline import Polyline
from spatialcausal.inputs.geometry.shapes import unpack
from spatialcausal.inputs.geometry.sides import wrong_side
from spatialcausal.inputs.graphs.repeats import repeated_polygons
from spatialcausal.regression.spec import RegressionSpec

_CENSORED = 1  # the status of a hidden count, as format 1 stores it


def release_1_faults(idata: ArvizData) -> list[str]:
    """A warning for each fault that a fit in format 1 shows."""
    question = Record.read(idata, Spec).spec.question
    if question == BorderSpec.QUESTION:
        border = Record.read(idata, BorderSpec)
        faults = [*_in_any_fit(border, border.spec.labels[0].removesuffix(" = 1"), None), *_at_the_border(border)]
    elif question == RegressionSpec.QUESTION:
        regression = Record.read(idata, RegressionSpec)
        faults = [*_in_any_fit(regression, regression.spec.treatment, regression.data["treatment"].values)]
    else:
        areas = Record.read(idata, ConfoundingSpec)
        faults = [*_in_any_fit(areas, areas.spec.exposure, areas.data["exposure"].values), *_in_the_joint_model(areas)]
    return [f"This fit was saved by release 1, and its numbers may be wrong. {fault} Fit it again." for fault in faults]


def _in_any_fit(record: Record[Spec], cause: str, cause_values: Array | None) -> Iterator[str]:
    """`cause` names the treatment or exposure. A border's has no values of its own."""
    yield from _in_the_formula(record.spec, cause)
    yield from _in_the_values(record, {} if cause_values is None else {cause: cause_values})
    yield from _in_the_places(record)


def _in_the_formula(spec: Spec, cause: str) -> Iterator[str]:
    formula = spec.formula or ""
    mention = re.compile(rf"(?<![\w.]){re.escape(cause.strip())}(?![\w.(])", re.IGNORECASE)
    # A category's level, in brackets, is not a column.
    terms = [name for name in spec.covariates if _is_term_in(mention, re.sub(r"\[.*?\]", "", name), formula)]
    if terms:
        yield f"The term {listing(terms, 3)} involves {cause}, so the effect is that at a value of 0, not the average."
    if re.search(r"[=!]=\s*(True|False)\b|\b(True|False)\s*[=!]=", re.sub(STRING, "", formula)):
        yield "Its formula compares a column with True or False, which was never equal unless it held 0 and 1."


def _is_term_in(mention: re.Pattern[str], name: str, formula: str) -> bool:
    """Whether the name is an expression in the treatment, and not a column with a longer name, such as "dose rate"."""
    is_expression = re.search(r"[:(*/+]", name) is not None and f"`{name}`" not in formula
    return is_expression and mention.search(name) is not None


def _in_the_values(record: Record[Spec], causes: dict[str, Array]) -> Iterator[str]:
    spec, data = record.spec, record.data
    others = dict(zip(spec.covariates, data["covariates"].values.T, strict=True)) | causes
    columns = {spec.outcome: record.outcome, **others}
    for name, values in columns.items():
        codes = screening.no_data_codes(values)
        if len(codes):
            standardised = spec.question == "border" and name != spec.outcome
            which = "values far from all the rest" if standardised else listing(f"{code:.12g}" for code in codes)
            yield f'{name} holds {which}, which looks like a code for "no data" and was used as a number.'
    if "location" in data:
        settings = np.column_stack([data["location"].values, *others.values()])
        repeats = screening.repeated_rows(record.outcome, settings)
        if repeats:
            yield f"{repeats:,} of its rows repeat an earlier one, as after a merge, and were counted as further units."


def _in_the_places(record: Record[Spec]) -> Iterator[str]:
    data = record.data
    if "location" not in data:
        return
    plane = Plane.from_stored(record.spec.plane)
    shapes = unpack(data, "place") if "place_wkb" in data else np.empty(0, dtype=object)
    # Projecting there and back moves (0, 0) by rounding.
    failed = failed_geocodes(plane.unproject(data["location"].values).round(6), plane.user)
    if crosses_date_line(shapes, plane.user).any():
        yield "A polygon that crosses the date line was placed far from where it is."
    elif failed.any():
        yield f"{failed.sum():,} of its units are at (0, 0) or the like, far from the rest, as failed geocodes are."
    uses_graph = record.spec.model not in ("independent", "random_effects", "gp", "nonspatial", "spatial_weighting")
    if uses_graph and repeated_polygons(shapes).any():
        yield "The same polygon is repeated in several rows, which were taken as neighbouring areas."


def _at_the_border(record: Record[BorderSpec]) -> Iterator[str]:
    data = record.data
    if data.sizes["outline_shape"]:  # polygons decide the sides themselves
        return
    if any("was inferred" in note for note in record.spec.notes):
        return
    wrong = wrong_side(Polyline(unpack(data, "border")[0]), data["location"].values, data["region"].values == 0)
    if wrong.any():
        yield f"{wrong.sum():,} of its units are on the wrong side of the border that was given."


def _in_the_joint_model(record: Record[ConfoundingSpec]) -> Iterator[str]:
    if (record.data["status"].values == _CENSORED).any() and (record.outcome == 0).any():
        yield "Suppressed counts were allowed to be 0, though the data show their zeros."
    if "log_likelihood" in record.groups and record.spec.model != "nonspatial":
        yield "Its log-likelihood is given each area's own confounder, which makes leave-one-out too optimistic."
    free_phi = {"phi_u", "phi_z"} - set(record.spec.fixed)
    if (
        "rho" in record.spec.fixed
        and record.spec.preset == "default"
        and free_phi & set(own_prior_names(AreaModel(record)))
    ):
        yield "With rho fixed, the prior that was given for a phi was multiplied by a factor meant for the default."
    if record.spec.model.endswith("-rs"):
        broken = np.mean(record.flat("phi_z") >= record.flat("phi_u"))
        if broken:
            yield f"Under the priors that were given, {broken:.1%} of its draws break the restriction phi_z < phi_u."
