"""What a fit has to say in its report. Each question fills this in, and `report` lays it out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from spatialcausal.errors import InputError
from spatialcausal.inference.checks import Checklist


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    draw: Callable[..., object]  # called with `ax=`


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    frame: pd.DataFrame


@dataclass(frozen=True)
class Page:
    """`answer` is a headline followed by the sentences that qualify it, and `facts` describe the model."""

    title: str
    answer: Sequence[str]
    checks: Checklist
    summary: Table
    plots: Sequence[Plot]
    facts: Mapping[str, str]
    tables: Sequence[Table] = field(default_factory=list)


def refuse_thorough(thorough: bool) -> None:
    """For a fit that has no slow checks to add."""
    if thorough:
        raise InputError("thorough (--thorough) applies to a fit of one border. This report is complete without it.")
