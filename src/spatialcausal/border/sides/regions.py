"""Units in many regions, and the borders between those."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, warn
from spatialcausal.inputs.geometry import borders
from spatialcausal.inputs.geometry.coordinates import locate_beside
from spatialcausal.inputs.geometry.plane import Plane
from spatialcausal.inputs.geometry.polyline import Polyline
from spatialcausal.inputs.geometry.regions import RegionMap, in_natural_order, nothing_inside
from spatialcausal.inputs.geometry.shapes import merged_area
from spatialcausal.inputs.geometry.sources import place_columns
from spatialcausal.inputs.rows import describe_dropped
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
        table = as_table(data)
        region_map = RegionMap.read(regions, column)
        units, regions_crs = locate_beside(table, x, y, crs, region_map.polygons, region_map.crs)
        region_map = replace(region_map, crs=regions_crs)
        wanted = region_map.ids.notna().to_numpy() if only is None else region_map.rows_of(only)
        plane = region_map.plane_for(units, wanted)
        labels, areas = _areas(region_map, wanted, plane)

        points = plane.project(units.points)
        region, hits = _regions_of(points, areas)
        if not hits.any():
            raise nothing_inside(plane, units.points, shapely.union_all(areas))
        rows = units.placed_rows()
        rows.drop(hits > 1, "on a border or in two regions")
        rows.drop(hits == 0, "outside the regions")
        used = np.bincount(region[rows.keep], minlength=len(areas)) > 1
        rows.drop(~used[region], "alone in their region")
        notes = []
        if not used.all():
            notes.append(f"Left out for having under two units: {column} {listing(labels[~used])}.")
            warn(notes[0])
        if used.sum() < 2:
            raise InputError(f"Fewer than two regions have units of their own. {describe_dropped(rows.counts)}")

        position_among_used = np.cumsum(used) - 1
        self._table = table[rows.keep]
        self._points = points[rows.keep]
        self._region = position_among_used[region[rows.keep]]
        self._plane = plane
        self._labels = tuple(labels[used].tolist())
        self._regions = tuple(areas[used])
        self._borders = self._find_borders(areas[used], tolerance)
        self._dropped = rows.counts
        self._notes = tuple(notes)
        self._guessed = units.guessed
        self._role_columns: tuple[Any, ...] = place_columns(table, x, y)

    def _find_borders(self, areas: Array, given: float | None) -> dict[tuple[int, int], Polyline]:
        tolerance = borders.border_tolerance(given, self._plane, shapely.area(areas).min())
        close_pairs = shapely.STRtree(areas).query(areas, "dwithin", tolerance).T
        found = {}
        for i, j in sorted(close_pairs.tolist()):
            if i >= j:
                continue
            try:
                sides = borders.separate(areas[i], areas[j], tolerance, self._plane.unit)
            except InputError as error:
                raise InputError(f"For regions {self._labels[i]} and {self._labels[j]}: {error}") from None
            line, _ = borders.shared_border(*sides, tolerance, chosen=given is not None)
            if line is not None:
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


def _areas(region_map: RegionMap, wanted: Array, plane: Plane) -> tuple[Array, Array]:
    """The ids of the wanted regions, and the area of each on the plane. An enclave is cut out of its surroundings."""
    labels = np.array(in_natural_order(region_map.ids[wanted]))
    ids = region_map.ids[wanted].to_numpy(str)
    polygons = plane.project_shapes(region_map.polygons[wanted], region_map.crs)
    areas = np.array([merged_area(polygons[ids == label], f"{region_map.column} {label}") for label in labels])
    for outer, inner in shapely.STRtree(areas).query(areas, "covers").T:
        if areas[inner].area < areas[outer].area:
            areas[outer] = areas[outer].difference(areas[inner])
    return labels, areas


def _regions_of(points: Array, areas: Array) -> tuple[Array, Array]:
    """For each point, the position of an area that holds it, and how many areas do."""
    region = np.zeros(len(points), dtype=int)
    hits = np.zeros(len(points), dtype=int)
    for position, area in enumerate(areas):
        inside = shapely.intersects_xy(area, points)
        region[inside] = position
        hits[inside] += 1
    return region, hits
