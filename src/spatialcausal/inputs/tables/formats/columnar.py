"""Reading Parquet and Feather files, with their geometry if they declare any."""

from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet

from spatialcausal.inputs.tables.frames import from_arrow


def read_parquet(path: Path) -> pd.DataFrame:
    if _declares_geometry(pyarrow.parquet.read_schema(path)):
        return gpd.read_parquet(path)
    return pd.read_parquet(path)


def read_feather(path: Path) -> pd.DataFrame:
    table = pyarrow.feather.read_table(path)
    if _declares_geometry(table.schema):
        return gpd.read_feather(path)
    return from_arrow(table)


def _declares_geometry(schema: pa.Schema) -> bool:
    return b"geo" in (schema.metadata or {})
