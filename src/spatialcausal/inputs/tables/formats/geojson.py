"""Reading GeoJSON and TopoJSON, in any encoding and without losing features."""

import io
import json
import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

from spatialcausal.errors import InputError
from spatialcausal.inputs.tables.formats.layers import warn_of_other_layers
from spatialcausal.inputs.tables.text import decoded


def read_geojson(path: Path) -> gpd.GeoDataFrame:
    text = decoded(path, path.read_bytes()).strip()
    if not text:
        raise InputError(f"{path} is empty.")
    if not text.startswith(("{", "\x1e")):  # the second separates the features of a sequence
        raise InputError(f"{path} is not GeoJSON, which starts with a brace.")

    content = text.encode()  # GDAL reads only UTF-8
    if re.search(r'"type"\s*:\s*"Topology"', text):
        warn_of_other_layers(path, gpd.list_layers(io.BytesIO(content))["name"].tolist())
    table = gpd.read_file(io.BytesIO(content), layer=0)

    # GDAL passes over a malformed feature or geometry without a word. Counting is far quicker than parsing.
    openings = re.findall(r'"geometry"\s*:\s*(.)', text)
    if len(openings) > len(table) or openings.count("{") > table.geometry.count():
        _require_whole(path, text, table)

    if re.search(r'"crs"\s*:\s*\{', text):
        return table
    if _cannot_be_degrees(table):
        return table.set_crs(None, allow_override=True)
    return table.set_crs(4326) if table.crs is None else table


def _cannot_be_degrees(table: gpd.GeoDataFrame) -> bool:
    """Whether most vertices are off the globe, in either order. A few typing errors or swapped axes are not that."""
    sizes = np.abs(shapely.get_coordinates(table.geometry.to_numpy()))
    off_the_globe = (sizes.max(axis=1) > 360) | (sizes.min(axis=1) > 90)
    return bool(off_the_globe.sum() > len(sizes) / 2)


def _require_whole(path: Path, text: str, table: gpd.GeoDataFrame) -> None:
    try:
        features = json.loads(text)["features"]
    except (ValueError, KeyError):  # one feature, or one on each line
        return
    if len(features) > len(table):
        for number, feature in enumerate(features, 1):
            kind = feature.get("type")
            if kind != "Feature":
                raise InputError(
                    f"Feature {number} of {path} has the type {kind!r}, which must be 'Feature'. Correct it."
                )
    for number, (feature, shape) in enumerate(zip(features, table.geometry, strict=True), 1):
        geometry = feature.get("geometry") or {}
        if shape is None and geometry.get("coordinates"):
            raise InputError(
                f"The geometry of feature {number} of {path} cannot be read. Its type must be one of GeoJSON's and "
                "its coordinates plain numbers. Correct it, or make it null."
            )
