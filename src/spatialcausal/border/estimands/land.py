"""A grid over the land near a border."""

import numpy as np
import shapely

from spatialcausal.arrays import Array
from spatialcausal.border.one_border import OneBorder
from spatialcausal.errors import InputError
from spatialcausal.inputs.geometry.polyline import Polyline
from spatialcausal.inputs.geometry.shapes import ShapesLike, as_shapes, merged_area

_GRID_POINTS = 6000  # on the land, by default
_USUAL_MOST_CELLS = 2e6  # in the land's bounding box
_MOST_CELLS = 2e7


def land_grid(border: OneBorder, within: float, mask: ShapesLike | None, step: float | None) -> Array:
    """Points (s by 2) that cover the land within about that distance of the border, `step` apart."""
    if border.land.area == 0:  # units on one line have a hull with no inside
        return border.points
    area = _near_land(border, within, mask)
    origin, rotation = _frame(border.line)
    corners = (shapely.get_coordinates(area) - origin) @ rotation
    box_area = np.prod(np.ptp(corners, axis=0))
    step = step or np.sqrt(max(area.area / _GRID_POINTS, box_area / _USUAL_MOST_CELLS))
    if box_area / step**2 > _MOST_CELLS:
        least = np.sqrt(box_area / _MOST_CELLS)
        raise InputError(f"grid_step {step:g} gives over 20 million points. Use at least {least:.3g}.")
    low = np.floor(corners.min(axis=0) / step)
    high = np.ceil(corners.max(axis=0) / step)
    cells = np.mgrid[low[0] : high[0], low[1] : high[1]].reshape(2, -1).T
    grid = origin + (cells + 0.5) * step @ rotation.T
    return grid[shapely.contains_xy(area, grid)]


def _near_land(border: OneBorder, within: float, mask: ShapesLike | None) -> shapely.Geometry:
    """Only a first cut, made a little wide: the exact distance is tested afterwards."""
    area = border.land
    if mask is not None:
        area = area.intersection(merged_area(border.plane.project_shapes(*as_shapes(mask, "mask")), "The mask"))
    if within < border.land.length:
        # Buffering each segment alone avoids GEOS's cubic cost on a line that keeps doubling back.
        segments = Polyline(border.line.geometry.simplify(within / 100)).segments
        area = area.intersection(shapely.union_all(shapely.buffer(segments, 1.03 * within, quad_segs=4)))
    if area.area == 0:
        raise InputError(
            f"No land lies within {within:,.4g} {border.plane.unit} of the border. Raise within, or check the mask."
        )
    return area


def _frame(line: Polyline) -> tuple[Array, Array]:
    """An origin and a rotation tied to the border, not to the axes, so that the grid turns and moves with the map."""
    origin, middle = line.at(np.array([0, line.length / 2]))
    length = np.linalg.norm(middle - origin)
    if length == 0:
        return origin, np.eye(2)
    cos, sin = (middle - origin) / length
    return origin, np.array([[cos, -sin], [sin, cos]])
