"""The neighbour graph that the models use, in the order of the data's rows."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.geometry.places import Places

LARGEST_COMPLETE_GRAPH = 10  # so few areas may really all touch


@dataclass(frozen=True)
class Neighbors:
    """A symmetric 0/1 matrix in the order of the data's rows, and what was done to get it."""

    adjacency: sparse.csr_array
    notes: tuple[str, ...] = ()
    places: Places | None = None

    def take(self, rows: Array) -> "Neighbors":
        places = None if self.places is None else self.places.take(rows)
        return Neighbors(self.adjacency[rows][:, rows], self.notes, places)

    def after(self, *notes: str) -> "Neighbors":
        """The same graph, with notes on earlier steps put before its own."""
        return replace(self, notes=(*notes, *self.notes))

    def described(self) -> list[str]:
        """The notes, and a last one on islands and components. A graph with no edge, or all, is refused."""
        size = self.adjacency.shape[0]
        if self.adjacency.nnz == 0:
            raise InputError("No area has a neighbour. Check the neighbours, and that their ids match the data's.")
        if size > LARGEST_COMPLETE_GRAPH and self.adjacency.nnz == size * (size - 1):
            raise InputError(
                "Every area is a neighbour of every other, which leaves no spatial pattern. If the neighbours are "
                "distances or weights, keep only the close pairs."
            )
        notes = list(self.notes)
        components = connected_components(self.adjacency, return_labels=False)
        if components > 1:
            islands = np.count_nonzero(self.adjacency.sum(axis=1) == 0)
            notes.append(
                f"The neighbour graph has {components:,} components, of which {islands:,} are islands with no "
                "neighbour."
            )
        return notes

    def variables(self) -> dict[str, tuple[tuple[str, str], Array]]:
        """Each edge once, as it is saved with a fit."""
        upper = sparse.triu(self.adjacency, format="csr")
        return {"edges": (("edge", "end"), np.column_stack(upper.nonzero()))}


def from_edges(first: Array, second: Array, size: int) -> sparse.csr_array:
    """W, of shape (size, size), with w_ij = w_ji = 1 for each listed pair of positions i ≠ j."""
    different = first != second
    ones = np.ones(different.sum())
    directed = sparse.csr_array((ones, (first[different], second[different])), shape=(size, size))
    return (directed + directed.T > 0).astype(float)


def stored_adjacency(data: xr.Dataset, size: int) -> sparse.csr_array:
    """W from the edges that `Neighbors.variables` saved."""
    first, second = data["edges"].values.T
    return from_edges(first, second, size)
