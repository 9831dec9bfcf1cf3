"""The geometry of a table: a GeoDataFrame's own, or a column of WKT, EWKT, WKB or GeoJSON."""

import json
import re
from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely
from pandas.api.types import is_numeric_dtype

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing
from spatialcausal.inputs.geometry.crs import could_be_degrees, is_mislabelled, parse_crs
from spatialcausal.inputs.geometry.names import labels_called
from spatialcausal.inputs.tables.numbers import MISSING
from spatialcausal.inputs.tables.reading import row_names

_WKT = re.compile(
    r"(?i)(?:SRID=(?P<srid>\d+);\s*)?"
    r"(?P<shape>(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)\s*(?:ZM|Z|M)?\s*(?:\(|EMPTY))"
)
_HEX = re.compile(r"(?i)(?:\\x|0x)?(?P<digits>0[01][0-9a-f]{16,})")
_USUAL_NAMES = ("geometry", "geom", "the_geom", "wkt", "wkb", "wkb_geometry", "shape")
_SAMPLE = 20


def geometry_of(table: pd.DataFrame) -> gpd.GeoSeries | None:
    """The shapes of the rows, named after their column, or None if the table has none."""
    if has_own_geometry(table):
        return table.geometry
    labels = shape_columns(table)
    if not labels:
        return None
    usual = [label for label in labels if str(label).strip().lower() in _USUAL_NAMES]
    if len(labels) > 1 and len(usual) != 1:
        raise InputError(
            f"Several columns hold geometry: {listing(labels)}. Keep one or, in the data, name it with x (--x)."
        )
    return decode(table, (usual or labels)[0])


def with_geometry(table: pd.DataFrame, preferred: str | None = None) -> pd.DataFrame:
    """The table as a GeoDataFrame if a column holds its shapes, and otherwise as it is."""
    named = [label for label in labels_called(table, preferred) if holds_shapes(table[label])]
    if has_own_geometry(table) and not named:
        return table
    geometry = decode(table, named[0]) if named else geometry_of(table)
    if geometry is None:
        return table
    decoded = pd.DataFrame(table, copy=True)
    decoded[geometry.name] = geometry.array
    return gpd.GeoDataFrame(decoded, geometry=geometry.name)


def as_areas(table: pd.DataFrame, crs: Any = None) -> gpd.GeoDataFrame | None:
    """A table of neighbours as a GeoDataFrame, or None if it is no map. An edge list may carry its lines as WKT.

    The user's `crs` stands in for a missing or impossible one, if it suits the size of the coordinates.
    """
    areas = with_geometry(table)
    if not has_own_geometry(areas):
        return None
    shapes = areas.geometry.to_numpy()
    if not has_own_geometry(table) and shapely.get_dimensions(shapes).max() < 2:
        return None
    vertices = shapely.get_coordinates(shapes)
    if areas.crs is not None and not is_mislabelled(vertices, areas.crs):
        return areas
    given = parse_crs(crs)
    suits = given is not None and given.is_geographic == could_be_degrees(vertices)
    return areas.set_crs(given if suits else None, allow_override=True)


def has_own_geometry(table: pd.DataFrame) -> bool:
    return isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name in table


def shape_columns(table: pd.DataFrame) -> list[Any]:
    return [label for label, column in table.items() if holds_shapes(column)]


def holds_shapes(column: pd.Series) -> bool:
    """Whether most of the first cells that are filled in are shapes."""
    if is_numeric_dtype(column):
        return False
    filled = (cell for cell in column.dropna() if not _is_blank(cell))
    sample = [cell for _, cell in zip(range(_SAMPLE), filled, strict=False)]
    return sum(_shape(cell) is not None for cell in sample) > len(sample) / 2


def decode(table: pd.DataFrame, label: Any) -> gpd.GeoSeries:
    """One column as shapes, with the CRS that they state. GeoJSON is in degrees if it can be."""
    column = table[label]
    if isinstance(column.array, gpd.array.GeometryArray):
        return gpd.GeoSeries(column)
    cells = column.to_numpy(dtype=object)
    filled = column.notna().to_numpy() & np.array([not _is_blank(cell) for cell in cells])
    shapes = np.full(len(cells), None, dtype=object)
    shapes[filled] = [_shape(cell) for cell in cells[filled]]
    unreadable = filled & shapely.is_missing(shapes)
    if unreadable.any():
        raise InputError(
            f"Column {label!r} holds geometry, but that on {row_names(table.index[unreadable], 3)} cannot be read: "
            f"{str(cells[unreadable][0])[:40]!r}. Correct it, or leave it empty. Spreadsheets cut long cells short."
        )
    crs = _stated_crs(shapes, label)
    is_geojson = filled.any() and str(cells[filled][0]).lstrip().startswith("{")
    if crs is None and is_geojson and could_be_degrees(shapely.get_coordinates(shapes)):
        crs = pyproj.CRS(4326)
    return gpd.GeoSeries(shapes, index=table.index, crs=crs, name=label)


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and len(cell) < 10 and cell.strip().lower() in (*MISSING, "none")


def _shape(cell: Any) -> shapely.Geometry | None:
    """None if the cell is in none of the encodings, or is damaged."""
    if isinstance(cell, shapely.Geometry):
        return cell
    if isinstance(cell, bytes | bytearray | memoryview):
        return _from_wkb(bytes(cell))
    if isinstance(cell, Mapping):
        cell = json.dumps(dict(cell), default=_as_list)
    if not isinstance(cell, str):
        return None
    text = cell.strip()
    if text.startswith("{"):  # Python writes a dictionary with single quotes and round brackets
        return shapely.from_geojson(text.translate(str.maketrans("'()", '"[]')), on_invalid="ignore")
    wkt = _WKT.match(text)
    if wkt:
        shape = shapely.from_wkt(text[wkt.start("shape") :], on_invalid="ignore")
        return shapely.set_srid(shape, int(wkt["srid"])) if wkt["srid"] else shape
    hexadecimal = _HEX.fullmatch(text)
    if hexadecimal and len(hexadecimal["digits"]) % 2 == 0:
        return _from_wkb(bytes.fromhex(hexadecimal["digits"]))
    return None


def _as_list(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _from_wkb(blob: bytes) -> shapely.Geometry | None:
    """The type is checked first, since a long id of digits can begin as WKB does."""
    byte_order = blob[:1]
    kind = int.from_bytes(blob[1:5], "little" if byte_order == b"\x01" else "big") & 0x1FFFFFFF  # without EWKB's flags
    if byte_order not in (b"\x00", b"\x01") or kind > 3007 or not 1 <= kind % 1000 <= 7:
        return None
    return shapely.from_wkb(blob, on_invalid="ignore")


def _stated_crs(shapes: Array, label: Any) -> pyproj.CRS | None:
    codes = [int(code) for code in np.unique(shapely.get_srid(shapes)) if code > 0]
    if len(codes) > 1:
        raise InputError(f"Column {label!r} mixes the SRIDs {listing(codes)}. Transform its shapes to one of them.")
    return parse_crs(codes[0]) if codes else None
