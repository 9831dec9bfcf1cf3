"""The content of a report, and its rendering as one self-contained page."""

import base64
import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spatialcausal.inference.checks import Check
from spatialcausal.inference.record import Record
from spatialcausal.inputs.rows import describe_dropped


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    draw: Callable[..., Any]  # called with `ax=`


@dataclass(frozen=True)
class Table:
    title: str
    caption: str
    frame: pd.DataFrame


@dataclass(frozen=True)
class Page:
    """`answer` is a headline followed by the sentences that qualify it."""

    title: str
    answer: Sequence[str]
    checks: Sequence[Check]
    summary: Table
    plots: Sequence[Plot]
    facts: Mapping[str, str]
    tables: Sequence[Table] = field(default_factory=list)
    not_run: Mapping[str, str] = field(default_factory=dict)  # the reason for each check that was left out


def number(value: Any, digits: int = 3) -> str:
    if not isinstance(value, float | np.floating):
        return f"{value:,}" if isinstance(value, int | np.integer) and not isinstance(value, bool) else str(value)
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if 10**digits <= abs(float(value)) + 0.5 < 1e12 else f"{value:.{digits}g}"


def probability(value: float) -> str:
    """Never a bare 0 or 1, which would claim certainty."""
    return "over 0.999" if value > 0.999 else "under 0.001" if value < 0.001 else f"{value:.3f}"


def solver(meta: Mapping[str, Any]) -> str:
    return "exact" if meta["resolution"] is None else f"Vecchia approximation, at resolution {meta['resolution']:g}"


def interval(row: pd.Series, digits: int = 3) -> str:
    if (width := row["upper"] - row["lower"]) > 0 and row["mean"]:  # enough digits to tell the ends apart
        digits = max(digits, int(np.log10(abs(row["mean"]) / width)) + 2)
    mean, lower, upper = (number(row[column], digits) for column in ("mean", "lower", "upper"))
    return f"{mean} (95% interval {lower} to {upper})"


def interactions(summary: pd.DataFrame, names: Sequence[str], population: str) -> str:
    """Which average the headline is when the effect varies, and the coefficients by which it does."""
    coefficients = "; ".join(f"{name} has {interval(summary.loc[f'beta[{name}]'])}" for name in names[:3])
    rest = " The table has the rest." if len(names) > 3 else ""
    return (
        f"The formula lets the effect vary, and this is its average over {population}. Of the coefficients by which "
        f"it varies, {coefficients}.{rest}"
    )


def _image(draw: Callable[..., Any]) -> str:
    figure, buffer = Figure(figsize=(6, 4.4), layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(buffer, format="png", dpi=130, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()


def render(page: Page, record: Record) -> str:
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True)
    environment.filters.update(number=number, image=_image)
    meta = record.meta
    notes = [*meta["notes"], *([describe_dropped(meta["dropped"])] if meta["dropped"] else [])]
    return environment.get_template("page.html").render(page=page, meta=meta, notes=notes)
