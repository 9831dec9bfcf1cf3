"""Reading Excel and OpenDocument workbooks."""

from pathlib import Path

import pandas as pd

from spatialcausal.errors import InputError, warn
from spatialcausal.inputs.tables.cells import table_from_cells
from spatialcausal.inputs.tables.delimited import read_cells
from spatialcausal.inputs.tables.formats.extra import require_library

_WORKBOOK_SIGNATURES = (b"PK", b"\xd0\xcf\x11\xe0")  # a zip, and the container of Excel 97


def read_xlsx(path: Path) -> pd.DataFrame:
    return _first_table(path, engine="openpyxl")


def read_other_workbook(path: Path) -> pd.DataFrame:
    """An xls, xlsb or ods file. Many websites give the name .xls to delimited text or to a web page."""
    content = path.read_bytes()
    if content.startswith(_WORKBOOK_SIGNATURES):
        require_library("python_calamine", path)
        return _first_table(path, engine="calamine")
    if content.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        raise InputError(f"{path} is a web page or XML, despite its name. Open it and save it as xlsx or CSV.")
    return table_from_cells(path, *read_cells(path, content))


def _first_table(path: Path, engine: str) -> pd.DataFrame:
    """The first sheet that is more than a cover: it has several rows and several columns."""
    sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=str, keep_default_na=False, engine=engine)
    filled = [name for name, sheet in sheets.items() if not sheet.empty] or list(sheets)
    tables = [name for name in filled if min(sheets[name].shape) > 1]
    chosen = (tables or filled)[0]
    if len(filled) > 1:
        warn(f"{path.name} has {len(filled)} sheets; the first with a table, {chosen!r}, was read.")
    rows = sheets[chosen].fillna("").to_numpy().tolist()
    return table_from_cells(path, rows, ",")
