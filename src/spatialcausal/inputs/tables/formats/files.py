"""Choosing a file's reader by the end of its name, after unpacking it if need be."""

import bz2
import gzip
import lzma
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from spatialcausal.errors import InputError
from spatialcausal.inputs.tables.cells import table_from_cells
from spatialcausal.inputs.tables.delimited import read_cells
from spatialcausal.inputs.tables.formats.archives import unpack_table
from spatialcausal.inputs.tables.formats.columnar import read_feather, read_parquet
from spatialcausal.inputs.tables.formats.geojson import read_geojson
from spatialcausal.inputs.tables.formats.layers import read_layer
from spatialcausal.inputs.tables.formats.r import read_r
from spatialcausal.inputs.tables.formats.spreadsheets import read_other_workbook, read_xlsx
from spatialcausal.inputs.tables.formats.statistical import read_sas, read_spss, read_stata


def _read_text(path: Path) -> pd.DataFrame:
    rows, separator = read_cells(path, path.read_bytes())
    return table_from_cells(path, rows, separator)


_READERS: dict[str, Callable[[Path], pd.DataFrame]] = {
    **dict.fromkeys([".csv", ".tsv", ".tab", ".txt", ".dat", ".psv"], _read_text),
    **dict.fromkeys([".xlsx", ".xlsm"], read_xlsx),
    **dict.fromkeys([".xls", ".xlsb", ".ods"], read_other_workbook),
    **dict.fromkeys([".parquet", ".pq", ".geoparquet"], read_parquet),
    **dict.fromkeys([".feather", ".arrow", ".ipc"], read_feather),
    ".dta": read_stata,
    **dict.fromkeys([".sav", ".zsav", ".por"], read_spss),
    **dict.fromkeys([".sas7bdat", ".xpt"], read_sas),
    **dict.fromkeys([".rds", ".rda", ".rdata"], read_r),
    **dict.fromkeys([".geojson", ".topojson", ".json"], read_geojson),
    **dict.fromkeys([".gpkg", ".shp", ".dbf", ".fgb", ".kml", ".gml"], read_layer),
}
_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    ".gz": gzip.decompress,
    ".bz2": bz2.decompress,
    ".xz": lzma.decompress,
}


def read_file(path: Path) -> pd.DataFrame:
    """A name of no known kind is taken for delimited text."""
    suffix = path.suffix.lower()
    if is_geodatabase(path):
        return read_layer(path)
    if suffix == ".zip" or suffix in _DECOMPRESSORS:
        return _read_packed(path)
    return _READERS.get(suffix, _read_text)(path)


def is_geodatabase(path: Path) -> bool:
    return path.is_dir() and any(path.glob("*.gdbtable"))


def _read_packed(path: Path) -> pd.DataFrame:
    suffix = path.suffix.lower()
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "unpacked")
        folder.mkdir()
        if suffix == ".zip":
            unpacked = unpack_table(path, folder, _READERS)
        else:
            unpacked = folder / path.stem
            unpacked.write_bytes(_DECOMPRESSORS[suffix](path.read_bytes()))
        if is_geodatabase(unpacked):  # GDAL knows one only by this ending
            unpacked = unpacked.rename(unpacked.with_suffix(".gdb"))
        try:
            return read_file(unpacked)
        except InputError as error:  # name the user's file, not the scratch folder
            raise InputError(str(error).replace(str(folder), str(path))) from None
