"""Several fits of one question, side by side."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from spatialcausal.errors import InputError, listing, warn
from spatialcausal.inference.checks import fit_checks
from spatialcausal.inference.record import Record, SpecT
from spatialcausal.inference.spec import Spec
from spatialcausal.inference.stack import ArvizData, is_arviz
from spatialcausal.inference.summaries import Row

Fits = Mapping[str, ArvizData] | Sequence[ArvizData]


def named(fits: Fits, spec_type: type[Spec]) -> dict[str, ArvizData]:
    """Fits in a list are named after their models."""
    if is_arviz(fits) or not isinstance(fits, Mapping | list | tuple) or not fits:
        raise InputError("Give the fits to compare as a list, or as a dictionary by name.")
    if isinstance(fits, Mapping):
        return dict(fits)
    names = [Record.read(idata, spec_type).spec.model for idata in fits]
    if len(set(names)) < len(names):
        raise InputError(f"Some fits are of the same model ({listing(names)}). Name them in a dictionary.")
    return dict(zip(names, fits, strict=True))


def first_of(fits: Fits, spec_type: type[Spec]) -> ArvizData:
    """The fit whose names label a plot of them all."""
    return next(iter(named(fits, spec_type).values()))


def comparison_table(
    fits: Fits,
    spec_type: type[SpecT],
    row: Callable[[ArvizData], Row],
    shared: Callable[[SpecT], Mapping[str, object]],
) -> pd.DataFrame:
    """A `row` for each fit. `shared` gives, by name, what the fits must have in common to be comparable."""
    fits = named(fits, spec_type)
    records = [Record.read(idata, spec_type) for idata in fits.values()]
    descriptions = [shared(record.spec) for record in records]
    for what in descriptions[0]:
        values = {str(description[what]) for description in descriptions}
        if len(values) > 1:
            warn(
                f"The fits differ in their {what} ({listing(sorted(values))}), so their effects may not be comparable."
            )
    table = pd.DataFrame([row(idata) for idata in fits.values()], index=pd.Index(list(fits), name="model"))
    table["converged"] = [all(check.verdict == "pass" for check in fit_checks(record)) for record in records]
    return table
