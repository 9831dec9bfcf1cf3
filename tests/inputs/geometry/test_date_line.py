"""Shapes across the 180th meridian, and longitudes from 0 to 360."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from shapely import box

from spatialcausal import border, confounding
from spatialcausal.inputs.geometry.date_line import centres, crosses_date_line
from spatialcausal.inputs.geometry.places import Places
from spatialcausal.inputs.geometry.plane import Plane

pytestmark = pytest.mark.filterwarnings("error::spatialcausal.InputWarning")

DEGREES = pyproj.CRS(4326)
GEOD = pyproj.Geod(ellps="WGS84")


def across(south, north, form):
    """From 179.5° E to 178.5° W."""
    if form == "cut":
        return shapely.MultiPolygon([box(179.5, south, 180, north), box(-180, south, -178.5, north)])
    return box(179.5, south, 181.5 if form == "to 360" else -178.5, north)


forms = pytest.mark.parametrize("form", ["cut", "straight across", "to 360"])


@forms
def test_centre_area_and_neighbours(form):
    east = box(181.5, -17, 182.5, -16) if form == "to 360" else box(-178.5, -17, -177.5, -16)
    shapes = [box(177.5, -17, 178.5, -16), box(178.5, -17, 179.5, -16), across(-17, -16, form), east]
    areas = gpd.GeoDataFrame({"z": np.arange(4.0)}, geometry=shapes, crs=4326)
    places = Places.of(areas)
    assert places.plane.unproject(places.points)[2] == pytest.approx([180.5 if form == "to 360" else -179.5, -16.5])
    drawn = places.plane.project_shapes(places.shapes)
    assert drawn[2].area == pytest.approx(2 * drawn[1].area, rel=1e-3)
    units = confounding.Design(areas, "z").units
    assert units["neighbors"].tolist() == [1, 2, 2, 1] and units.geometry.tolist() == shapes
    assert Plane.from_stored(places.plane.stored()).west == places.plane.west


def test_a_cut_polygon_in_web_mercator():
    projected = gpd.GeoSeries([across(-17, -16, "cut")], crs=4326).to_crs(3857)
    centre = gpd.GeoSeries(shapely.points(centres(projected.to_numpy(), projected.crs)), crs=3857)
    assert centre.to_crs(4326).get_coordinates().to_numpy()[0] == pytest.approx([-179.5, -16.5])


def test_longitudes_to_360_start_again_at_greenwich():
    assert centres(np.array([box(359, 50, 0.5, 51)]), DEGREES)[0] == pytest.approx([359.75, 50.5])


def test_wide_shapes_do_not_cross():
    shapes = np.array([box(-180, -90, 180, -60), box(-100, 0, 100, 10), box(170, 0, 180, 1), None, across(0, 1, "cut")])
    assert crosses_date_line(shapes, DEGREES).tolist() == [False, False, False, False, True]
    assert not crosses_date_line(shapes, None).any()


@forms
def test_regions_and_lines_across_the_line(form):
    lon, lat = np.random.default_rng(0).uniform([179.5, -1], [181.5, 1], (60, 2)).T
    if form != "to 360":
        lon = np.where(lon > 180, lon - 360, lon)
    table = pd.DataFrame({"lon": lon, "lat": lat, "t": lat > 0})
    regions = gpd.GeoDataFrame({"name": ["n", "s"]}, geometry=[across(0, 1, form), across(-1, 0, form)], crs=4326)
    pieces = [[(179.5, 0), (181.5 if form == "to 360" else -178.5, 0)]]
    if form == "cut":
        pieces = [[(179.5, 0), (180, 0)], [(-180, 0), (-178.5, 0)]]
    for design in (
        border.Design.from_regions(table, regions, column="name", treated="n", control="s"),
        border.Design.from_treatment(table, "t", border=shapely.MultiLineString(pieces)),
    ):
        assert design.units["treated"].tolist() == table["t"].tolist()
        assert design.units.geometry.x.to_numpy() == pytest.approx(lon)
        assert design.border["length"].tolist() == pytest.approx([GEOD.line_length([0, 2], [0, 0])], rel=1e-3)
        assert design.border.geometry[0].length == pytest.approx(2)  # degrees, so it is not drawn round the world
    assert border.Regions(table, regions, column="name").units["region"].eq("n").tolist() == table["t"].tolist()
