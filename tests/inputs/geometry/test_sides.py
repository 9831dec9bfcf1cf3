"""Units whose treatment disagrees with the border that was given."""

import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import LineString
from shapely.ops import substring

import spatialcausal as sc
from spatialcausal import border
from spatialcausal.inputs.geometry.polyline import Polyline
from spatialcausal.inputs.geometry.sides import wrong_side

POINTS = np.random.default_rng(0).uniform(0, 1000, (1500, 2))
X, Y = POINTS.T
ZIGZAG = LineString([(0, 300), (300, 800), (350, 200), (700, 600), (1000, 500)])
NORTH = shapely.Polygon([*ZIGZAG.coords, (1000, 1000), (0, 1000)])
ISLANDS = shapely.box(100, 100, 600, 600).difference(shapely.box(250, 250, 450, 450)) | shapely.box(700, 700, 900, 1100)


def line(*pieces):
    return Polyline.from_pieces(np.array(pieces))


def stretch(start, stop):
    return substring(ZIGZAG, start, stop, normalized=True)


@pytest.mark.parametrize(
    ("pieces", "area"),
    [
        ([ZIGZAG], NORTH),
        ([stretch(k / 10, (k + 0.999) / 10) for k in range(10)], NORTH),
        ([ISLANDS.boundary], ISLANDS),
        ([LineString([(x, 0), (x, 1000)]) for x in (300, 600)], shapely.box(300, 0, 600, 1000)),
    ],
    ids=["open", "with gaps", "rings", "two lines"],
)
@pytest.mark.parametrize("inside_is_treated", [True, False])
def test_a_whole_border_finds_exactly_the_relabelled_units(pieces, area, inside_is_treated):
    treated = shapely.contains_xy(area, POINTS) == inside_is_treated
    assert not wrong_side(line(*pieces), POINTS, treated).any()
    flipped = np.arange(len(POINTS)) % 37 == 0
    assert np.array_equal(wrong_side(line(*pieces), POINTS, treated ^ flipped), flipped)


@pytest.mark.parametrize("ends", [[(0.1, 0.5)], [(0.3, 0.35)], [(0, 0.3), (0.5, 0.6), (0.8, 1)]])
def test_stretches_of_the_true_border_find_nothing(ends):
    assert not wrong_side(line(*(stretch(*each) for each in ends)), POINTS, shapely.contains_xy(NORTH, POINTS)).any()


def test_units_beyond_the_far_edge_of_a_district_are_not_counted():
    district = shapely.contains_xy(shapely.box(100, 400, 900, 520), POINTS)
    assert not wrong_side(line(LineString([(100, 400), (900, 400)])), POINTS, district).any()


def test_a_short_line_in_the_wrong_place_finds_the_units_alongside():
    wrong = wrong_side(line(LineString([(300, 500), (700, 500)])), POINTS, Y > 600)
    between = (X > 300) & (X < 700) & (Y > 500) & (Y < 600)
    assert not wrong[~between].any() and wrong[between].mean() > 0.9


def test_rounding_and_units_on_the_line_are_not_counted():
    assert not wrong_side(line(ZIGZAG), POINTS.round(), shapely.contains_xy(NORTH, POINTS)).any()
    lattice = np.array([(x, y) for x in range(11) for y in range(11)], dtype=float)
    for treated in (lattice[:, 1] > 5, lattice[:, 1] >= 5):
        assert not wrong_side(line(LineString([(0, 5), (10, 5)])), lattice, treated).any()


def test_the_design_warns_with_the_count_and_the_rows():
    table = pd.DataFrame({"x": X, "y": Y, "t": Y > 600}, index=np.arange(len(X)) + 5000)
    rows = table.index[(Y > 500) & (Y < 600)]
    with pytest.warns(sc.InputWarning) as caught:
        design = border.Design.from_treatment(table, "t", border=LineString([(0, 500), (1000, 500)]))
    note = design._notes[0]
    assert note in [str(warning.message) for warning in caught]
    assert note.startswith(f"{len(rows)} of the 1,500 units are on the wrong side")
    assert f"rows {rows[0]}, {rows[1]}" in note
