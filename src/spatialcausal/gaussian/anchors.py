"""Choosing a few draws at which a smooth function pins down its value at all the others."""

from collections.abc import Iterator
from itertools import combinations_with_replacement, count

import numpy as np
from scipy import linalg

from spatialcausal.arrays import Array


def anchor_sets(points: Array) -> Iterator[tuple[list[int], Array, bool]]:
    """Growing sets of rows, with the matrix that interpolates from them to every row.

    Each set supports polynomials of one more degree than the last. The rows are discrete Leja points (Bos
    and others 2010): each is where the newest monomial is worst predicted. The flag is true once every
    distinct row is an anchor, when the interpolation is exact and the sequence ends.
    """
    distinct, first, inverse = np.unique(points, axis=0, return_index=True, return_inverse=True)
    if len(distinct) <= 10:
        yield list(first), np.eye(len(distinct))[inverse], True
        return
    directions, spreads, _ = np.linalg.svd(distinct - distinct.mean(axis=0), full_matrices=False)
    z = directions[:, spreads > 1e-9 * spreads[0]] * np.sqrt(len(distinct))
    priority = 1 / (1 + np.sum(z**2, axis=1))  # keeps outlying draws from taking every anchor
    anchors = [int(np.argmax(priority))]
    basis = {(): np.ones(len(z))}  # Newton form: each function vanishes at the anchors before its own
    for degree in count(1):
        for monomial in combinations_with_replacement(range(z.shape[1]), degree):
            residual = basis[monomial[:-1]] * z[:, monomial[-1]]  # type: ignore[index]
            for anchor, function in zip(anchors, basis.values(), strict=True):
                residual = residual - residual[anchor] * function
            anchors.append(int(np.argmax(np.abs(residual) * priority)))
            if len(anchors) >= len(distinct) or abs(residual[anchors[-1]]) < 1e-13:
                yield list(first), np.eye(len(distinct))[inverse], True
                return
            basis[monomial] = residual / residual[anchors[-1]]  # type: ignore[index]
        if degree >= 2:
            functions = np.array(list(basis.values()))
            weights = linalg.solve_triangular(functions[:, anchors], functions).T
            yield list(first[anchors]), weights[inverse], False
