"""Several fits of one question, side by side."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from spatialcausal.errors import InputError, listing, warn
from spatialcausal.inference.checks import fit_checks
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData, is_arviz
from spatialcausal.inference.summaries import Row

Fits = Mapping[str, ArvizData] | Sequence[ArvizData]


def named(fits: Fits, question: str) -> dict[str, ArvizData]:
    """Fits in a list are named after their models."""
    if is_arviz(fits) or not isinstance(fits, Mapping | list | tuple) or not fits:
        raise InputError("Give the fits to compare as a list, or as a dictionary by name.")
    if isinstance(fits, Mapping):
        return dict(fits)
    names = [Record.read(idata, question).meta["model"] for idata in fits]
    if len(set(names)) < len(names):
        raise InputError(f"Some fits are of the same model ({listing(names)}). Name them in a dictionary.")
    return dict(zip(names, fits, strict=True))


def comparison_table(fits: Fits, question: str, row: Callable[[ArvizData], Row], shared: Sequence[str]) -> pd.DataFrame:
    """`shared` names what the fits must have in common to be comparable."""
    fits = named(fits, question)
    records = [Record.read(idata, question) for idata in fits.values()]
    for key in shared:
        if len(values := {str(record.meta[key]) for record in records}) > 1:
            warn(f"The fits differ in their {key} ({listing(sorted(values))}), so their effects may not be comparable.")
    table = pd.DataFrame([row(idata) for idata in fits.values()], index=pd.Index(list(fits), name="model"))
    table["converged"] = [all(check.verdict == "pass" for check in fit_checks(record)) for record in records]
    return table
