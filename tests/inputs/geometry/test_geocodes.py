"""Points that stand for "not found"."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import spatialcausal as sc
from spatialcausal import border, confounding, regression
from spatialcausal.inputs.geometry.geocodes import doubtful_geocodes, failed_geocodes

CITY = ([-87.8, 41.7], [-87.6, 42.0])
UTM = ([440_000, 4_620_000], [450_000, 4_650_000])


def scattered(corners, *extra):
    return np.vstack([np.random.default_rng(0).uniform(*corners, (100, 2)), *extra])


@pytest.mark.parametrize(
    ("corners", "crs", "point"),
    [
        (CITY, 4326, (0, 0)),
        (CITY, None, (0, 0)),
        (CITY, 4326, (0, 41.8)),
        (CITY, 4326, (-87.7, 0)),
        (CITY, 4326, (-9999, -9999)),
        (CITY, 4326, (-87.7, -999)),
        (CITY, 4326, (-99, -99)),
        (([-123, 26], [-68, 48]), 4326, (0, 0)),
        (([-9, 37], [30, 62]), 4326, (0, 0)),
        (UTM, 32616, (0, 0)),
        (UTM, None, (0, 4_630_000)),
        (UTM, 32616, (-9999, -9999)),
        (([0, 0], [1000, 1000]), None, (-9999, 500)),
    ],
)
def test_a_placeholder_far_from_the_rest_has_failed(corners, crs, point):
    failed = failed_geocodes(scattered(corners, point, point), crs and pyproj.CRS(crs))
    assert np.flatnonzero(failed).tolist() == [100, 101]


@pytest.mark.parametrize(
    ("corners", "crs", "point"),
    [
        (([0, 0], [1000, 1000]), None, (0, 0)),
        (([0, 0], [1000, 1000]), None, (999, 99)),
        (([0, 0], [1000, 1000]), None, (5000, 0)),
        (([-3, -3], [3, 3]), 4326, (0, 0)),
        (([-180, -60], [180, 70]), 4326, (0, 0)),
        (([-0.3, 51.4], [-0.2, 51.5]), 4326, (0, 51.48)),
        (([-100, 19], [-98, 20]), 4326, (-99, 19.4)),
    ],
)
def test_a_plausible_point_is_kept_in_silence(corners, crs, point):
    points, crs = scattered(corners, point), crs and pyproj.CRS(crs)
    assert not failed_geocodes(points, crs).any() and not doubtful_geocodes(points, crs).any()


def test_a_transect_along_an_axis_is_kept():
    transects = np.array([(x, y) for x in (0.0, 1000.0) for y in range(1, 50)])
    assert not failed_geocodes(transects, None).any()


def test_an_origin_that_may_be_real_is_kept_with_a_warning():
    table = pd.DataFrame(scattered(([1000, 1000], [2000, 2000]), (0, 0)), columns=["x", "y"]).assign(t=1)
    with pytest.warns(sc.InputWarning, match="row 100.*used as it is"):
        assert regression.Design(table, "t").units.geometry.notna().all()


@pytest.mark.parametrize("form", ["columns", "points", "projected afterwards"])
def test_every_design_leaves_out_failed_geocodes_and_counts_them(form):
    points = scattered(CITY, (0, 0), (0, 0) if form == "projected afterwards" else (-9999, -9999))
    table = pd.DataFrame({"lon": points[:, 0], "lat": points[:, 1], "t": points[:, 1] > 41.85})
    if form != "columns":
        table = gpd.GeoDataFrame(table[["t"]], geometry=shapely.points(points), crs=4326)
    if form == "projected afterwards":
        table = table.to_crs(5070)
    design, clean = (border.Design.from_treatment(rows, "t") for rows in (table, table[:100]))
    assert "2 dropped" in repr(design)
    pd.testing.assert_frame_equal(design.units, clean.units)
    for other in (regression.Design, confounding.Design):
        with pytest.warns(sc.InputWarning, match="Failed geocodes.*2 in all, on rows 100, 101"):
            assert np.flatnonzero(other(table, "t").units.geometry.isna()).tolist() == [100, 101]
