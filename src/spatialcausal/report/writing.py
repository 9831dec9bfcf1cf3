"""Writing the three result files."""

import os
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

from spatialcausal.errors import InputError, require_choice
from spatialcausal.inference.checks import Check
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.storage import to_bytes, write_together
from spatialcausal.progress import step
from spatialcausal.report.page import Page, render
from spatialcausal.saved.faults import old_faults


def write(idata: ArvizData, directory: str | os.PathLike[str], *, thorough: bool = False) -> str:
    """Write `posterior.nc`, `summary.csv` and `report.html`, and return the answer in words.

    For a fit of one border, `thorough` adds the placebo tests and the other slow checks and tests.
    If anything fails, files already in the directory are left as they were.
    """
    record, directory = Record.read(idata), Path(directory)
    require_choice("kind of fit", record.meta["question"], ("border", "regression", "confounding"))
    if thorough and record.meta["model"] not in ("one_gp", "two_gp"):
        raise InputError("thorough (--thorough) applies to a fit of one border. This report is complete without it.")
    page: Page = import_module(f"{__package__}.{record.meta['question']}").page(
        idata, **{"thorough": True} if thorough else {}
    )
    faults = [Check("Saved by an earlier release", "warn", fault, pd.DataFrame()) for fault in old_faults(record)]
    page = replace(page, checks=[*faults, *page.checks])
    with step("Writing the report"):
        write_together({
            directory / "posterior.nc": to_bytes(idata),
            directory / "summary.csv": _csv(page.summary.frame),
            directory / "report.html": render(page, record).encode(),
        })  # fmt: skip
    lines = [*page.answer, *(str(check) for check in page.checks if check.verdict != "pass")]
    if page.not_run:
        lines.append(f"Not checked (the report says why): {'; '.join(page.not_run)}.")
    return "\n".join(lines)


def _csv(table: pd.DataFrame) -> bytes:
    words = {name: table[name].map(_inert) for name in table.select_dtypes(exclude="number")}
    return table.assign(**words).rename(index=_inert, columns=_inert).to_csv(lineterminator="\n").encode()


def _inert(label: Any) -> Any:
    """A spreadsheet would run a label that starts like a formula."""
    return f"'{label}" if str(label).lstrip().startswith(tuple("=+-@")) else label
