"""Telling a matrix of distances from a matrix of neighbours."""

import numpy as np
from scipy import sparse

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.graphs.adjacency import LARGEST_COMPLETE_GRAPH

_SAMPLE = 200  # rows that are compared with each other


def refuse_distances(matrix: Array | sparse.sparray) -> None:
    """Refuse a mostly filled matrix whose zeros mark the closest pairs, as in distances between polygons.

    Areas that are close have similar rows. So in distances the rows of a pair with a zero are more alike than those
    of other pairs, and in weights they are less alike. A large matrix with no zeros is left to `Neighbors.described`.
    """
    size = matrix.shape[0]
    entries = sparse.csr_array(matrix)
    filled = entries.data[np.isfinite(entries.data) & (entries.data != 0)]
    if size < 4 or len(filled) < size * (size - 1) / 3 or filled.min() == filled.max():
        return
    rows = np.unique(np.linspace(0, size - 1, _SAMPLE).astype(int))
    sample = np.nan_to_num(entries[rows][:, rows].toarray().astype(float), posinf=0, neginf=0)
    sample = np.maximum(sample, sample.T)  # one triangle may have been given
    pairs = ~np.eye(len(rows), dtype=bool)
    zeros = pairs & (sample == 0)
    if size <= LARGEST_COMPLETE_GRAPH:
        are_distances = not zeros.any()
    elif 0 < zeros.sum() < pairs.sum() / 2:
        centred = sample - sample.mean(axis=1, keepdims=True)
        likeness = centred @ centred.T
        are_distances = likeness[zeros].mean() > likeness[pairs & ~zeros].mean()
    else:
        are_distances = False
    if are_distances:
        raise InputError(
            "The neighbour matrix seems to hold distances, so that nearly every area would be a neighbour of every "
            "other. Give 1 for the close pairs and 0 for the rest."
        )
