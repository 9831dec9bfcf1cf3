"""Choosing a few draws at which a smooth function pins down its value at all the others."""

from collections.abc import Iterator
from itertools import combinations_with_replacement, count

import numpy as np
from scipy import linalg
from scipy.interpolate import RBFInterpolator

from spatialcausal.arrays import Array

Scheme = Iterator[tuple[list[int], Array]]


def anchor_sets(points: Array) -> Iterator[tuple[list[int], Array, bool]]:
    """Growing sets of rows, with the matrix that interpolates from them to every row.

    The flag is true once every distinct row is an anchor, when the interpolation is exact and the sequence ends.
    """
    distinct, first, inverse = np.unique(points, axis=0, return_index=True, return_inverse=True)
    inverse = inverse.ravel()  # NumPy 2.0.0 gives it a second axis
    if len(distinct) > 10:
        directions, spreads, _ = np.linalg.svd(distinct - distinct.mean(axis=0), full_matrices=False)
        varies = spreads > 1e-9 * spreads[0]
        z = directions[:, varies] * np.sqrt(len(distinct))
        # Past three dimensions, polynomials of a useful degree need too many anchors, and oscillate between them.
        scheme = _polynomials(z) if z.shape[1] <= 3 else _splines(z * np.sqrt(spreads[varies]))
        for anchors, weights in scheme:
            yield list(first[anchors]), weights[inverse], False
    yield list(first), np.eye(len(distinct))[inverse], True


def _polynomials(z: Array) -> Scheme:
    """One more degree each time, on discrete Leja points (Bos and others 2010).

    Each is where the newest monomial is worst predicted.
    """
    priority = 1 / (1 + np.sum(z**2, axis=1))  # keeps outlying draws from taking every anchor
    anchors = [int(np.argmax(priority))]
    basis = {(): np.ones(len(z))}  # Newton form: each function vanishes at the anchors before its own
    for degree in count(1):
        for monomial in combinations_with_replacement(range(z.shape[1]), degree):
            residual = basis[monomial[:-1]] * z[:, monomial[-1]]  # type: ignore[index]
            for anchor, function in zip(anchors, basis.values(), strict=True):
                residual = residual - residual[anchor] * function
            anchors.append(int(np.argmax(np.abs(residual) * priority)))
            if len(anchors) >= len(z) or abs(residual[anchors[-1]]) < 1e-13:
                return
            basis[monomial] = residual / residual[anchors[-1]]  # type: ignore[index]
        if len(anchors) >= (3 if z.shape[1] > 1 else 5):
            functions = np.array(list(basis.values()))
            yield anchors, linalg.solve_triangular(functions[:, anchors], functions).T


def _splines(z: Array) -> Scheme:
    """Polyharmonic splines on twice as many points each time, each the farthest from those before."""
    anchors, distances, size = [0], np.full(len(z), np.inf), 50
    while size < len(z):
        while len(anchors) < size:
            distances = np.minimum(distances, np.sum((z - z[anchors[-1]]) ** 2, axis=1))
            anchors.append(int(np.argmax(distances)))
        yield anchors, RBFInterpolator(z[anchors], np.eye(size), kernel="quintic")(z)
        size *= 2
