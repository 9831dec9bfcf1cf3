"""The conditional posterior of regression coefficients, for many prior precisions at once."""

from typing import Protocol

import numpy as np

from spatialcausal.arrays import Array


class System(Protocol):
    """A k by k precision matrix M for each of d draws."""

    def solve(self, right: Array) -> Array:
        """M⁻¹ times one vector, or times a row of `right` each, d by k."""

    def colour(self, noise: Array) -> Array:
        """Turn d rows of standard normals into draws from N(0, M⁻¹), smoothly in M."""

    def quadratic(self, vectors: Array) -> Array:
        """vᵀM⁻¹v, with a column for each row v of `vectors` and a row for each distinct M."""

    def mean_inverse(self) -> Array:
        """M⁻¹, averaged over the draws."""


class CoefficientSystem(System):
    """The k by k matrices M = gram + diag(precision), one for each of the d rows of `precision`.

    The q fixed columns come first. The p ridge columns, which may be many, share a precision λ, so one
    eigendecomposition VΛVᵀ of their block of `gram` serves every row. With S = (Λ + λ)⁻¹ and C = Vᵀ·gram[ridge, fixed],
    the Schur complement of that block is M[fixed, fixed] − CᵀSC = LLᵀ, which is only q by q. Then

        M⁻¹ = RᵀR + diag(0, VSVᵀ),    where R = L⁻¹[I, −CᵀSVᵀ].

    If all the rows are equal, only one is worked out.
    """

    def __init__(self, gram: Array, precision: Array, fixed_count: int) -> None:
        q = fixed_count
        self._fixed_count = fixed_count
        self._row_count = len(precision)
        if np.ptp(precision, axis=0).max() == 0:
            precision = precision[:1]
        eigenvalues, self._vectors = np.linalg.eigh(gram[q:, q:])  # Λ and V
        self._shrink = 1 / (np.maximum(eigenvalues, 0) + precision[:, q:])  # the diagonal of S, d by p
        self._cross = self._vectors.T @ gram[q:, :q]  # C, p by q
        schur = gram[:q, :q] - np.einsum("dp,pi,pj->dij", self._shrink, self._cross, self._cross, optimize=True)
        schur[:, np.arange(q), np.arange(q)] += precision[:, :q]
        self._inverse_root = np.linalg.inv(np.linalg.cholesky(schur))  # L⁻¹, d by q by q

    def _back_substitute(self, whitened: Array, rotated: Array) -> Array:
        """Rᵀw + (0, Vu) for each row w of `whitened` and u of `rotated`, d by k."""
        fixed = np.einsum("dji,dj->di", self._inverse_root, whitened)
        ridge = (rotated - self._shrink * (fixed @ self._cross.T)) @ self._vectors.T
        both = np.hstack([fixed, ridge])
        return np.broadcast_to(both, (self._row_count, both.shape[1]))

    def solve(self, right: Array) -> Array:
        q = self._fixed_count
        right = np.atleast_2d(right)
        rotated = self._shrink * (right[:, q:] @ self._vectors)
        whitened = np.einsum("dij,dj->di", self._inverse_root, right[:, :q] - rotated @ self._cross)
        return self._back_substitute(whitened, rotated)

    def colour(self, noise: Array) -> Array:
        q = self._fixed_count
        rotated = np.sqrt(self._shrink) * (noise[:, q:] @ self._vectors)
        return self._back_substitute(noise[:, :q], rotated)

    def quadratic(self, vectors: Array) -> Array:
        q = self._fixed_count
        rotated = vectors[:, q:] @ self._vectors
        total = self._shrink @ rotated.T**2
        for i in range(q):  # add the square of entry i of Rv
            row = self._inverse_root[:, i]
            from_fixed = row @ vectors[:, :q].T
            from_ridge = (self._shrink * (row @ self._cross.T)) @ rotated.T
            total += (from_fixed - from_ridge) ** 2
        return total

    def mean_inverse(self) -> Array:
        q = self._fixed_count
        fixed = self._inverse_root
        ridge = -(self._shrink[:, None, :] * (fixed @ self._cross.T)) @ self._vectors.T
        stacked = np.concatenate([fixed, ridge], axis=2).reshape(len(fixed) * q, -1)  # every R, one above another
        mean = stacked.T @ stacked / len(fixed)
        mean[q:, q:] += (self._vectors * self._shrink.mean(axis=0)) @ self._vectors.T
        return mean
