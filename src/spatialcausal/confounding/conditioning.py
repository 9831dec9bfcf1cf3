"""The small graphs on which the paper's prior measures the precision's condition number (section 5.3)."""

import numpy as np

from spatialcausal.arrays import Array

CONDITION_SCALE = 10.0


def _grid() -> tuple[Array, Array]:
    """A 4 by 4 rook grid, folded along both mirror lines into its even and odd parts."""
    even, odd = np.array([[0.0, 1], [1, 1]]), np.array([[0.0, 1], [1, -1]])
    blocks = [np.kron(a, np.eye(2)) + np.kron(np.eye(2), b) for a, b in ((even, even), (even, odd), (odd, odd))]
    return np.array([2.0, 3, 3, 4]), np.array(blocks)


# For each set of priors, the neighbour counts and the blocks of W. A ring's blocks are its eigenvalues.
REFERENCE_GRAPHS = {
    "published": _grid(),
    "published_simulation": (np.array([2.0]), np.array([2.0, 0, -2]).reshape(3, 1, 1)),
}
