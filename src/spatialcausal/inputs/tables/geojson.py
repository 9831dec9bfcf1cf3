"""Reading GeoJSON, in any encoding and without losing features."""

import io
import json
import re
from pathlib import Path

import geopandas as gpd

from spatialcausal.errors import InputError
from spatialcausal.inputs.tables.text import decoded


def read_geojson(path: Path) -> gpd.GeoDataFrame:
    if not (text := decoded(path, path.read_bytes()).strip()).startswith(("{", "\x1e")):
        raise InputError(f"{path} is {'not GeoJSON, which starts with a brace' if text else 'empty'}.")
    table = gpd.read_file(io.BytesIO(text.encode()))  # GDAL reads only UTF-8
    # It also passes over a malformed feature or geometry without a word. Counting is far quicker than parsing.
    declared = re.findall(r'"geometry"\s*:\s*(.)', text)
    if len(declared) > len(table) or declared.count("{") > table.geometry.count():
        _require_whole(path, text, table)
    return table


def _require_whole(path: Path, text: str, table: gpd.GeoDataFrame) -> None:
    try:
        features = json.loads(text)["features"]
    except (ValueError, KeyError):  # one feature, or one on each line
        return
    for number, feature in enumerate(features, 1):
        if len(features) > len(table) and (kind := feature.get("type")) != "Feature":
            raise InputError(f"Feature {number} of {path} has the type {kind!r}, which must be 'Feature'. Correct it.")
    for number, (feature, shape) in enumerate(zip(features, table.geometry, strict=True), 1):
        if shape is None and (feature.get("geometry") or {}).get("coordinates"):
            raise InputError(
                f"The geometry of feature {number} of {path} cannot be read. Its type must be one of GeoJSON's and "
                "its coordinates plain numbers. Correct it, or make it null."
            )
