"""What must hold for any polygons and any graph."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from questions import IDS, UTM, estimate, model, quick_fit, towns
from samples import border_design, houses, lates
from shapely import affinity

import spatialcausal as sc
from spatialcausal.inputs.geometry import voronoi

seeds = st.integers(0, 10_000)
SQUARE = shapely.box(0, 0, 1000, 1000)


def named(north, south, crs=None):
    return gpd.GeoDataFrame({"name": ["north", "south"]}, geometry=[north, south], crs=crs)


def cells(points):
    found = shapely.voronoi_polygons(shapely.multipoints(points), extend_to=SQUARE, ordered=True)
    return shapely.intersection(shapely.get_parts(found), SQUARE)


def random_regions(seed):
    """Random cells, dealt to two sides: regions with several parts, holes, and corners that touch."""
    rng = np.random.default_rng(seed)
    pieces = shapely.set_precision(cells(rng.uniform(0, 1000, (10, 2))), 1e-6)
    return named(shapely.union_all(pieces[:5]), shapely.union_all(pieces[5:]))


@given(seed=seeds, jitter=st.sampled_from([0, 0.001, 2]))
def test_a_badly_drawn_border_is_the_same_from_either_side(seed, jitter):
    rng = np.random.default_rng(seed)
    line = np.column_stack([np.linspace(0, 1000, 9), rng.uniform(400, 600, 9)])
    north = shapely.Polygon([*line, (1000, 1000), (0, 1000)])
    south = shapely.Polygon([*(line + [0, 1] * rng.uniform(-jitter, jitter, (9, 1))), (1000, 0), (0, 0)])
    one, other = (
        border_design(houses(), named(*sides, UTM), crs=UTM).border.union_all()
        for sides in ((north, south), (south, north))
    )
    assert one.equals(other)
    assert one.hausdorff_distance(shapely.LineString(line)) < 2 * jitter + 1
    assert one.length == pytest.approx(shapely.LineString(line).length, rel=0.02)


@settings(max_examples=6)
@given(seed=seeds)
def test_sentinels_lie_on_the_border_and_swapping_sides_negates_every_average(seed):
    shapes = random_regions(seed)
    one = quick_fit(model("border", towns(), shapes=shapes))
    other = quick_fit(model("border", towns(), shapes=shapes, treated="south", control="north"))
    sentinels = sc.border.cliff_summary(one).geometry
    assert max(sentinels.distance(outline).max() for outline in shapes.boundary) < 1e-6
    assert sentinels.distance(sc.border.cliff_summary(other).geometry).max() < 1e-6
    assert lates(other) * [-1, 1, 1] == pytest.approx(lates(one), rel=1e-6)


@settings(max_examples=6)
@given(seed=seeds)
def test_rotating_shifting_or_rescaling_the_plane_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    angle, zoom, shift = rng.uniform(0, 360), 10 ** rng.uniform(-2, 2), rng.uniform(-1e6, 1e6, 2)

    def move(shape):
        turned = affinity.rotate(shape, angle, origin=(0, 0))
        return affinity.translate(affinity.scale(turned, zoom, zoom, origin=(0, 0)), *shift)

    table, shapes = towns(), random_regions(seed)
    table[["x", "y"]] = shapely.get_coordinates(move(shapely.multipoints(table[["x", "y"]].to_numpy())))
    moved = model("border", table, shapes=named(*shapes.geometry.map(move)), units=(zoom, 1), crs="planar")
    still = lates(quick_fit(model("border", towns(), shapes=shapes)))
    assert lates(quick_fit(moved))[:, :2] == pytest.approx(still[:, :2], abs=1e-3 * still[0, 1])
    for question in ("border", "regression"):
        moved = model(question, table, units=(zoom, 1), crs="planar")
        assert estimate(moved) == pytest.approx(estimate(model(question, towns())), rel=1e-5)


@settings(max_examples=4)
@given(seed=seeds, polygons=st.booleans())
def test_relabelling_and_shuffling_areas_changes_nothing(seed, polygons):
    rng, table = np.random.default_rng(seed), towns()
    names = dict(zip(IDS, (f"area {i}" for i in rng.permutation(36)), strict=True))
    if polygons:
        given = gpd.GeoDataFrame({"fips": IDS}, geometry=cells(rng.uniform(0, 1000, (36, 2))))
        renamed = given.assign(fips=given["fips"].map(names))
    else:  # sparse enough to have islands and several components
        given = pd.DataFrame(np.vstack([rng.choice(IDS, (30, 2)), np.column_stack([IDS, IDS])]), columns=["a", "b"])
        renamed = given.map(names.get)
    relabelled = table.assign(fips=table["fips"].map(names)).sample(frac=1, random_state=seed)

    def answers(data, neighbors):
        design = sc.regression.Design(data, "north", neighbors=neighbors, id="fips")
        icar = sc.regression.icar("price ~ rooms", design, priors={"sigma_spatial": 5e4, "sigma_noise": 3e4})
        return [*estimate(icar), *estimate(model("confounding", data, neighbors=neighbors))]

    assert answers(relabelled, renamed.sample(frac=1, random_state=seed)) == pytest.approx(answers(table, given))


@given(seed=seeds)
def test_a_border_inferred_from_a_growing_sample_is_the_whole_one(seed):
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 1000, (300, 2))
    treated = (points[:, 1] > 500 + 100 * np.sin(points[:, 0] / 80)) ^ (rng.random(300) < 0.01)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(voronoi, "_FIRST_SITES", 10)
        found = voronoi.border_between_points(points, treated)
    outline = shapely.union_all(cells(points)[treated]).boundary
    expected = outline.intersection(shapely.multipoints(points).convex_hull)
    assert found.length == pytest.approx(expected.length) and found.geometry.hausdorff_distance(expected) < 1e-6
