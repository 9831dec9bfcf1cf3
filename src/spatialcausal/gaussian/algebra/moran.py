"""How alike neighbours are."""

import numpy as np
from scipy import sparse

from spatialcausal.arrays import Array


def morans_i(adjacency: sparse.csr_array, values: Array) -> Array:
    """I = (n / ΣW) · zᵀWz / zᵀz (Moran 1950), where z is a vector, or each row of a matrix, less its mean."""
    centred = values - values.mean(axis=-1, keepdims=True)
    lagged = (adjacency @ centred.T).T
    scale = adjacency.shape[0] / adjacency.sum()
    return scale * np.sum(centred * lagged, axis=-1) / np.sum(centred**2, axis=-1)
