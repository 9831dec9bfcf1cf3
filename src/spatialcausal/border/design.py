"""Which units are on which side of which border."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, warn
from spatialcausal.inputs.geometry import borders
from spatialcausal.inputs.geometry.coordinates import Plane, geometry_of, locate, place_columns
from spatialcausal.inputs.geometry.polyline import Polyline
from spatialcausal.inputs.geometry.shapes import ShapesLike, as_shapes, hull_of, merged_area, parts_of
from spatialcausal.inputs.rows import RowFilter
from spatialcausal.inputs.tables import columns
from spatialcausal.inputs.tables.reading import TableLike, as_table, find_column

_TOLERANCE_METRES = 10.0
_TOLERANCE_SHARE = 0.005  # of the smaller region's width, when lengths have no unit
INFERRED_BORDER = "No border was given, so it was inferred as the line midway between treated and control units."


@dataclass(frozen=True, repr=False, eq=False)
class Design:
    """Units on the two sides of a border. Make one with `from_regions` or `from_treatment`."""

    _table: pd.DataFrame
    _points: Array
    _treated: Array
    _plane: Plane
    _line: Polyline
    _regions: tuple[shapely.Geometry, ...]
    _labels: tuple[str, str]
    _dropped: Mapping[str, int]
    _notes: tuple[str, ...] = ()
    _guessed: tuple[Any, ...] = ()  # columns taken for coordinates by their names alone
    _role_columns: tuple[Any, ...] = ()  # columns that gave the places
    _treatment_column: Any = None

    @classmethod
    def from_regions(
        cls,
        data: TableLike,
        regions: TableLike,
        *,
        column: str,
        treated: Any,
        control: Any,
        x: str | None = None,
        y: str | None = None,
        crs: Any = None,
        tolerance: float | None = None,
    ) -> "Design":
        """Take the sides and the border from polygons.

        Units in neither region are dropped, and so are units exactly on the border or in an overlap.

        Args:
            data: The units: a GeoDataFrame, a table with coordinate columns, or a file of either.
            regions: Polygons, or a file of them. Rows with the same id are merged and invalid ones repaired.
            column: The column of `regions` that identifies them.
            treated: The id of the treated region, or a list of ids. Jumps are treated minus control.
            control: The same for the control region.
            x: The column of eastings or longitudes, if its name is not obvious.
            y: The column of northings or latitudes.
            crs: The CRS of those columns, or "planar" for plain x and y.
            tolerance: The widest gap or overlap that still counts as border: by default 10 m, or without
                a CRS 0.5% of the square root of the smaller region's area. If you leave it unset and nine
                tenths of the border coincide exactly, only that part is used, and a warning gives the rest.
        """
        table, (ids, polygons, regions_crs) = as_table(data), read_regions(regions, column)
        located, data_crs, guessed = locate(table, x, y, crs, regions_crs)
        sides = [chosen_regions(ids, wanted, column) for wanted in (treated, control)]
        if (sides[0] & sides[1]).any():
            raise InputError("The treated and control regions must differ.")
        labels = [f"{column} {listing(ids[side].unique(), 4)}" for side in sides]
        plane, regions_crs = plane_for_regions(located, data_crs, polygons[sides[0] | sides[1]], regions_crs)
        a, b = (
            merged_area(plane.project_shapes(polygons[side], regions_crs), label)
            for side, label in zip(sides, labels, strict=True)
        )
        chosen, tolerance = tolerance is not None, border_tolerance(tolerance, plane, min(a.area, b.area))
        a, b = borders.separate(a, b, tolerance, plane.unit)
        line, left_out = borders.shared_border(a, b, tolerance, chosen=chosen)
        if line is None:
            raise borders.no_border(a, b, tolerance, plane.unit)
        notes = []
        if left_out > line.length / 200:
            notes.append(
                f"The border is the {line.length:,.5g} {plane.unit} where the outlines coincide exactly. Another "
                f"{left_out:,.4g} {plane.unit} run within {tolerance:.3g} "
                f"{plane.unit}; set tolerance (--tolerance) to add them."
            )
            warn(notes[0])

        points, rows = plane.project(located), RowFilter(len(table))
        rows.drop(np.isnan(located[:, 0]), "without coordinates")
        in_a, in_b = (shapely.intersects_xy(region, points) for region in (a, b))
        if not (in_a | in_b).any():
            raise nothing_inside(plane, located, a.union(b))
        on_line = shapely.intersects_xy(line.geometry.buffer(tolerance * 1e-5, quad_segs=1), points)
        rows.drop((in_a & in_b) | on_line, "on the border or in both regions")
        rows.drop(~(in_a | in_b), "outside both regions")
        require_both_sides(~in_a[rows.keep], labels)
        keep = rows.keep
        return cls(
            table[keep],
            points[keep],
            in_a[keep],
            plane,
            line,
            (a, b),
            (labels[0], labels[1]),
            rows.counts,
            tuple(notes),
            guessed,
            place_columns(table, x, y),
        )

    @classmethod
    def from_treatment(
        cls,
        data: TableLike,
        treatment: str,
        *,
        border: ShapesLike | None = None,
        x: str | None = None,
        y: str | None = None,
        crs: Any = None,
    ) -> "Design":
        """Take the sides from a column, and the border from a line or, without one, from the points.

        Args:
            data: The units: a GeoDataFrame, a table with coordinate columns, or a file of either.
            treatment: A column of 0/1, true/false or yes/no.
            border: Lines in any order, a polygon's outline, or a table of vertices in order. Without it, the
                border is the Voronoi edges between the two sides, within the hull of the units.
            x: The column of eastings or longitudes, if its name is not obvious.
            y: The column of northings or latitudes.
            crs: The CRS of those columns, or "planar" for plain x and y.
        """
        table = as_table(data)
        shapes, shapes_crs = (None, None) if border is None else as_shapes(border, "border")
        located, data_crs, guessed = locate(table, x, y, crs, shapes_crs)
        side, rows = columns.binary(table, treatment), RowFilter(len(table))
        rows.drop(np.isnan(located[:, 0]), "without coordinates")
        rows.drop(np.isnan(side), f"with {treatment} missing")
        rows.require_some()
        treated, labels = side[rows.keep] == 1, (f"{treatment} = 1", f"{treatment} = 0")
        require_both_sides(~treated, labels)
        plane = Plane.around(located[rows.keep], data_crs)
        points = plane.project(located[rows.keep])
        if shapes is None:
            warn(INFERRED_BORDER)
            line, notes = borders.border_between_points(points, treated), [INFERRED_BORDER]
        else:
            line, notes = _given_border(plane.project_shapes(shapes, shapes_crs), points, treated, plane), []
        notes.append("There are no region polygons, so the land and population averages use the hull of the units.")
        return cls(
            table[rows.keep],
            points,
            treated,
            plane,
            line,
            (),
            labels,
            rows.counts,
            tuple(notes),
            guessed,
            place_columns(table, x, y),
            find_column(table, treatment),
        )

    @property
    def _region(self) -> Array:
        return np.where(self._treated, 0, 1)

    @property
    def _borders(self) -> dict[tuple[int, int], Polyline]:
        return {(0, 1): self._line}

    @property
    def units(self) -> gpd.GeoDataFrame:
        """The units that were kept, with their side and their distance from the border."""
        distance = self._line.project(self._points)[1]
        return self._plane.frame({"treated": self._treated, "distance": distance}, self._points, self._table.index)

    @property
    def border(self) -> gpd.GeoDataFrame:
        """The parts of the border in order, with their lengths."""
        parts = parts_of(self._line.geometry, 1)
        geometry = shapely.transform(parts, self._plane.unproject)
        return gpd.GeoDataFrame({"length": shapely.length(parts)}, geometry=geometry, crs=self._plane.user)

    def __repr__(self) -> str:
        return (
            f"<Design: {self._treated.sum():,} treated ({self._labels[0]}), {np.sum(~self._treated):,} control "
            f"({self._labels[1]}), {sum(self._dropped.values()):,} dropped; "
            f"border of {self._line.length:,.5g} {self._plane.unit}>"
        )


def read_regions(regions: TableLike, column: str) -> tuple[pd.Series, Array, pyproj.CRS | None]:
    table = as_table(regions)
    if geometry_of(table) is None:
        raise InputError("There is no geometry in the regions. Use a GeoPackage, GeoJSON or shapefile.")
    if (ids := columns.identifiers(table[find_column(table, column)])).isna().all():
        raise InputError(f"Column {column!r} of the regions is empty. Name the column that identifies them.")
    return ids, *as_shapes(table, "regions")


def chosen_regions(ids: pd.Series, wanted: Any, column: str) -> Array:
    names = [columns.identifier(value) for value in (wanted if pd.api.types.is_list_like(wanted) else [wanted])]
    if not names or (unknown := [name for name in names if name not in set(ids.dropna())]):
        known = sorted(ids.dropna().unique(), key=lambda name: (len(name), name))
        raise InputError(
            f"No region has {column} = {listing(unknown if names else [wanted])}. It holds: {listing(known, 40)}."
        )
    return ids.isin(names).to_numpy()


def plane_for_regions(
    located: Array, data_crs: pyproj.CRS | None, polygons: Array, regions_crs: pyproj.CRS | None
) -> tuple[Plane, pyproj.CRS | None]:
    """A plane centred on the regions, which a stray unit cannot drag away, and the regions' CRS."""
    if data_crs is None:
        return Plane(), None
    Plane.require_possible(located[~np.isnan(located[:, 0])], data_crs)
    if regions_crs is None:
        warn(f"The regions have no CRS, so they were taken to share the units' ({data_crs.name}).")
        regions_crs = data_crs
    if not len(vertices := shapely.get_coordinates(polygons)):
        raise InputError("The chosen regions have no geometry.")
    Plane.require_possible(vertices, regions_crs)
    transformer = pyproj.Transformer.from_crs(regions_crs, data_crs, always_xy=True)
    return Plane.around(np.column_stack(transformer.transform(*vertices.T)), data_crs), regions_crs


def border_tolerance(given: float | None, plane: Plane, smaller_area: float) -> float:
    if given is None:
        return _TOLERANCE_METRES if plane.working else _TOLERANCE_SHARE * np.sqrt(smaller_area)
    if not np.issubdtype(type(given), np.number) or not 0 < given < np.inf:
        raise InputError(f"tolerance must be a number greater than 0, in {plane.unit}; got {given!r}.")
    return given


def nothing_inside(plane: Plane, located: Array, area: shapely.Geometry) -> InputError:
    if shapely.intersects_xy(area, plane.project(located[:, ::-1])).any():
        return InputError(
            "No unit lies in the regions, but some would with x and y swapped. Longitude is x and latitude is y."
        )
    return InputError("No unit lies in the regions. Check the CRS of both files (--crs), and the regions' ids.")


def require_both_sides(region: Array, labels: Any) -> None:
    """`region` is each unit's position in `labels`."""
    for count, label in zip(np.bincount(region, minlength=len(labels)), labels, strict=True):
        if count < 2:
            raise InputError(
                f"There {'is one usable unit' if count else 'are no usable units'} on the side of {label}, and a "
                "jump needs several on each. Check the sides, any filter, and missing values."
            )


def _given_border(shapes: Array, points: Array, treated: Array, plane: Plane) -> Polyline:
    polygons = parts_of(shapely.make_valid(parts_of(shapes, 2)), 2)
    if len(parts_of(shapely.union_all(polygons), 2)) < len(polygons):
        raise InputError(
            "The border was given as polygons that adjoin, and not all of their outlines can be it. Pass them as "
            "regions (--regions), or pass only the line, or only the treated side as one polygon."
        )
    pieces = np.concatenate([parts_of(shapes, 1), parts_of(shapely.boundary(polygons), 1)])
    if not shapely.length(pieces).sum() > 0:
        raise InputError("The border has no length. It must be made of lines, or be a polygon's outline.")
    line, hull = Polyline.from_pieces(pieces), hull_of(points)
    if (gap := line.geometry.distance(hull)) > hull.length / 2:
        raise InputError(
            f"The border is {gap:,.4g} {plane.unit} from the units. Check that both have the right CRS (--crs), "
            "and that x and y are not swapped in one of them."
        )
    if (share := borders.share_divided(line, points, treated)) < 0.25:
        warn(
            f"The border runs between only {share:.0%} of the closest pairs of a treated and a control unit. Unless "
            "it is meant to be one stretch of the line between them, check it, its CRS, and the treatment column."
        )
    return line
