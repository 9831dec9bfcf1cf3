"""Choosing a few draws at which a smooth function pins down its value at all the others."""

from collections.abc import Iterator
from itertools import combinations_with_replacement, count
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.interpolate import RBFInterpolator

from spatialcausal.arrays import Array

_FEW_POINTS = 10  # up to which every one is an anchor
_MOST_POLYNOMIAL_DIMENSIONS = 3  # past it, a useful degree needs too many anchors, and oscillates between them
_WIDE = 0.7  # an sd, in logs. With so many dimensions, polynomials converge slowly over a posterior wider than this.
_MOST_POLYNOMIAL_ANCHORS = 250  # in that many dimensions. If so many are not enough, they oscillate there too.
_FIRST_SPLINE_ANCHORS = 50

_Scheme = Iterator[tuple[list[int], Array]]  # growing lists of anchors, each with its interpolation


class AnchorSet(NamedTuple):
    """f(points) ≈ interpolation @ f(points[rows]), for a smooth f."""

    rows: list[int]
    interpolation: Array  # a row for each point and a column for each anchor
    exact: bool  # whether every distinct point is an anchor


def anchor_sets(points: Array) -> Iterator[AnchorSet]:
    """Growing sets of the rows of `points`. The last is exact."""
    distinct, first_rows, position = np.unique(points, axis=0, return_index=True, return_inverse=True)
    position = position.ravel()  # NumPy 2.0.0 gives a column
    if len(distinct) > _FEW_POINTS:
        for anchors, interpolation in _scheme(distinct):
            yield AnchorSet(list(first_rows[anchors]), interpolation[position], exact=False)
    yield AnchorSet(list(first_rows), np.eye(len(distinct))[position], exact=True)


def _scheme(points: Array) -> _Scheme:
    """It works on the principal components of the points, each with variance 1."""
    components, spreads, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    varies = spreads > 1e-9 * spreads[0]
    z = components[:, varies] * np.sqrt(len(points))
    is_borderline = z.shape[1] == _MOST_POLYNOMIAL_DIMENSIONS
    is_wide = is_borderline and spreads[1] > _WIDE * np.sqrt(len(points))
    if z.shape[1] <= _MOST_POLYNOMIAL_DIMENSIONS and not is_wide:
        for anchors, interpolation in _polynomials(z):
            if is_borderline and len(anchors) > _MOST_POLYNOMIAL_ANCHORS:
                break
            yield anchors, interpolation
        else:
            return
    yield from _splines(z * np.sqrt(spreads[varies]), _FIRST_SPLINE_ANCHORS // 2 if is_wide else _FIRST_SPLINE_ANCHORS)


def _polynomials(z: Array) -> _Scheme:
    """One more degree each time, on discrete Leja points (Bos and others 2010).

    Each new anchor is where the newest monomial is worst predicted from the anchors before it. The basis is in
    Newton's form: each function is 1 at its own anchor and 0 at the earlier ones.
    """
    size, dimensions = z.shape
    fewest_anchors = 3 if dimensions > 1 else 5
    priority = 1 / (1 + np.sum(z**2, axis=1))  # keeps outlying draws from taking every anchor
    anchors = [int(np.argmax(priority))]
    basis: dict[tuple[int, ...], Array] = {(): np.ones(size)}  # by the columns of z that a monomial multiplies
    for degree in count(1):
        for monomial in combinations_with_replacement(range(dimensions), degree):
            residual = basis[monomial[:-1]] * z[:, monomial[-1]]
            for anchor, function in zip(anchors, basis.values(), strict=True):
                residual = residual - residual[anchor] * function
            worst = int(np.argmax(np.abs(residual) * priority))
            anchors.append(worst)
            if len(anchors) >= size or abs(residual[worst]) < 1e-13:
                return
            basis[monomial] = residual / residual[worst]
        if len(anchors) >= fewest_anchors:
            functions = np.array(list(basis.values()))
            yield anchors, linalg.solve_triangular(functions[:, anchors], functions).T


def _splines(z: Array, wanted: int) -> _Scheme:
    """Polyharmonic splines on `wanted` anchors, then twice as many, each the farthest point from those before."""
    anchors = [0]
    to_nearest = np.full(len(z), np.inf)  # squared distances
    while wanted < len(z):
        while len(anchors) < wanted:
            to_newest = np.sum((z - z[anchors[-1]]) ** 2, axis=1)
            to_nearest = np.minimum(to_nearest, to_newest)
            anchors.append(int(np.argmax(to_nearest)))
        spline = RBFInterpolator(z[anchors], np.eye(wanted), kernel="quintic")
        yield anchors, spline(z)
        wanted *= 2
