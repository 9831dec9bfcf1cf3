"""Which columns are taken for coordinates by their names."""

import numpy as np
import pandas as pd
import pytest

import spatialcausal as sc
from spatialcausal import border, confounding, regression
from spatialcausal.inputs.geometry.names import coordinate_columns


def table(*labels, low=1000, high=9000):
    values = np.random.default_rng(0).uniform(low, high, (30, len(labels)))
    return pd.DataFrame(values, columns=list(labels)).assign(t=np.arange(30) % 2)


@pytest.mark.parametrize(
    "labels",
    [
        ("X", "Y"),
        ("POINT_X", "POINT_Y"),
        ("coord_x", "coord_y"),
        ("coords.x", "coords.y"),
        ("utm18n_x", "utm18n_y"),
        ("tract_centroid_x", "tract_centroid_y"),
        ("state plane x", "state plane y"),
        ("Fac.Longitude", "Fac.Latitude"),
        ("school_lon", "school_lat"),
        ("home_easting", "home_northing"),
        ("coord_x", "coord_y", "pop_x", "pop_y"),
        ("lon", "lat", "income_lat", "x", "y"),
    ],
)
def test_plainly_spatial_names_are_found(labels):
    assert coordinate_columns(table(*labels)) == labels[:2]


@pytest.mark.parametrize(
    "labels",
    [
        ("pop_x", "pop_y"),
        ("pop.x", "pop.y"),
        ("x", "pop_y"),
        ("dew_point_x", "dew_point_y"),
        ("dist_centroid_x", "dist_centroid_y"),
        ("utm_zone_x", "utm_zone_y"),
        ("lon_x", "lon_y"),
        ("lon_x", "lat_x", "lon_y", "lat_y"),
        ("site_x", "site_y", "pop_x", "pop_y"),
        ("income_long", "income_lat"),
        ("hours_long", "share_lat"),
        ("home_lon", "work_lat"),
        ("home_lon", "home_lat", "work_lon", "work_lat"),
    ],
)
def test_other_names_are_never_guessed(labels):
    data = table(*labels)
    with pytest.raises(sc.InputError, match="Name the coordinate columns"):
        border.Design.from_treatment(data, "t", crs="planar")
    for design in (regression.Design, confounding.Design):
        assert "geometry" not in design(data, "t", crs="planar").units


def test_long_is_a_longitude_when_it_holds_degrees():
    assert coordinate_columns(table("mean_long", "mean_lat", low=10, high=50)) == ("mean_long", "mean_lat")


def test_copies_left_by_a_merge_are_not_coordinates():
    data = table("site_x")
    assert coordinate_columns(data.assign(site_y=data["site_x"])) is None


def test_designs_know_the_columns_that_have_a_role():
    data = table("east", "north", "fips", "zone", "rooms")
    named = {"x": "East", "y": "north", "crs": "planar"}
    assert regression.Design(data, "t", id="fips", group="zone", **named)._role_columns == tuple(data.columns[:4])
    assert confounding.Design(data, "t", id="fips", **named)._role_columns == ("east", "north", "fips")
    design = border.Design.from_treatment(data, "T", **named)
    assert (design._role_columns, design._treatment_column) == (("east", "north"), "t")
