"""Matrices as R, pandas and spreadsheets write them."""

import numpy as np
import pandas as pd
import pytest

from spatialcausal import InputError

CODES = [f"{6000 + area:05}" for area in range(1, 31)]
NAMES = [f"St. Mary's {area}" for area in range(1, 31)]
V = [f"V{area}" for area in range(1, 31)]
COUNT = list(range(1, 31))


@pytest.mark.parametrize(
    ("ids", "rows", "columns", "options"),
    [
        (CODES, CODES, V, {}),
        (CODES, CODES, [f"X{code}" for code in CODES], {}),
        (CODES, COUNT, [f"X{code}" for code in CODES], {}),
        (CODES, None, [f"X{code}" for code in CODES], {"index": False}),
        (NAMES, NAMES, [f"St..Mary.s.{area}" for area in COUNT], {}),
        (CODES, CODES, V, {"sep": " ", "index_label": False, "quoting": 2}),
        (CODES, CODES, V, {"sep": ";", "decimal": ","}),
        (CODES, CODES, None, {"header": False}),
        (COUNT, COUNT, V, {}),
        (COUNT, None, V, {"index": False}),
        (COUNT, None, None, {"index": False, "header": False, "sep": " "}),
        (COUNT, None, None, {}),
    ],
)
def test_a_row_standardised_matrix(grid, ids, rows, columns, options):
    matrix = pd.DataFrame(grid.matrix / grid.matrix.sum(axis=1, keepdims=True), rows, columns)
    graph = grid.read(grid.file("w.csv", matrix.to_csv(**options)), np.array(ids)[grid.shuffled - 1])
    assert grid.is_right(graph, grid.shuffled)


def test_a_logical_matrix(grid):
    matrix = pd.DataFrame(np.where(grid.matrix, "TRUE", "FALSE"), CODES, CODES)
    assert grid.is_right(grid.read(grid.file("w.csv", matrix.to_csv()), CODES))


def test_symmetry_shows_whether_numbered_columns_follow_the_rows(grid):
    matrix = pd.DataFrame(grid.matrix, COUNT, V)
    order = grid.shuffled - 1
    assert grid.is_right(grid.read(matrix.iloc[order]))
    assert grid.is_right(grid.read(matrix.iloc[order, order].set_axis(V, axis=1)))
    with pytest.raises(InputError, match="far from symmetric"):
        grid.read(matrix.set_axis(CODES).iloc[order], CODES)


def test_a_matrix_that_is_cut_short_is_refused(grid):
    for rows in (29, 20):
        with pytest.raises(InputError, match="matrix"):
            grid.read(grid.file("w.csv", pd.DataFrame(grid.matrix, CODES, CODES)[:rows].to_csv()), CODES)


def test_distances_between_polygons_are_refused_but_decaying_weights_are_not(grid):
    with pytest.raises(InputError, match="seems to hold distances"):
        grid.read(np.maximum(grid.steps - 1, 0) * 1.5)
    band = (grid.steps > 0) & (grid.steps <= 4)
    graph = grid.read(band / np.maximum(grid.steps, 1))
    assert np.array_equal(graph.adjacency.toarray(), band)


def test_a_matrix_with_two_symmetric_readings_is_refused(grid):
    with pytest.raises(InputError, match="could be ids or positions"):
        grid.read(pd.DataFrame(grid.matrix, COUNT, V)[::-1])


def test_a_matrix_of_a_much_wider_map(grid):
    assert grid.is_right(grid.read(pd.DataFrame(grid.matrix, CODES, CODES), CODES[:8]), COUNT[:8])


def test_a_header_with_a_blank_is_not_a_row_of_weights(grid):
    text = pd.DataFrame(grid.matrix, COUNT, ["", *COUNT[1:]]).to_csv(index_label="id")
    with pytest.raises(InputError, match="match nothing"):
        grid.read(grid.file("w.csv", text))
