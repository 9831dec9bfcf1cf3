"""Edge lists with further columns, in any order, with or without a header."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from spatialcausal import InputError


def one_way(grid):
    return grid.edges[grid.edges["from"] < grid.edges["to"]].reset_index(drop=True)


def like_ids(edges):
    """Numbers that could all be ids, and are not the same in both directions."""
    return np.random.default_rng(1).integers(1, 31, len(edges))


@pytest.mark.parametrize(
    "header",
    [
        "from to weights",
        "id neighbor distance",
        "id neighbour commuters",
        "focal neighbor weight",
        "src dst year",
        "i j x",
        "row col data",
        "src_ID nbr_ID LENGTH",
        "MYID NID WEIGHT",
        "IN_FID NEAR_FID NEAR_RANK",
        "area1 area2 trips",
        "origin destination people",
        "county neighbor people",
    ],
)
def test_names_tell_the_ends_in_any_order(grid, header):
    edges = one_way(grid)
    edges = edges.assign(third=like_ids(edges)).set_axis(header.split(), axis=1)
    for order in permutations(edges.columns):
        assert grid.is_right(grid.read(edges[list(order)], grid.shuffled), grid.shuffled)


@pytest.mark.parametrize("header", [False, ["p", "q", "r"]])
@pytest.mark.parametrize("order", [["from", "to", "third"], ["third", "to", "from"], ["from", "third", "to"]])
def test_symmetry_tells_the_ends_on_a_wider_map(grid, header, order):
    edges = grid.edges[grid.edges["from"] <= 18]
    text = edges.assign(third=like_ids(edges))[order].to_csv(header=header, index=False)
    areas = grid.numbers[:18]
    assert grid.is_right(grid.read(grid.file("edges.csv", text), areas), areas)


@pytest.mark.parametrize("third", [1, 0.25, 2020])
def test_a_constant_and_row_numbers_are_no_ends(grid, third):
    text = one_way(grid).assign(third=third).to_csv(header=False)
    assert grid.is_right(grid.read(grid.file("edges.csv", text)))


def test_columns_that_nothing_tells_apart_are_refused(grid):
    edges = one_way(grid)
    with pytest.raises(InputError, match=r"unclear which two columns.*p, q, r.*from and to"):
        grid.read(edges.assign(third=like_ids(edges)).set_axis(["p", "q", "r"], axis=1))


def test_a_quantity_never_stands_in_for_an_end_that_matches_nothing(grid):
    edges = pd.DataFrame({"id": grid.edges["from"], "neighbor": "Area " + grid.edges["to"].astype(str)})
    with pytest.raises(InputError, match="unclear"):
        grid.read(edges.assign(trips=like_ids(edges)))
    with pytest.raises(InputError, match="'distance' seems to be a quantity"):
        grid.read(edges[["id"]].assign(distance=like_ids(edges)))


def test_of_two_numberings_the_one_named_like_the_data_s_is_used(grid):
    other = pd.DataFrame(grid.shuffled[grid.edges - 1], columns=["src_OBJECTID", "nbr_OBJECTID"])
    assert grid.is_right(grid.read(other.join(grid.edges.set_axis(["src_ID", "nbr_ID"], axis=1))))
    with pytest.raises(InputError, match="unclear"):
        grid.read(other.join(grid.edges.set_axis(["src_ZONE", "nbr_ZONE"], axis=1)))


@pytest.mark.parametrize("header", [["id", "neighbor1", "neighbor2"], ["id", "nn1", "nn2"], [0, 1, 2]])
def test_a_column_for_each_neighbour_is_refused(grid, header):
    rows = [(area, others[0], others[-1]) for area, others in grid.lists.items()]
    with pytest.raises(InputError, match=r"one (row for each )?pair of neighbours"):
        grid.read(pd.DataFrame(rows, columns=header))


def test_lists_in_cells_are_refused(grid):
    cells = [" ".join(map(str, others)) for others in grid.lists.values()]
    with pytest.raises(InputError, match="several ids in a cell"):
        grid.read(pd.DataFrame({"id": grid.numbers, "neighbors": cells}))


@pytest.mark.parametrize(
    ("name", "yes", "no"),
    [("weights", 0.25, 0), ("W", 1, np.nan), ("neighbor", 1, 0), ("flag", True, False), ("value", 0.5, 0)],
)
def test_zeros_in_a_table_of_all_pairs_are_no_edges(grid, name, yes, no):
    pairs = pd.DataFrame(np.argwhere(grid.steps >= 0) + 1, columns=["Var1", "Var2"])
    assert grid.is_right(grid.read(pairs.assign(**{name: np.where(grid.matrix.ravel(), yes, no)})))


def test_what_a_zero_means_depends_on_the_column(grid):
    near = pd.DataFrame(np.argwhere(np.isin(grid.steps, [1, 2])) + 1, columns=["from", "to"])
    assert grid.is_right(grid.read(near.assign(is_adjacent=grid.matrix[near["from"] - 1, near["to"] - 1])))

    zeros = (grid.edges["from"] + grid.edges["to"]) % 2
    touching = grid.read(grid.edges.assign(LENGTH=zeros, NODE_COUNT=1 - zeros))
    assert grid.is_right(touching) and not touching.notes
    doubtful = grid.read(grid.edges.assign(same_state=zeros))
    assert grid.is_right(doubtful) and "call that column weight" in doubtful.notes[0]
    with pytest.raises(InputError, match="rook, queen disagree"):
        grid.read(grid.edges.assign(rook=zeros, queen=1 - zeros))


def test_edges_that_differ_between_years_are_pointed_out(grid):
    first = grid.edges.assign(year=2010)
    assert not grid.read(pd.concat([first, grid.edges.assign(year=2020)])).notes
    assert "differ by year" in grid.read(pd.concat([first, grid.edges[4:].assign(year=2020)])).notes[0]


def test_the_header_that_pandas_gives_unnamed_columns_is_no_edge(grid):
    ids = grid.shuffled - 1
    edges = pd.DataFrame(ids[grid.edges - 1])
    assert grid.is_right(grid.read(grid.file("edges.csv", edges.to_csv(index=False)), ids))
    headerless = (grid.edges - 1).to_csv(index=False, header=False)
    graph = grid.read(grid.file("edges.csv", headerless), grid.numbers - 1)
    assert grid.is_right(graph) and "one way" not in "".join(graph.notes)


def test_the_census_s_grouped_layout(grid):
    lines = []
    for area, others in grid.lists.items():
        for position, other in enumerate(sorted([area, *others])):
            start = f'"Doña {area} County, NM"\t{35000 + area}' if position == 0 else "\t"
            lines.append(f'{start}\t"Doña {other} County, NM"\t{35000 + other}\n')
    path = grid.file("county_adjacency.txt", "".join(lines), "latin-1")
    assert grid.is_right(grid.read(path, 35000 + grid.shuffled), grid.shuffled)

    path = grid.file("sorted.txt", "".join([lines[0], *sorted(lines[1:], key=lambda line: line[-6:])]))
    with pytest.raises(InputError):
        grid.read(path, 35000 + grid.numbers)


def test_the_census_s_layout_with_bars_and_an_island(grid):
    lines = [f"A{a} County, AL|{1000 + a:05}|A{b} County, AL|{1000 + b:05}|{a * b % 9}" for a, b in grid.edges.values]
    text = "\n".join(["County Name|County GEOID|Neighbor Name|Neighbor GEOID|Length", *lines, "Kauai, HI|15007|||"])
    graph = grid.read(grid.file("county_adjacency.txt", text), [*(1000 + grid.numbers), 15007])
    assert np.array_equal(graph.adjacency.toarray(), np.pad(grid.matrix, (0, 1))) and not graph.notes


@pytest.mark.parametrize("header", [True, False])
def test_ids_that_differ_only_as_text_stay_apart(grid, header):
    text = grid.edges.map("1.{}".format).to_csv(index=False, header=header)
    assert grid.is_right(grid.read(grid.file("edges.csv", text), [f"1.{area}" for area in grid.numbers]))


def test_ids_that_lost_a_final_zero_are_matched_only_where_that_is_safe(grid):
    path = grid.file("edges.csv", grid.edges.map("{}.10".format).to_csv(index=False))
    assert grid.is_right(grid.read(path, [float(f"{area}.1") for area in grid.numbers]))
    path = grid.file("edges.csv", grid.edges.map("1.{}".format).to_csv(index=False))
    assert "both 1.1 and 1.10" in grid.read(path, [1.1, 1.4, 1.5]).notes[0]


def test_a_row_that_lost_an_id_is_pointed_out(grid):
    text = one_way(grid).to_csv(index=False).replace("\n2,3\n", "\n2,\n")
    assert "1 rows with only one id were left out" in grid.read(grid.file("edges.csv", text)).notes[0]
