"""GWT, INLA, GeoBUGS and saved matrices, and the rule for formats that number their areas."""

import textwrap

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

from spatialcausal import InputError
from spatialcausal.inputs.graphs.neighbors import read_neighbors


def inla(grid, start=1):
    entries = [[area + start - 1, len(others), *np.add(others, start - 1)] for area, others in grid.lists.items()]
    return "30\n" + "".join(" ".join(map(str, entry)) + "\n" for entry in entries)


def geobugs(grid, layout="list(num = c({num}),\nadj = c(\n{adj}),\nsumNumNeigh = 98)", suffix=""):
    num = ", ".join(f"{count}{suffix}" for count in grid.matrix.sum(axis=1))
    adj = ",\n".join(f"{area}{suffix}" for area in grid.edges["to"])
    return layout.format(num=num, adj=adj)


def gal(grid, header="30"):
    entries = [f"{area} {len(others)}\n{' '.join(map(str, others))}\n" for area, others in grid.lists.items()]
    return f"{header}\n{''.join(entries)}"


def gwt(grid, header="0 30 my map id"):
    return f"{header}\n" + "".join(f"{a} {b}   {1 + a * b % 5}\n" for a, b in grid.edges.values)


def saved(grid, name, save):
    save(grid.folder / name, sparse.coo_array(grid.matrix))
    return grid.folder / name


DPUT = 'structure(list(adj = c({adj}), weights = rep(1, 98), num = c({num})), .Names = c("adj", "weights", "num"))'
NUMBERED = {
    "INLA": lambda grid: grid.file("map.adj", inla(grid)),
    "INLA from 0": lambda grid: grid.file("map.txt", inla(grid, 0)),
    "INLA wrapped": lambda grid: grid.file("map.dat", textwrap.fill(inla(grid), 25)),
    "INLA on a line": lambda grid: grid.file("map", " ".join(inla(grid).split())),
    "INLA in a column": lambda grid: grid.file("map.txt", "\r\n".join(inla(grid).split()), "utf-16"),
    "GeoBUGS": lambda grid: grid.file("map.txt", geobugs(grid)),
    "dput": lambda grid: grid.file("map.R", geobugs(grid, DPUT, "L")),
    "GAL": lambda grid: grid.file("map.gal", gal(grid)),
    "Matrix Market": lambda grid: saved(grid, "w.mtx", io.mmwrite),
    "npz": lambda grid: saved(grid, "w.npz", sparse.save_npz),
}


@pytest.mark.parametrize("form", NUMBERED)
def test_numbered_areas_are_matched_silently_only_when_ids_and_rows_agree(grid, form):
    path = NUMBERED[form](grid)
    in_order = grid.read(path)
    assert grid.is_right(in_order) and not in_order.notes
    shuffled = grid.read(path, grid.shuffled)
    assert grid.is_right(shuffled, grid.shuffled) and "rows are in another order" in shuffled.notes[0]
    filtered = grid.read(path, grid.numbers[7:])
    assert grid.is_right(filtered, grid.numbers[7:]) and "before any row was dropped" in filtered.notes[0]
    with pytest.raises(InputError, match="area's number in a column"):
        grid.read(path, 6000 + grid.numbers)


@pytest.mark.parametrize("form", ["INLA", "INLA from 0", "GeoBUGS", "GAL", "npz"])
def test_without_ids_the_rows_must_be_whole_and_unsorted(grid, form):
    path = NUMBERED[form](grid)
    table = pd.DataFrame({"y": np.zeros(30)})
    graph = read_neighbors(path, table, None)
    assert grid.is_right(graph) and "order of the data's rows" in graph.notes[0]
    with pytest.raises(InputError, match="rows were reordered"):
        read_neighbors(path, table.iloc[grid.shuffled - 1], None)
    with pytest.raises(InputError, match="30 areas by position, and the data have 29 rows"):
        read_neighbors(path, table[1:], None)


def test_ids_that_could_count_from_0_or_1_are_refused(grid):
    with pytest.raises(InputError, match="from 0 or from 1"):
        grid.read(NUMBERED["INLA from 0"](grid), grid.numbers[:20])


def test_a_file_that_names_the_id_column_holds_ids(grid):
    graph = grid.read(grid.file("map.gal", gal(grid, "0 30 map ID")), grid.shuffled)
    assert grid.is_right(graph, grid.shuffled) and not graph.notes


def test_an_array_follows_the_rows_and_says_so_if_the_ids_disagree(grid):
    graph = grid.read(grid.matrix, grid.shuffled)
    assert grid.is_right(graph) and "numbers the areas in another order" in graph.notes[0]
    assert not grid.read(grid.matrix).notes


@pytest.mark.parametrize(("name", "header"), [("w.gwt", "0 30 my map id"), ("w.KWT", "30"), ("w.txt", "0 30 map id")])
def test_gwt(grid, name, header):
    assert grid.is_right(grid.read(grid.file(name, gwt(grid, header)), grid.shuffled), grid.shuffled)


def test_a_gwt_file_counts_its_islands_without_naming_them(grid):
    graph = grid.read(grid.file("w.gwt", gwt(grid, "0 31 map id")), [*grid.numbers, 99])
    assert np.array_equal(graph.adjacency.toarray(), np.pad(grid.matrix, (0, 1)))
    assert "taken for islands: 99" in graph.notes[1]


def test_runs_and_zero_weights_in_geobugs(grid):
    text = "num <- c(2, 2, 2, 0)\nadj <- c(2:3, 1, 3, 1:2)\nweights <- c(1, 0, 1, 1, 0, 1)"
    graph = grid.read(grid.file("map.txt", text), [1, 2, 3, 4])
    assert np.argwhere(np.triu(graph.adjacency.toarray())).tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("a.graph", lambda grid: inla(grid)[:-4], "Line 31 .* ends before"),
        ("a.graph", lambda grid: inla(grid).split("30 2 ")[0], "declares 30 areas but ends on line 30"),
        ("a.graph", lambda grid: inla(grid).replace("1 2 2 7", "1 2 2 77"), "Line 2 .* area 77"),
        ("a.graph", lambda grid: inla(grid).replace("1 2 2 7", "1 2 2 x"), "Line 2 .* 'x'"),
        ("a.graph", lambda grid: inla(grid).replace("1 2 2 7", "1 3 2 7"), r"Line \d"),
        ("a.txt", lambda grid: geobugs(grid)[:300], "Line 2 .* cut short"),
        ("a.txt", lambda grid: geobugs(grid).replace("c(2,", "c(3,"), "Line 2 .* 98 entries, but num adds up to 99"),
        ("a.gwt", lambda grid: gwt(grid)[:-4], "Line 99 .* two ids"),
        ("a.gwt", lambda grid: gwt(grid).split("\n28 22")[0], "line 91 .* no lines for 3 .* 28, 29, 30"),
        ("a.gal", lambda grid: gal(grid).replace("\n2 3\n", "\n1 3\n"), "Line 4 .* second time"),
        ("a.npz", lambda grid: "1 2", "cannot be read as a matrix"),
    ],
)
def test_a_damaged_file_is_refused_with_its_line(grid, name, damage, message):
    with pytest.raises(InputError, match=message):
        grid.read(grid.file(name, damage(grid)))
