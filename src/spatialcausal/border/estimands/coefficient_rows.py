"""Keeping a border fit's coefficients, and summarising the interactions and those with a prior of the user's."""

from spatialcausal.arrays import Array
from spatialcausal.border.coefficients import coefficients_of
from spatialcausal.border.estimands.lates import GROUP
from spatialcausal.border.spec import BorderSpec
from spatialcausal.border.surfaces import BorderRecord, Surfaces
from spatialcausal.gaussian.conditioning.conditional import Conditional
from spatialcausal.inference.marginal.coefficients import Coefficients
from spatialcausal.inference.record import flatten
from spatialcausal.inference.summaries import Row


def with_coefficients(record: BorderRecord, surfaces: Surfaces, posterior: Conditional, b: Array) -> BorderRecord:
    """The record with the d by k draws `b` under their names, and the moments of those that a summary shows."""
    coefficients = coefficients_of(surfaces)
    record = record.with_groups(posterior=record.posterior.assign(coefficients.completed(record, b)))
    shown = _shown(record.spec, coefficients)
    if not shown:
        return record
    moments = posterior.of_coefficients(coefficients.loading[:, shown])
    stored = record.groups[GROUP].assign(
        coefficient_mean=record.label(moments.mean, "coefficient_mean", coefficient=shown),
        coefficient_sd=record.label(moments.sd, "coefficient_sd", coefficient=shown),
    )
    return record.with_groups(**{GROUP: stored})


def coefficient_rows(surfaces: Surfaces, prob: float) -> dict[str, Row]:
    record = surfaces.record
    if not (record.spec.interactions or record.spec.given_coefficients):
        return {}
    coefficients = coefficients_of(surfaces)
    rows = {}
    for position in _shown(record.spec, coefficients):
        stored = record.stored(GROUP).sel(coefficient=position)
        means, sds = flatten(stored["coefficient_mean"]), flatten(stored["coefficient_sd"])
        rows[coefficients.entries[position]] = coefficients.row(record, position, means, sds, prob)
    return rows


def _shown(spec: BorderSpec, coefficients: Coefficients) -> list[int]:
    interactions = {coefficients.entries.index(f"beta[{name}]") for name in spec.interactions}
    return sorted(interactions | {each.position for each in spec.given_coefficients})
