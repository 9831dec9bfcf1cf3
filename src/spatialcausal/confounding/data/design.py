"""Areas, their exposure and their neighbours."""

from typing import Any

import numpy as np
import pandas as pd

from spatialcausal.errors import InputError, warn
from spatialcausal.inputs.geometry import encoded
from spatialcausal.inputs.geometry.names import labels_called
from spatialcausal.inputs.geometry.places import Places, placed
from spatialcausal.inputs.geometry.sources import place_columns
from spatialcausal.inputs.graphs.neighbors import Neighbors, read_neighbors
from spatialcausal.inputs.tables import columns
from spatialcausal.inputs.tables.reading import TableLike, as_table, find_column


class Design:
    """One row for each area, with an exposure and a neighbour graph.

    Args:
        data: A table, a GeoDataFrame, or a file of either.
        exposure: The column whose effect is wanted: numbers, or 0/1, true/false or yes/no.
        neighbors: Polygons, a graph object, an edge list, a file of polygons or edges, a GAL, GWT, KWT, INLA or
            GeoBUGS file, or a matrix in the order of the rows. Not needed if `data` has polygons.
        id: The column by which areas are matched to `neighbors`. The default is the index.
        x: The column of eastings or longitudes, used only for maps. Given alone, a column of WKT, WKB, GeoJSON
            or coordinate pairs.
        y: The column of northings or latitudes.
        crs: The CRS of those columns, or "planar" for plain x and y.
    """

    def __init__(
        self,
        data: TableLike,
        exposure: str,
        *,
        neighbors: Any = None,
        id: str | None = None,
        x: str | None = None,
        y: str | None = None,
        crs: Any = None,
    ) -> None:
        table = as_table(data).copy()
        self._table = table
        self._exposure_name = str(find_column(table, exposure))
        self._exposure, self._binary = columns.treatment(table, exposure)
        self._role_columns: tuple[Any, ...] = (*place_columns(table, x, y), *labels_called(table, id))
        self._neighbors = _graph(table, neighbors, id, x, crs)
        self._places = self._neighbors.places if self._neighbors else None
        if self._places is None:
            self._places = Places.of(table, x, y, crs)
        if self._neighbors:
            for note in self._neighbors.notes:
                warn(note)

    @property
    def units(self) -> pd.DataFrame:
        """Each area's exposure and number of neighbours, with its place if that is known."""
        counts = self._neighbors.adjacency.sum(axis=1).astype(int) if self._neighbors else np.nan
        return placed(pd.DataFrame({"exposure": self._exposure, "neighbors": counts}, self._table.index), self._places)

    def __repr__(self) -> str:
        edges = self._neighbors.adjacency.nnz // 2 if self._neighbors else 0
        return f"<Design: {len(self._table):,} areas, {edges:,} edges, exposure {self._exposure_name}>"


def _graph(table: pd.DataFrame, neighbors: Any, id: str | None, x: str | None, crs: Any) -> Neighbors | None:
    """The graph that was given, or else that of the table's polygons, which may be in the column `x`.

    The non-spatial model needs no graph, so its absence is an error only in the other builders.
    """
    if neighbors is not None:
        return read_neighbors(neighbors, table, id, crs)
    if encoded.has_own_geometry(table):
        return _contiguity(encoded.with_geometry(table, x), crs)
    try:
        return _contiguity(encoded.with_geometry(table, x), crs)
    except InputError as error:  # the user may not have meant that column to be read
        warn(f"No neighbours were taken from the table's shapes. {error}")
        return None


def _contiguity(areas: pd.DataFrame, crs: Any) -> Neighbors | None:
    if not encoded.has_own_geometry(areas) or (areas.geom_type == "Point").any():
        return None
    return read_neighbors(None, areas, None, crs)
