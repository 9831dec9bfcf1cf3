"""The same polygon in several rows."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import spatialcausal as sc
from spatialcausal.inputs.graphs.repeats import repeated_polygons


def test_copies_are_found_however_they_are_written():
    square = shapely.box(0, 0, 100, 100)
    copies = [square, square.reverse(), shapely.MultiPolygon([square]), shapely.box(0, 0.001, 100, 100)]
    halves = [shapely.Polygon([(0, 0), (100, 0), (100, 100)]), shapely.Polygon([(0, 0), (0, 100), (100, 100)])]
    others = [*halves, shapely.box(100, 0, 200, 100), None, None, shapely.Point(0, 0), shapely.Point(0, 0)]
    assert np.flatnonzero(repeated_polygons(np.array([square, *copies, *others]))).tolist() == [1, 2, 3, 4]
    assert not repeated_polygons(shapely.points(np.zeros((3, 2)))).any()


def test_a_panel_of_polygons_is_refused_by_the_models_that_need_a_graph():
    cells = [shapely.box(i, j, i + 1, j + 1) for i in range(4) for j in range(4)]
    areas = gpd.GeoDataFrame({"z": [0, 1] * 8, "y": np.arange(16.0) ** 0.5}, geometry=cells)
    panel = pd.concat([areas, areas.assign(y=areas["y"] + 1)], ignore_index=True)
    message = "Polygons repeat: 32 rows hold only 16 different ones.*one row for each area"
    with pytest.raises(sc.InputError, match=message):
        sc.confounding.Design(panel, "z")
    with pytest.raises(sc.InputError, match=message):
        sc.regression.icar("y ~ 1", sc.regression.Design(panel, "z", crs="planar"))
