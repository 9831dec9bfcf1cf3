import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal import graph
from samples import grid_graph, squares
from scipy import linalg, sparse

import spatialcausal as sc
from spatialcausal.cli.demo import bundled
from spatialcausal.gaussian.spectrum import spectral_rule
from spatialcausal.inputs.neighbors import read_neighbors

IDS = np.arange(6030, 6046)
POLYGONS = gpd.GeoDataFrame({"fips": IDS}, geometry=squares(4))
CELLS = np.array([(i, j) for i in range(4) for j in range(4)])
QUEEN = np.abs(CELLS[:, None] - CELLS).max(axis=2) == 1
ORDER = np.random.default_rng(0).permutation(16)
TABLE = pd.DataFrame({"fips": [f"{code:05d}" for code in IDS[ORDER]]})
EDGES = pd.DataFrame(IDS[np.argwhere(QUEEN)], columns=["from", "to"])


def libpysal_graph():
    return graph.Graph.build_contiguity(POLYGONS.set_index("fips"), rook=False)


def written(path, write):
    write(path)
    return path


SOURCES = {
    "polygons": lambda _: POLYGONS,
    "graph": lambda _: libpysal_graph(),
    "W": lambda _: libpysal_graph().to_W(),
    "matrix": lambda _: sparse.csr_array(QUEEN[ORDER][:, ORDER]),
    "edges": lambda _: EDGES.astype(float),
    "edge file": lambda folder: written(folder / "edges.csv", EDGES.to_csv),
    "headless file": lambda folder: written(
        folder / "edges.csv", lambda path: EDGES[EDGES["from"] < EDGES["to"]].to_csv(path, header=False, index=False)
    ),
    "GAL": lambda folder: written(folder / "areas.gal", libpysal_graph().to_gal),
}


@pytest.mark.parametrize("form", SOURCES)
def test_every_form_gives_the_same_graph_in_the_order_of_the_data(form, tmp_path):
    found = read_neighbors(SOURCES[form](tmp_path), TABLE, "fips")
    assert np.array_equal(found.adjacency.toarray(), QUEEN[ORDER][:, ORDER])


def test_an_edge_list_is_cleaned_and_counted():
    edges = pd.DataFrame([(1, 2), (2, 1), (2, 3), (4, 4), (3, 9)])
    notes = read_neighbors(edges, pd.DataFrame({"id": [1, 2, 3, 4]}), "id").described()
    assert "1 self-loops removed; 1 edges listed one way only made mutual; 1 areas that are not in" in notes[0]
    assert "2 components, of which 1 are islands" in notes[1]


@pytest.mark.parametrize(
    ("ids", "message"), [([6030, 77, 88], "match nothing.*77, 88"), ([6030, 6030], "repeat: 6030")]
)
def test_ids_that_cannot_be_matched_are_listed(ids, message):
    with pytest.raises(sc.InputError, match=message):
        read_neighbors(EDGES, pd.DataFrame({"fips": ids}), "fips")


def test_tokyo_s_gaps_are_bridged():
    found = read_neighbors(None, sc.read_table(bundled("tokyo/tokyomet262.shp")), None)
    assert sparse.csgraph.connected_components(found.adjacency)[0] == 1
    assert "Bridged" in found.notes[0]


def test_the_spectral_rule_gives_the_log_determinant():
    w = linalg.block_diag(grid_graph(12), QUEEN, [[0]])
    nodes, weights = spectral_rule(sparse.csr_array(w))
    d = np.maximum(w.sum(axis=1), 1)
    for phi in (-0.99, 0.3, 0.9, 0.99999):
        exact = np.linalg.slogdet(np.eye(len(w)) - phi * w / d)[1]
        assert weights @ np.log1p(-phi * nodes) == pytest.approx(exact, abs=1e-3)
