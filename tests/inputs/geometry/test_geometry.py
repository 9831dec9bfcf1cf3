"""Each kind of geometry that people bring."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from questions import (
    UTM,
    clean_answer,
    estimate,
    every_question,
    model,
    on_earth,
    questions_of_distance,
    quick_fit,
    record,
    towns,
)
from samples import LINE, border_design, fixed_fit, houses, lates, regions
from scipy.spatial.distance import cdist, pdist
from shapely import box

import spatialcausal as sc
from spatialcausal import border


def between(north, south, **options):
    """A design in metres, from two shapes."""
    shapes = gpd.GeoDataFrame({"name": ["north", "south"]}, geometry=[north, south], crs=UTM)
    return border_design(houses(), shapes, crs=UTM, **options)


def length(design):
    return design.border["length"].sum()


@pytest.fixture(scope="module")
def expected():
    return lates(fixed_fit())


def distances(built):
    return pdist(record(built).data["location"].values)


def in_degrees():
    units = on_earth()[0].to_crs(4326)
    return pd.DataFrame(units.drop(columns="geometry")).assign(Longitude=units.geometry.x, Latitude=units.geometry.y)


# UTM's own metres are 0.04% short here, which sets the tolerance of these tests.
GROUND = pytest.approx(pdist(towns()[["x", "y"]]), rel=1e-3)


@every_question
@pytest.mark.parametrize("crs", [4326, 2263, 3857], ids=["degrees", "feet", "Web Mercator"])
def test_any_crs_is_measured_in_ground_metres(question, crs):
    units = on_earth()[0].to_crs(crs)
    built = model(question, units)
    assert distances(built) == GROUND
    if question != "confounding":  # whose answer does not depend on distance
        weights = getattr(sc, question).unit_weights(quick_fit(built))
        assert weights.crs == crs and weights.to_crs(UTM).distance(units.to_crs(UTM)).max() < 0.01
        assert estimate(built) == pytest.approx(clean_answer(question), rel=1e-3)


@every_question
def test_longitude_and_latitude_columns_are_recognised(question):
    assert distances(model(question, in_degrees())) == GROUND


@every_question
@pytest.mark.parametrize(
    "corners", [(-123, 26, -68, 48), (-9, 37, 30, 62), (165, -47, 185, -15)], ids=["USA", "Europe", "date line"]
)
def test_a_continent_is_measured_within_two_percent(question, corners):
    table, (west, south, east, north) = towns(), corners
    lon = (west + table.pop("x") / 1000 * (east - west) + 180) % 360 - 180
    lat = south + table.pop("y") / 1000 * (north - south)
    i, j = np.triu_indices(36, 1)
    geodesics = pyproj.Geod(ellps="WGS84").inv(lon[i], lat[i], lon[j], lat[j])[2]
    assert distances(model(question, table.assign(lon=lon, lat=lat))) == pytest.approx(geodesics, rel=0.02)


@pytest.mark.parametrize(("units_crs", "shapes_crs"), [(4326, 4326), (4326, 2263), (3857, UTM), (2263, 4326)])
def test_points_and_shapes_in_different_crss(units_crs, shapes_crs):
    units, shapes = on_earth()
    units, line = units.to_crs(units_crs), gpd.GeoSeries([shapes.intersection_all()], crs=UTM)
    planar = pytest.approx(estimate(model("border", towns(), shapes=regions())), rel=1e-3)
    assert estimate(model("border", units, shapes=shapes.to_crs(shapes_crs))) == planar
    assert estimate(model("border", units, border=line.to_crs(shapes_crs))) == planar


@every_question
def test_degrees_without_a_crs_are_pointed_out(question):
    table = in_degrees().rename(columns={"Longitude": "x", "Latitude": "y"})
    with pytest.warns(sc.InputWarning, match="look like degrees.*EPSG:4326"):
        model(question, table)
    assert distances(model(question, table, crs=4326)) == GROUND


@every_question
def test_swapped_longitude_and_latitude_are_pointed_out(question):
    table = in_degrees()
    with pytest.raises(sc.InputError, match="swapped: x should be 'Longitude'"):
        model(question, table, x="Latitude", y="Longitude")
    with pytest.raises(sc.InputError, match="look swapped"):
        model(question, table.assign(Longitude=table["Latitude"], Latitude=table["Longitude"] - 40))
    with pytest.warns(sc.InputWarning, match="Antarctica.*swapped"):
        model(question, table.assign(Longitude=table["Latitude"], Latitude=table["Longitude"]))


def test_regions_reveal_a_swap():
    table = in_degrees().rename(columns={"Longitude": "Latitude", "Latitude": "Longitude"})
    with pytest.raises(sc.InputError, match="would with x and y swapped"):
        border_design(table, on_earth()[1])


@pytest.mark.parametrize("gap", [0, 0.001, -0.001, 5, -5])
def test_slivers_and_unshared_vertices_still_give_the_border(gap):
    south = shapely.segmentize(box(0, 0, 1000, 500), 37)
    design = between(box(0, 500 + gap, 1000, 1000), south)
    assert length(design) == pytest.approx(1000, abs=1.5 + 2 * max(-gap, 0))  # an overlap blurs each end
    assert design.border.get_coordinates()["y"].to_numpy() == pytest.approx(500 + gap / 2, abs=0.6)


def test_the_tolerance_can_be_narrowed():
    with pytest.raises(sc.InputError, match="5 m apart"):
        between(box(0, 505, 1000, 1000), box(0, 0, 1000, 500), tolerance=1)


def test_a_river_needs_a_tolerance_and_then_gives_its_midline():
    banks = box(0, 530, 1000, 1000), box(0, 0, 1000, 470)
    with pytest.raises(sc.InputError, match=r"60 m apart.*--tolerance"):
        between(*banks)
    assert (
        between(*banks, tolerance=70).border.geometry[0].hausdorff_distance(shapely.LineString([(0, 500), (1000, 500)]))
        < 1
    )


@pytest.mark.parametrize(
    ("north", "south", "message"),
    [
        (box(500, 500, 1000, 1000), box(0, 0, 500, 500), "only at a point.*--tolerance"),
        (box(0, 5500, 1000, 6000), box(0, 0, 1000, 500), "5,000 m apart.*--tolerance"),
        (box(0, 400, 1000, 1000), box(0, 0, 1000, 600), "overlap in a strip up to 200 m"),
        (box(0, 1000, 1000, 2000), box(0, 0, 1000, 1000), "no usable units on the side of name north"),
    ],
)
def test_regions_without_a_usable_border(north, south, message):
    with pytest.raises(sc.InputError, match=message):
        between(north, south)


def test_a_bow_tie_is_repaired():
    bow_tie = shapely.Polygon([(0, 500), (1000, 500), (0, 1000), (1000, 1000)])
    design, (x, y) = between(bow_tie, box(0, 0, 1000, 500)), houses()[["x", "y"]].to_numpy().T
    assert length(design) == pytest.approx(1000)
    assert design.units["treated"].sum() == np.sum((y > 500) & (np.abs(x - 500) < 2 * np.abs(y - 750)))


def test_a_region_in_several_rows_is_merged():
    halves = gpd.GeoDataFrame(
        {"name": ["north", "north", "south"]},
        geometry=[box(0, 500, 300, 1000), box(300, 500, 1000, 1000), box(0, 0, 1000, 500)],
    )
    design = border_design(shapes=halves)
    assert design.border["length"].tolist() == pytest.approx([1000])
    assert design.units["treated"].tolist() == (houses()["y"] > 500).tolist()


@pytest.mark.parametrize("has_hole", [True, False])
def test_one_region_inside_the_other_has_a_closed_border(has_hole):
    enclave, whole = box(200, 300, 800, 700), box(0, 0, 1000, 1000)
    outer = whole.difference(enclave) if has_hole else whole
    design, inside = between(enclave, outer), shapely.contains_xy(enclave, houses()[["x", "y"]].to_numpy())
    assert length(design) == pytest.approx(2000) and design.units["treated"].tolist() == inside.tolist()
    sentinels = border.cliff_summary(fixed_fit(design, draws=4)).geometry.to_numpy()
    along = np.sort(shapely.line_locate_point(enclave.exterior, sentinels))
    assert np.diff(along, append=along[0] + 2000) == pytest.approx(np.full(100, 20))
    many = border.Regions(houses(), regions().set_geometry([enclave, outer]), column="name")
    assert (many.units["region"] == "north").tolist() == inside.tolist()


def test_a_border_in_hundreds_of_shuffled_pieces(expected):
    vertices, rng = shapely.get_coordinates(LINE.segmentize(3)), np.random.default_rng(0)
    pieces = [shapely.LineString(rng.permutation(vertices[i : i + 2])) for i in rng.permutation(len(vertices) - 1)]
    idata = fixed_fit(border.Design.from_treatment(houses(), "north", border=gpd.GeoSeries(pieces)))
    along = shapely.line_locate_point(LINE, border.cliff_summary(idata).geometry.to_numpy())
    assert np.abs(np.diff(along)) == pytest.approx(np.full(99, LINE.length / 100))
    assert lates(idata)[:4] == pytest.approx(expected[:4], abs=1e-6)


def test_units_outside_or_on_the_border_are_dropped_and_counted(expected):
    extra = houses().iloc[:4].assign(x=[400, 200, 5000, np.nan], y=[560, 530, 0, 1])
    table = pd.concat([houses(), extra])
    before = table.copy()
    with pytest.warns(
        sc.InputWarning,
        match="Dropped 4 rows: 1 without coordinates; 2 on the border or in both regions; 1 outside",
    ):
        assert lates(fixed_fit(border_design(table))) == pytest.approx(expected)
    pd.testing.assert_frame_equal(table, before)


def test_an_inferred_border_is_equidistant_from_the_two_sides():
    with pytest.warns(sc.InputWarning, match="inferred"):
        design = border.Design.from_treatment(houses(), "north")
    vertices = shapely.points(design.border.get_coordinates().to_numpy())
    north, south = (design.units.query(side).union_all() for side in ("treated", "not treated"))
    assert shapely.distance(vertices, north) == pytest.approx(shapely.distance(vertices, south))
    assert 900 < length(design) < 1600


def test_a_line_that_cannot_be_the_border_is_pointed_out(recwarn):
    border.Design.from_treatment(houses(), "north", border=LINE)
    assert not recwarn.list
    with pytest.warns(sc.InputWarning, match="runs between only"):
        border.Design.from_treatment(houses(), "north", border=shapely.LineString([(500, 0), (500, 1000)]))
    with pytest.raises(sc.InputError, match=r"polygons that adjoin.*--regions"):
        border.Design.from_treatment(houses(), "north", border=regions())


def test_a_table_of_vertices_is_the_border_only_in_order(recwarn):
    vertices = pd.DataFrame(LINE.segmentize(100).coords, columns=["x", "y"])
    assert length(border.Design.from_treatment(houses(), "north", border=vertices)) == pytest.approx(LINE.length)
    assert not recwarn.list
    for disordered in (vertices.sort_values("y"), vertices.sample(frac=1, random_state=0)):
        with pytest.warns(sc.InputWarning, match="Sort them along the border"):
            border.Design.from_treatment(houses(), "north", border=disordered)


def at_villages():
    table = houses(70).sample(1500, replace=True, random_state=0).reset_index(drop=True)
    return table.assign(price=table["price"] + np.random.default_rng(0).normal(0, 0.3, 1500))


def test_many_units_at_few_villages_give_generalised_least_squares():
    table, theta = at_villages(), {"lengthscale": 400, "sigma_spatial": 0.5, "sigma_noise": 0.3}
    means = table.groupby(["x", "y"], as_index=False).agg(z=("north", "mean"), price=("price", "mean"), n=("x", "size"))
    covariance = 0.25 * np.exp(-cdist(*[means[["x", "y"]]] * 2) / 400) + np.diag(0.09 / means["n"])
    design = np.column_stack([np.ones(70), means["z"]])
    variance = np.linalg.inv(design.T @ (solved := np.linalg.solve(covariance, design)))
    expected = pytest.approx([(variance @ solved.T @ means["price"])[1], variance[1, 1] ** 0.5], rel=1e-5)
    options = {"priors": theta, "kernel": "matern12"}
    assert estimate(sc.regression.gp("price ~ 1", sc.regression.Design(table, "north"), **options)) == expected
    assert estimate(border.one_gp("price ~ 1", border.Design.from_treatment(table, "north"), **options)) == expected


def test_units_at_one_address_share_its_neighbours():
    table = at_villages()[:200]
    edges = record(sc.regression.icar("price ~ 1", sc.regression.Design(table, "north"))).data["edges"].values
    linked = np.eye(200, dtype=bool)
    linked[*edges.T] = linked[*edges.T[::-1]] = True
    first, second = np.nonzero(cdist(*[table[["x", "y"]]] * 2) == 0)
    assert len(first) > 200 and np.array_equal(linked[first], linked[second])


def test_500_sentinels_with_the_smoothest_kernel():
    coarse, fine = (fixed_fit(kernel="se", sentinels=count, draws=4) for count in (100, 500))
    assert lates(fine)[:, :2] == pytest.approx(lates(coarse)[:, :2], abs=2e-3)
    # The cliff's covariance is singular, so weights that are not regularised run into the millions.
    assert border.border_weights(fine)["weight"].abs().max() < 10
    assert border.sharp_test(fine, simulations=199)["p_value"] == pytest.approx(1 / 200)


@questions_of_distance
def test_no_units_on_one_side(question):
    with pytest.raises(sc.InputError, match=r"no usable units on the side of north = 0|north is 1 for every"):
        model(question, towns().query("north == 1"))


def test_no_units_near_the_border_gives_the_distance():
    table = houses(400).query("north == 0 or y > 850")
    gap = LINE.distance(shapely.multipoints(table.query("north == 1")[["x", "y"]].to_numpy()))
    with pytest.warns(sc.InputWarning, match=f"name north is {gap:.4g} map units from the border"):
        model("border", table, shapes=regions())
