"""A map of 30 areas on a grid, whose true graph is known."""

import numpy as np
import pandas as pd
import pytest

from spatialcausal.inputs.graphs.neighbors import read_neighbors


class Grid:
    """Areas 1 to 30 in five rows of six. Those that share a side are neighbours."""

    def __init__(self, folder):
        self.folder = folder
        cells = np.array([(i, j) for i in range(5) for j in range(6)])
        self.steps = np.abs(cells[:, None] - cells).sum(axis=2)
        self.matrix = (self.steps == 1).astype(int)
        self.numbers = np.arange(1, 31)
        self.shuffled = np.random.default_rng(0).permutation(self.numbers)
        self.edges = pd.DataFrame(np.argwhere(self.matrix) + 1, columns=["from", "to"])
        self.lists = {int(area): self.numbers[self.matrix[area - 1] == 1].tolist() for area in self.numbers}

    def file(self, name, text, encoding="utf-8"):
        (self.folder / name).write_bytes(text.encode(encoding))
        return self.folder / name

    def read(self, source, ids=None):
        return read_neighbors(source, pd.DataFrame({"id": self.numbers if ids is None else ids}), "id")

    def is_right(self, graph, areas=None):
        rows = (self.numbers if areas is None else np.asarray(areas)) - 1
        return np.array_equal(graph.adjacency.toarray(), self.matrix[np.ix_(rows, rows)])


@pytest.fixture
def grid(tmp_path):
    return Grid(tmp_path)
