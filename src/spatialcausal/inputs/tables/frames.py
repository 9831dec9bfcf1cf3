"""Tables of other libraries, such as Polars, Arrow and DuckDB, as pandas tables."""

import geopandas as gpd
import narwhals
import pandas as pd
import pyarrow as pa

from spatialcausal.errors import InputError


def from_other_library(data: object) -> pd.DataFrame:
    """A lazy table is computed."""
    frame = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, narwhals.DataFrame):
        native = frame.to_native()
        return native if isinstance(native, pd.DataFrame) else from_arrow(frame.to_arrow())

    refusal = InputError(
        "Expected a DataFrame (of pandas, GeoPandas, Polars, Arrow or DuckDB) or a file's path; "
        f"got {type(data).__name__}."
    )
    if not hasattr(data, "__arrow_c_stream__"):
        raise refusal
    try:
        return from_arrow(pa.table(data))
    except (pa.ArrowInvalid, TypeError):  # a single column offers the same interface
        raise refusal from None


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """A GeoDataFrame if a column is marked as geometry."""
    if any(_is_geometry(field) for field in table.schema):
        return gpd.GeoDataFrame.from_arrow(table)
    frame = _with_signed_categories(table).to_pandas()
    for field, column in zip(table.schema, table.columns, strict=True):
        if field.name not in frame.columns or len(table.schema.get_all_field_indices(field.name)) > 1:
            continue
        if pa.types.is_decimal(field.type) and field.type.scale > 0:
            frame[field.name] = frame[field.name].astype(float)
        elif field.type == pa.int64() and column.null_count:  # as floats, long ids would merge
            frame[field.name] = pd.array(column.to_pylist(), dtype="Int64")
    return frame


def _with_signed_categories(table: pa.Table) -> pa.Table:
    """Polars numbers its categories with unsigned integers, which older versions of Arrow cannot hand to pandas."""
    for position, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type) and pa.types.is_unsigned_integer(field.type.index_type):
            signed = pa.dictionary(pa.int64(), field.type.value_type, field.type.ordered)
            table = table.set_column(position, field.name, table.column(position).cast(signed))
    return table


def _is_geometry(field: pa.Field) -> bool:
    in_metadata = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
    return getattr(field.type, "extension_name", in_metadata).startswith("geoarrow.")
