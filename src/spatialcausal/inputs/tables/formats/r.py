"""Reading a data frame from R's rds and RData files, with haven's value labels and sf's geometry."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialcausal.errors import InputError, listing
from spatialcausal.inputs.tables.formats.extra import require_library
from spatialcausal.inputs.tables.labels import ValueLabels, with_labels

# The library hands each constructor an R object's contents and its attributes, which can be of any type.
Attributes: TypeAlias = Mapping[str, Any]

_SHAPES = ("POINT", "LINESTRING", "POLYGON", "MULTIPOINT", "MULTILINESTRING", "MULTIPOLYGON")


@dataclass(frozen=True)
class _Labelled:
    codes: pd.Series
    labels: ValueLabels


@dataclass(frozen=True)
class _Frame:
    """A data frame as R stored it. Only the one that is chosen is converted, and so can warn or fail."""

    columns: Mapping[str, object]
    row_names: np.ndarray


def read_r(path: Path) -> pd.DataFrame:
    """The file's one data frame."""
    require_library("rdata", path)
    import rdata

    constructors: dict[str | bytes, Callable[[Any, Attributes], object]] = {
        "data.frame": lambda columns, attributes: _Frame(columns, attributes["row.names"]),
        "factor": _factor,
        "haven_labelled": _labelled,
        "Date": lambda days, _: pd.to_datetime(_vector(days).astype(float), unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(_vector(seconds).astype(float), unit="s"),
        "integer64": _long_integers,
        "sfg": _shape,
        "sfc": _geometry,
    }
    with warnings.catch_warnings(action="ignore"):  # of each class, such as tibble, that is read as its parent
        parsed = rdata.parser.parse_file(path)
        contents = rdata.conversion.convert(parsed, constructors, default_encoding="utf-8")
    return _table(path, _only_frame(path, contents))


def _only_frame(path: Path, contents: object) -> _Frame:
    objects = contents if isinstance(contents, dict) else {path.stem: contents}
    frames = {str(name): each for name, each in objects.items() if isinstance(each, _Frame)}
    if not frames:
        raise InputError(f"{path} holds no data frame. In R, save one with saveRDS(as.data.frame(x), file).")
    if len(frames) > 1:
        raise InputError(f"{path} holds several data frames ({listing(frames)}). In R, save one with saveRDS.")
    return next(iter(frames.values()))


def _table(path: Path, frame: _Frame) -> pd.DataFrame:
    columns = {}
    labels = {}
    geometries = []
    for key, column in frame.columns.items():
        name = str(key)
        if isinstance(column, _Labelled):
            columns[name] = column.codes
            labels[name] = column.labels
        elif isinstance(column, gpd.GeoSeries):
            columns[name] = column
            geometries.append(name)
        elif isinstance(column, _Frame) or (hasattr(column, "shape") and np.prod(column.shape[1:]) > 1):
            raise InputError(f"Column {name!r} of {path} is itself a table. In R, split it into plain columns.")
        else:
            columns[name] = _vector(column)

    table = pd.DataFrame(columns)
    are_default = np.ma.is_masked(frame.row_names)  # R abbreviates 1, ..., n as NA, -n
    table.index = pd.RangeIndex(1, len(table) + 1) if are_default else pd.Index(_vector(frame.row_names))
    table = with_labels(path, table, labels)
    return gpd.GeoDataFrame(table, geometry=geometries[0]) if geometries else table


def _vector(values: object) -> pd.Series:
    """An R vector without its names, and with NA as a missing value."""
    if isinstance(values, pd.Series | pd.Categorical | list):
        return pd.Series(values)
    if isinstance(values, dict):
        return pd.Series(list(values.values()))
    array = values if isinstance(values, np.ma.MaskedArray) else np.asarray(values)
    column = pd.Series(np.ma.getdata(array).ravel())
    if np.ma.is_masked(array):
        return column.convert_dtypes().mask(np.ma.getmaskarray(array).ravel())
    # R's NA is a signalling NaN, which would make NumPy warn at each use.
    return column.mask(column.isna())


def _factor(positions: object, attributes: Attributes) -> pd.Categorical:
    levels = _vector(attributes["levels"])
    from_zero = _vector(positions).fillna(0).to_numpy(dtype=int) - 1
    return pd.Categorical(levels.reindex(from_zero), categories=levels.dropna())


def _labelled(values: object, attributes: Attributes) -> _Labelled:
    codes = _vector(values)
    if "na_values" in attributes:
        codes = codes.mask(codes.isin(_vector(attributes["na_values"])))
    if "na_range" in attributes:
        lowest, highest = _vector(attributes["na_range"])
        codes = codes.mask(codes.between(lowest, highest).fillna(False))

    named_codes = attributes.get("labels", ())
    if not hasattr(named_codes, "to_series"):
        return _Labelled(codes, {})
    return _Labelled(codes, {code: str(label) for label, code in named_codes.to_series().items()})


def _long_integers(values: object, _: Attributes) -> pd.Series:
    """The bit64 package keeps them in the bits of a double, and the lowest stands for NA."""
    integers = pd.Series(np.asarray(values, dtype=np.float64).view(np.int64), dtype="Int64")
    return integers.mask(integers == np.iinfo(np.int64).min)


def _shape(parts: object, attributes: Attributes) -> shapely.Geometry | None:
    """sf nests its coordinates as GeoJSON does."""
    kind = str(attributes["class"][1])
    if kind == "GEOMETRYCOLLECTION":
        return shapely.GeometryCollection(parts)
    if kind not in _SHAPES:
        raise InputError(f"Geometry of the type {kind} cannot be read. In R, convert it with st_cast.")
    coordinates = _nested_lists(parts)
    if kind == "POINT" and np.isnan(coordinates).any():
        return None
    return shapely.geometry.shape({"type": kind, "coordinates": coordinates})


def _nested_lists(parts: object) -> list:
    if isinstance(parts, dict):
        parts = list(parts.values())
    if isinstance(parts, list):
        return [_nested_lists(part) for part in parts]
    return np.asarray(parts, dtype=float)[..., :2].tolist()


def _geometry(shapes: list | dict, attributes: Attributes) -> gpd.GeoSeries:
    described = attributes.get("crs", {})
    spellings = [_vector(described[key]).iloc[0] for key in ("wkt", "epsg", "proj4string") if key in described]
    known = [str(spelling) for spelling in spellings if pd.notna(spelling)]
    return gpd.GeoSeries(_vector(shapes), crs=known[0] if known else None)
