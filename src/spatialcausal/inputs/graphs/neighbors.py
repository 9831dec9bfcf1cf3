"""Neighbour graphs from any of the forms people have them in, matched to the data's rows.

Every form but polygons is first read as `Links`, which `matching` then matches by id, or `numbering` by position.
"""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like
from scipy import sparse

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.geometry.coordinates import geometry_of
from spatialcausal.inputs.geometry.encoded import as_areas
from spatialcausal.inputs.geometry.places import Places
from spatialcausal.inputs.graphs.adjacency import Neighbors, stored_adjacency
from spatialcausal.inputs.graphs.edge_lists import from_edge_list
from spatialcausal.inputs.graphs.files.formats import read_graph_file
from spatialcausal.inputs.graphs.links import Links, from_lists
from spatialcausal.inputs.graphs.matching import by_id, data_ids, has_ids, require_ids
from spatialcausal.inputs.graphs.matrices import from_bare_matrix, from_matrix_table, is_matrix
from spatialcausal.inputs.graphs.numbering import ROW_NUMBERS_NOTE, by_number, in_row_order, is_numbered
from spatialcausal.inputs.graphs.objects import from_object
from spatialcausal.inputs.graphs.polygons import contiguity, from_polygons
from spatialcausal.inputs.tables.reading import as_table

__all__ = ["Neighbors", "contiguity", "read_neighbors", "stored_adjacency"]


def read_neighbors(source: object, table: pd.DataFrame, id_column: str | None, crs: object = None) -> Neighbors:
    """`source` is polygons, a graph object, an array in the order of the rows, an edge list, a matrix, or a file.

    Without it the table's own polygons are used, and `crs` is theirs.
    """
    if source is None:
        if geometry_of(table) is None:
            raise InputError("The data have no polygons, so give neighbors (--neighbors) and the id column (--id).")
        return contiguity(Places.of(table, crs=crs), table.index)
    if isinstance(source, np.ndarray) or sparse.issparse(source):
        return _from_array(source, table, id_column)

    ids = data_ids(table, id_column)
    given = _read(source, ids, id_column, crs)
    if isinstance(given, Links) and is_numbered(given, id_column):
        return by_number(given, table, id_column)
    require_ids(table, id_column)
    graph = by_id(given, ids) if isinstance(given, Links) else from_polygons(given, ids, id_column)
    return graph if has_ids(table, id_column) else graph.after(ROW_NUMBERS_NOTE)


def _from_array(matrix: Array | sparse.sparray, table: pd.DataFrame, id_column: str | None) -> Neighbors:
    if matrix.shape != (len(table), len(table)):
        raise InputError(
            f"The neighbour matrix has shape {matrix.shape}, and the data have {len(table):,} rows. A matrix "
            "follows the order of the rows; to match by id, pass an edge list or a libpysal graph."
        )
    return in_row_order(from_bare_matrix(matrix), table, id_column)


def _read(source: object, ids: pd.Index, id_column: str | None, crs: object) -> Links | pd.DataFrame:
    """The source's links, or its table if that has polygons."""
    if isinstance(source, str | os.PathLike):
        links = read_graph_file(Path(source))
    elif isinstance(source, Mapping) and all(map(is_list_like, source.values())):
        links = from_lists(source)
    else:
        links = from_object(source)
    if links is not None:
        return links

    if isinstance(source, list | tuple):
        source = pd.DataFrame(source, dtype=object)
    elif isinstance(source, pd.Series):
        source = source.to_frame()
    other = as_table(source)
    areas = as_areas(other, crs)
    if areas is not None:
        return areas
    if is_matrix(other, ids):
        return from_matrix_table(other, ids)
    return from_edge_list(other, ids, id_column)
