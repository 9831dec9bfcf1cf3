"""Writing the three result files."""

import os
from importlib import import_module
from pathlib import Path

import pandas as pd

from spatialcausal.errors import require_choice
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.storage import to_bytes, write_together
from spatialcausal.progress import step
from spatialcausal.report.page import Page, render


def write(idata: ArvizData, directory: str | os.PathLike[str]) -> str:
    """Write `posterior.nc`, `summary.csv` and `report.html`, and return the answer in words.

    If anything fails, files already in the directory are left as they were.
    """
    record, directory = Record.read(idata), Path(directory)
    require_choice("kind of fit", record.meta["question"], ("border", "regression", "confounding"))
    with step("Writing the report"):
        page: Page = import_module(f"{__package__}.{record.meta['question']}").page(idata)
        write_together({
            directory / "posterior.nc": to_bytes(idata),
            directory / "summary.csv": _csv(page.summary.frame),
            directory / "report.html": render(page, record).encode(),
        })  # fmt: skip
    return "\n".join([*page.answer, *(str(check) for check in page.checks if check.verdict != "pass")])


def _csv(table: pd.DataFrame) -> bytes:
    # A spreadsheet would run a label that starts like a formula.
    safe = table.rename(index=lambda label: f"'{label}" if str(label).lstrip().startswith(tuple("=+-@")) else label)
    return safe.to_csv(lineterminator="\n").encode()
