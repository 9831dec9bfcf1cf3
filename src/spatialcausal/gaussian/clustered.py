"""Gaussian-process surfaces over noise that has a random intercept for each cluster, or two variances."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas
from scipy.sparse.csgraph import connected_components

from spatialcausal.arrays import Array
from spatialcausal.gaussian.dense import EXACT_WAY_OUT, DenseSurfaces, sweep_ratios
from spatialcausal.gaussian.kernels import correlation
from spatialcausal.gaussian.sites import Noise, indicators
from spatialcausal.gaussian.structure import Factor, Readings, Structure
from spatialcausal.memory import require_memory


class _NoiseMatrix:
    """B = diag(variances) + ratio·ZZᵀ, with Z the clusters' indicators."""

    def __init__(self, variances: Array, clusters: sparse.csr_array, ratio: float) -> None:
        self._precision = sparse.diags_array(1 / variances)
        self._weighted, totals = self._precision @ clusters, clusters.T @ (1 / variances)
        self._shrink = sparse.diags_array(ratio / (1 + ratio * totals))
        self.log_determinant = np.log(variances).sum() + np.log1p(ratio * totals).sum()
        self.inverse_diagonal = 1 / variances - self._weighted**2 @ self._shrink.diagonal()

    def solve(self, columns: Array) -> Array:
        return self._precision @ columns - self._weighted @ (self._shrink @ (self._weighted.T @ columns))

    def gram(self, columns: sparse.csr_array) -> Array:
        totals = self._weighted.T @ columns
        return (columns.T @ self._precision @ columns - totals.T @ self._shrink @ totals).toarray()


class _Reduced(NamedTuple):
    """One block at its sites. With Q their indicators and LLᵀ = QᵀB⁻¹Q, `signal` is LᵀCL."""

    rows: Array
    noise: _NoiseMatrix
    sites: sparse.csr_array
    root: Array
    signal: Array

    def whiten(self, solved: Array) -> Array:
        return linalg.solve_triangular(self.root, self.sites.T @ solved, lower=True, check_finite=False)


class ClusteredSurfaces(Structure):
    """A = B + r·C, with B as `noise` describes."""

    def __init__(self, surfaces: DenseSurfaces, noise: Noise) -> None:
        self._surfaces, self.widest_step, n = surfaces, surfaces.widest_step, surfaces.size
        self._noise, self.parameters, self._other = noise, noise.parameters, noise.labels(n)[:, 0] == 1
        self._clusters = indicators(np.arange(n) if noise.cluster is None else noise.cluster)
        # Surfaces that share a cluster have to be solved together.
        members = indicators(surfaces.surface)
        shared = self._clusters.T @ members
        block = members @ connected_components(shared.T @ shared)[1]
        places = np.column_stack([surfaces.surface, surfaces.points])
        self._blocks = [
            (rows, np.unique(places[rows], axis=0), indicators(places[rows]))
            for rows in (np.flatnonzero(block == label) for label in np.unique(block))
        ]
        needed = 48.0 * sum(len(rows) * len(sites) for rows, sites, _ in self._blocks)
        require_memory(needed, f"This model of {n:,} units", EXACT_WAY_OUT)

    def _reduce(self, leading: Array) -> list[_Reduced]:
        variances, ratio, reduced = self._noise.variances(leading, self._other), self._noise.cluster_ratio(leading), []
        for rows, places, sites in self._blocks:
            noise = _NoiseMatrix(variances[rows], self._clusters[rows], ratio)
            root = linalg.cholesky(noise.gram(sites), lower=True, check_finite=False)
            signal = correlation(self._surfaces.kernel, places[:, 1:], places[:, 1:], leading[0])
            signal *= places[:, :1] == places[:, 0]
            signal = blas.dtrmm(1, root, blas.dtrmm(1, root, signal.T, side=1, lower=1), lower=1, trans_a=1)
            reduced.append(_Reduced(rows, noise, sites, root, signal))
        return reduced

    def factor(self, shape: Array) -> Factor:
        blocks = [
            (block, linalg.cho_factor(np.eye(len(block.signal)) + shape[-1] * block.signal, check_finite=False))
            for block in self._reduce(shape[:-1])
        ]

        def solve(columns: Array) -> Array:
            solved = np.empty(columns.shape)
            for block, inner in blocks:
                whitened = block.whiten(plain := block.noise.solve(columns[block.rows]))
                explained = linalg.solve_triangular(block.root.T, whitened - linalg.cho_solve(inner, whitened))
                solved[block.rows] = plain - block.noise.solve(block.sites @ explained)
            return solved

        def inverse_diagonal() -> Array:
            diagonal = np.empty(len(self._other))
            for block, inner in blocks:
                basis = linalg.solve_triangular(block.root, block.noise.solve(block.sites.toarray()).T, lower=True)
                explained = np.sum(basis * (basis - linalg.cho_solve(inner, basis)), axis=0)
                diagonal[block.rows] = block.noise.inverse_diagonal - explained
            return diagonal

        determinants = [block.noise.log_determinant + 2 * np.log(inner[0].diagonal()).sum() for block, inner in blocks]
        return Factor(lambda: sum(determinants), solve, inverse_diagonal)

    def sweep(self, leading: Array, ratios: Array, columns: Array) -> tuple[Array, Array]:
        log_determinants, grams = np.zeros(len(ratios)), np.zeros((len(ratios), columns.shape[1], columns.shape[1]))
        for block in self._reduce(leading):
            whitened = block.whiten(solved := block.noise.solve(columns[block.rows]))
            determinants, at_sites = sweep_ratios(block.signal.T, whitened, ratios)
            log_determinants += block.noise.log_determinant + determinants
            grams += columns[block.rows].T @ solved - whitened.T @ whitened + at_sites
        return log_determinants, grams

    def covariances(self, shape: Array, readings: Readings) -> tuple[Array, Array]:
        return self._surfaces.covariances(shape, readings)

    def simulate(self, shape: Array, rng: np.random.Generator, count: int) -> Array:
        return self._noise.added_to(np.sqrt(shape[-1]) * self._surfaces.simulate_field(shape, rng, count), shape, rng)
