"""Areas, their exposure and their neighbours."""

from typing import Any

import numpy as np
import pandas as pd

from spatialcausal.errors import warn
from spatialcausal.inputs.geometry.coordinates import geometry_of, place_columns
from spatialcausal.inputs.geometry.places import Places, labels_called, placed
from spatialcausal.inputs.graphs.neighbors import read_neighbors
from spatialcausal.inputs.tables import columns
from spatialcausal.inputs.tables.reading import TableLike, as_table, find_column


class Design:
    """One row for each area, with an exposure and a neighbour graph.

    Args:
        data: A table, a GeoDataFrame, or a file of either.
        exposure: The column whose effect is wanted: numbers, or 0/1, true/false or yes/no.
        neighbors: Polygons, a libpysal graph or W, an edge list, a file of polygons or edges, a GAL file, or
            a sparse matrix in the order of the rows. Not needed if `data` has polygons.
        id: The column by which areas are matched to `neighbors`. The default is the index.
        x: The column of eastings or longitudes, used only for maps.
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
        self._table = table = as_table(data).copy()
        self._exposure_name = str(find_column(table, exposure))
        self._exposure, self._binary = columns.treatment(table, exposure)
        # The non-spatial model needs no graph, so its absence is an error only in the other builders.
        has_graph = neighbors is not None or (geometry_of(table) is not None and (table.geom_type != "Point").all())
        self._neighbors = read_neighbors(neighbors, table, id, crs) if has_graph else None
        self._places = (self._neighbors and self._neighbors.places) or Places.of(table, x, y, crs)
        self._role_columns = (*place_columns(table, x, y), *labels_called(table, id))
        for note in self._neighbors.notes if self._neighbors else ():
            warn(note)

    @property
    def units(self) -> pd.DataFrame:
        """Each area's exposure and number of neighbours, with its place if that is known."""
        counts = self._neighbors.adjacency.sum(axis=1).astype(int) if self._neighbors else np.nan
        return placed(pd.DataFrame({"exposure": self._exposure, "neighbors": counts}, self._table.index), self._places)

    def __repr__(self) -> str:
        edges = self._neighbors.adjacency.nnz // 2 if self._neighbors else 0
        return f"<Design: {len(self._table):,} areas, {edges:,} edges, exposure {self._exposure_name}>"
