"""Reading a layer of a GeoPackage, a geodatabase, a shapefile or another of GDAL's formats."""

from pathlib import Path

import geopandas as gpd
import pandas as pd

from spatialcausal.errors import warn


def read_layer(path: Path) -> pd.DataFrame:
    warn_of_other_layers(path, gpd.list_layers(path)["name"].tolist())
    return gpd.read_file(path, layer=0)


def warn_of_other_layers(path: Path, layers: list[str]) -> None:
    if len(layers) > 1:
        warn(f"{path.name} has {len(layers)} layers; the first, {layers[0]!r}, was read.")
