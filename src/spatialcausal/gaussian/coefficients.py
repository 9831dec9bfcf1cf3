"""The conditional posterior of regression coefficients, for many prior precisions at once."""

import numpy as np

from spatialcausal.arrays import Array


class CoefficientSystem:
    """The matrices M = gram + diag(precision), one for each row of `precision`.

    The ridge columns, which may be many, share a precision. One eigendecomposition of their block then
    leaves a small system in the fixed columns for each row.
    """

    def __init__(self, gram: Array, precision: Array, fixed_count: int) -> None:
        q = self._fixed_count = fixed_count
        self._rows = len(precision)
        if np.ptp(precision, axis=0).max() == 0:
            precision = precision[:1]
        eigenvalues, self._vectors = np.linalg.eigh(gram[q:, q:])
        self._shrink = 1 / (np.maximum(eigenvalues, 0) + precision[:, q:])
        self._cross = self._vectors.T @ gram[q:, :q]
        schur = gram[:q, :q] - np.einsum("dp,pi,pj->dij", self._shrink, self._cross, self._cross, optimize=True)
        schur[:, np.arange(q), np.arange(q)] += precision[:, :q]
        self._inverse_root = np.linalg.inv(np.linalg.cholesky(schur))

    def _finish(self, fixed: Array, ridge: Array) -> Array:
        """Back-substitute, given the whitened fixed part and the ridge part in the eigenbasis."""
        fixed = np.einsum("dji,dj->di", self._inverse_root, fixed)
        ridge = (ridge - self._shrink * (fixed @ self._cross.T)) @ self._vectors.T
        return np.broadcast_to(np.hstack([fixed, ridge]), (self._rows, fixed.shape[1] + ridge.shape[1]))

    def solve(self, right: Array) -> Array:
        """M⁻¹ times one vector, or times a row of `right` each."""
        right, q = np.atleast_2d(right), self._fixed_count
        ridge = self._shrink * (right[:, q:] @ self._vectors)
        return self._finish(np.einsum("dij,dj->di", self._inverse_root, right[:, :q] - ridge @ self._cross), ridge)

    def colour(self, noise: Array) -> Array:
        """Turn rows of standard normals into draws from N(0, M⁻¹), smoothly in M."""
        q = self._fixed_count
        return self._finish(noise[:, :q], np.sqrt(self._shrink) * (noise[:, q:] @ self._vectors))

    def quadratic(self, vectors: Array) -> Array:
        """vᵀM⁻¹v for each row v of `vectors`, with a row for each distinct M."""
        q = self._fixed_count
        ridge = vectors[:, q:] @ self._vectors
        total = self._shrink @ ridge.T**2
        for row in self._inverse_root.transpose(1, 0, 2):
            total += (row @ vectors[:, :q].T - (self._shrink * (row @ self._cross.T)) @ ridge.T) ** 2
        return total

    def mean_inverse(self) -> Array:
        """M⁻¹, averaged over the rows."""
        q = self._fixed_count
        fixed = self._inverse_root
        ridge = -(self._shrink[:, None, :] * (fixed @ self._cross.T)) @ self._vectors.T
        roots = np.concatenate([fixed, ridge], axis=2).reshape(len(fixed) * q, -1)
        mean = roots.T @ roots / len(fixed)
        mean[q:, q:] += (self._vectors * self._shrink.mean(axis=0)) @ self._vectors.T
        return mean
