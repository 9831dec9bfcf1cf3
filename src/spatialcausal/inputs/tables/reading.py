"""Reading a table from any of the usual formats, and finding its columns."""

import gzip
import os
import zipfile
from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import pandas as pd
import pyarrow.parquet
from pandas.api.types import is_hashable

from spatialcausal.errors import InputError, listing, suggestion, warn
from spatialcausal.inputs.tables.cells import table_from_cells
from spatialcausal.inputs.tables.delimited import read_cells
from spatialcausal.inputs.tables.geojson import read_geojson

TableLike: TypeAlias = pd.DataFrame | str | os.PathLike[str]

_GEOGRAPHIC = {".gpkg", ".geojson", ".json", ".shp", ".zip", ".fgb", ".kml", ".gml", ".dbf"}


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read CSV or other delimited text, Parquet, xlsx, Stata, GeoPackage, GeoJSON or a shapefile.

    A file with geometry gives a GeoDataFrame. Rows of text and xlsx files are indexed by their line number.
    """
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no file at {path}.")
    try:
        if not path.stat().st_size:
            raise InputError(f"{path} is empty.")
        table = _read(path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each format's library has its own errors for a damaged file
        raise InputError(f"{path} cannot be read as a {path.suffix} file: {error}") from None
    if table.empty:
        raise InputError(f"{path} has no rows.")
    return table


def as_table(data: TableLike) -> pd.DataFrame:
    if isinstance(data, str | os.PathLike):
        return read_table(data)
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"Expected a DataFrame, a GeoDataFrame or a file's path; got {type(data).__name__}.")
    if data.empty:
        raise InputError("The table has no rows.")
    return data


def _read(path: Path) -> pd.DataFrame:
    suffix = path.suffix.lower()
    if suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            shapes = [name for name in members if name.lower().endswith(".shp")]
            if len(members) == 1 and Path(members[0]).suffix.lower() not in _GEOGRAPHIC:
                return table_from_cells(path, *read_cells(path, archive.read(members[0])))
        if len(shapes) > 1:
            raise InputError(f"{path} holds several shapefiles ({listing(shapes)}). Unzip it and pass one.")
        return gpd.read_file(f"zip://{path}!{shapes[0]}" if shapes else path)
    if suffix in (".geojson", ".json"):
        return read_geojson(path)
    if suffix in _GEOGRAPHIC:
        if len(layers := gpd.list_layers(path)["name"]) > 1:
            warn(f"{path.name} has {len(layers)} layers; the first, {layers[0]!r}, was read.")
        return gpd.read_file(path, layer=0)
    if suffix in (".parquet", ".pq", ".geoparquet"):
        has_geometry = b"geo" in (pyarrow.parquet.read_schema(path).metadata or {})
        return gpd.read_parquet(path) if has_geometry else pd.read_parquet(path)
    if suffix == ".dta":
        return pd.read_stata(path)
    if suffix in (".xlsx", ".xlsm"):
        sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=str, keep_default_na=False)
        filled = [name for name, sheet in sheets.items() if not sheet.empty] or list(sheets)
        first = next((name for name in filled if min(sheets[name].shape) > 1), filled[0])
        if len(filled) > 1:
            warn(f"{path.name} has {len(filled)} sheets; the first with a table, {first!r}, was read.")
        return table_from_cells(path, sheets[first].fillna("").to_numpy().tolist(), ",")
    content = gzip.decompress(path.read_bytes()) if suffix == ".gz" else path.read_bytes()
    return table_from_cells(path, *read_cells(path, content))


def find_column(table: pd.DataFrame, name: Any) -> Any:
    """The label of the column called `name`, forgiving padding and case when only one column fits."""
    if not is_hashable(name):
        raise InputError(f"Expected the name of one column; got a {type(name).__name__}. Put the values in the table.")
    matches = [label for label in table.columns if label == name]
    matches = matches or [
        label for label in table.columns if str(label).strip().casefold() == str(name).strip().casefold()
    ]
    if not matches:
        raise InputError(f"There is no column {name!r}. {suggestion(name, table.columns)}")
    if len(matches) > 1:
        raise InputError(f"{len(matches)} columns are called {name!r}. Rename all but one.")
    return matches[0]


def row_names(index: pd.Index, most: int = 10) -> str:
    """For example "lines 4, 9", in the terms in which the user would look for them."""
    return f"{'line' if index.name == 'line' else 'row'}{'s' * (len(index) > 1)} {listing(index, most)}"
