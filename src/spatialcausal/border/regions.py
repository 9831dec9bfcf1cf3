"""Units in many regions, and the borders between those."""

from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialcausal.border.design import (
    border_tolerance,
    chosen_regions,
    nothing_inside,
    plane_for_regions,
    read_regions,
)
from spatialcausal.errors import InputError, listing, warn
from spatialcausal.inputs.geometry import borders
from spatialcausal.inputs.geometry.coordinates import locate, place_columns
from spatialcausal.inputs.geometry.polyline import Polyline
from spatialcausal.inputs.geometry.shapes import merged_area
from spatialcausal.inputs.rows import RowFilter, describe_dropped
from spatialcausal.inputs.tables.reading import TableLike, as_table


class Regions:
    """The design for `many_regions`: every unit's region, and every border between two regions with units.

    The arguments are those of `Design.from_regions`, and `only` lists the ids of the regions to use.
    """

    def __init__(
        self,
        data: TableLike,
        regions: TableLike,
        *,
        column: str,
        only: Sequence[Any] | None = None,
        x: str | None = None,
        y: str | None = None,
        crs: Any = None,
        tolerance: float | None = None,
    ) -> None:
        table, (ids, polygons, regions_crs) = as_table(data), read_regions(regions, column)
        located, data_crs, self._guessed = locate(table, x, y, crs, regions_crs)
        self._role_columns = place_columns(table, x, y)
        wanted = ids.notna().to_numpy() if only is None else chosen_regions(ids, only, column)
        ids, polygons = ids[wanted].to_numpy(str), polygons[wanted]
        self._plane, regions_crs = plane_for_regions(located, data_crs, polygons, regions_crs)
        labels = np.array(sorted(set(ids), key=lambda name: (len(name), name)))
        projected = self._plane.project_shapes(polygons, regions_crs)
        areas = np.array([merged_area(projected[ids == label], f"{column} {label}") for label in labels])
        for outer, inner in shapely.STRtree(areas).query(areas, "covers").T:
            if areas[inner].area < areas[outer].area:
                areas[outer] = areas[outer].difference(areas[inner])

        points, rows = self._plane.project(located), RowFilter(len(table))
        rows.drop(np.isnan(located[:, 0]), "without coordinates")
        region, hits = np.zeros((2, len(table)), dtype=int)
        for number, area in enumerate(areas):
            region[inside := shapely.intersects_xy(area, points)] = number
            hits += inside
        if not hits.any():
            raise nothing_inside(self._plane, located, shapely.union_all(areas))
        rows.drop(hits > 1, "on a border or in two regions")
        rows.drop(hits == 0, "outside the regions")
        used = np.bincount(region[rows.keep], minlength=len(areas)) > 1
        rows.drop(~used[region], "alone in their region")
        self._notes = (f"Left out for having under two units: {column} {listing(labels[~used])}.",) * (not used.all())
        for note in self._notes:
            warn(note)
        self._table, self._points, self._dropped = table[rows.keep], points[rows.keep], rows.counts
        self._region, self._labels = (np.cumsum(used) - 1)[region[rows.keep]], tuple(labels[used].tolist())
        if used.sum() < 2:
            raise InputError(f"Fewer than two regions have units of their own. {describe_dropped(rows.counts)}")
        self._regions, self._borders = tuple(areas[used]), self._find_borders(areas[used], tolerance)

    def _find_borders(self, areas: np.ndarray, given: float | None) -> dict[tuple[int, int], Polyline]:
        tolerance, found = border_tolerance(given, self._plane, shapely.area(areas).min()), {}
        for i, j in sorted(shapely.STRtree(areas).query(areas, "dwithin", tolerance).T.tolist()):
            if i >= j:
                continue
            try:
                sides = borders.separate(areas[i], areas[j], tolerance, self._plane.unit)
            except InputError as error:
                raise InputError(f"For regions {self._labels[i]} and {self._labels[j]}: {error}") from None
            if (line := borders.shared_border(*sides, tolerance, chosen=given is not None)[0]) is not None:
                found[i, j] = line
        if not found:
            raise InputError(
                f"No two regions with units share a border, within {tolerance:.3g} {self._plane.unit}. "
                "Check the regions, or raise tolerance (--tolerance)."
            )
        return found

    @property
    def units(self) -> gpd.GeoDataFrame:
        """The units that were kept, with their region."""
        return self._plane.frame({"region": pd.Index(self._labels)[self._region]}, self._points, self._table.index)

    def __repr__(self) -> str:
        return (
            f"<Regions: {len(self._table):,} units in {len(self._labels)} regions, with {len(self._borders)} borders>"
        )
