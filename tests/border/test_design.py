import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from samples import LINE, border_design, fixed_fit, houses, lates, regions
from shapely import box

import spatialcausal as sc
from spatialcausal import border

UTM = "EPSG:32618"
ORIGIN = 500_000, 4_500_000


def on_earth():
    table = houses()
    points = gpd.GeoSeries.from_xy(table.pop("x"), table.pop("y"), crs=UTM).translate(*ORIGIN)
    return gpd.GeoDataFrame(table, geometry=points), regions(UTM).assign(geometry=regions(UTM).translate(*ORIGIN))


def between(north, south, **options):
    """A design in metres, from two shapes."""
    shapes = gpd.GeoDataFrame({"name": ["north", "south"]}, geometry=[north, south], crs=UTM)
    return border_design(houses(), shapes, crs=UTM, **options)


def length(design):
    return design.border["length"].sum()


@pytest.fixture(scope="module")
def expected():
    return lates(fixed_fit())


@pytest.mark.parametrize(
    ("units_crs", "regions_crs"), [(4326, 4326), (2263, 2263), (3857, 3857), (4326, 2263), (3857, UTM)]
)
def test_any_crs_gives_the_planar_answer(expected, units_crs, regions_crs):
    units, shapes = on_earth()
    idata = fixed_fit(border_design(units.to_crs(units_crs), shapes.to_crs(regions_crs)))
    assert lates(idata) == pytest.approx(expected, abs=1e-3)
    weights = border.unit_weights(idata)
    assert weights.crs == units_crs
    assert weights.to_crs(UTM).distance(units).max() < 0.01


def test_longitude_and_latitude_columns_are_recognised_and_swaps_are_named(expected):
    units, shapes = on_earth()
    degrees = units.to_crs(4326).geometry
    table = pd.DataFrame(units.drop(columns="geometry")).assign(Longitude=degrees.x, Latitude=degrees.y)
    assert lates(fixed_fit(border_design(table, shapes))) == pytest.approx(expected, abs=1e-3)
    with pytest.raises(sc.InputError, match="swapped"):
        border_design(table.assign(Longitude=degrees.y, Latitude=degrees.x), shapes)
    with pytest.raises(sc.InputError, match="swapped"):
        border_design(table, shapes, x="Latitude", y="Longitude")
    with pytest.warns(sc.InputWarning, match="look like degrees"):
        border.Design.from_treatment(table.rename(columns={"Longitude": "x", "Latitude": "y"}), "north")


@pytest.mark.parametrize("gap", [0, 0.001, -0.001, 5, -5])
def test_slivers_and_unshared_vertices_still_give_the_border(gap):
    south = shapely.segmentize(box(0, 0, 1000, 500), 37)
    design = between(box(0, 500 + gap, 1000, 1000), south)
    assert length(design) == pytest.approx(1000, abs=1.5 + 2 * max(-gap, 0))  # an overlap blurs each end
    assert design.border.get_coordinates()["y"].to_numpy() == pytest.approx(500 + gap / 2, abs=0.6)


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
        (box(500, 500, 1000, 1000), box(0, 0, 500, 500), "only at a point"),
        (box(0, 400, 1000, 1000), box(0, 0, 1000, 600), "overlap in a strip up to 200 m"),
        (box(0, 1000, 1000, 2000), box(0, 0, 1000, 1000), "no usable units on the side of name north"),
    ],
)
def test_regions_without_a_usable_border(north, south, message):
    with pytest.raises(sc.InputError, match=message):
        between(north, south)


def test_bow_ties_split_regions_and_enclaves():
    bow_tie = shapely.Polygon([(0, 500), (1000, 500), (0, 1000), (1000, 1000)])
    assert length(between(bow_tie, box(0, 0, 1000, 500))) == pytest.approx(1000)
    halves = gpd.GeoDataFrame(
        {"name": ["north", "north", "south"]},
        geometry=[box(0, 500, 300, 1000), box(300, 500, 1000, 1000), box(0, 0, 1000, 500)],
    )
    assert length(border_design(shapes=halves)) == pytest.approx(1000)
    enclave, whole = box(200, 300, 800, 700), box(0, 0, 1000, 1000)
    for outer in (whole, whole.difference(enclave)):
        design = between(enclave, outer)
        assert length(design) == pytest.approx(2000)
        assert design.units["treated"].sum() == shapely.contains_xy(enclave, houses()[["x", "y"]].to_numpy()).sum()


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


@given(seed=st.integers(0, 10_000), jitter=st.sampled_from([0, 0.001, 2]))
def test_random_borders_are_the_same_from_either_side(seed, jitter):
    rng = np.random.default_rng(seed)
    line = np.column_stack([np.linspace(0, 1000, 9), rng.uniform(400, 600, 9)])
    north = shapely.Polygon([*line, (1000, 1000), (0, 1000)])
    south = shapely.Polygon([*(line + [0, 1] * rng.uniform(-jitter, jitter, (9, 1))), (1000, 0), (0, 0)])
    one, other = between(north, south).border.union_all(), between(south, north).border.union_all()
    assert one.equals(other)
    assert one.hausdorff_distance(shapely.LineString(line)) < 2 * jitter + 1
    assert one.length == pytest.approx(shapely.LineString(line).length, rel=0.02)
