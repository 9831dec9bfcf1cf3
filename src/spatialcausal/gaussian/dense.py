"""Independent Gaussian-process surfaces, solved exactly with dense matrices."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator

from spatialcausal.arrays import Array
from spatialcausal.gaussian import blas
from spatialcausal.gaussian.kernels import WIDEST_STEP, correlate, correlation
from spatialcausal.gaussian.sites import distinct_rows
from spatialcausal.gaussian.structure import Factor, Field, Readings
from spatialcausal.memory import require_memory
from spatialcausal.threads import thread_count

EXACT_WAY_OUT = 'Use solver="auto" (--solver auto), which needs far less.'


class _Block:
    """The units of one surface, collapsed to their distinct sites.

    With Q the orthonormal site indicators and N the counts, A = I + r·Q (√N C √N) Qᵀ, so only the
    site-by-site matrix in brackets is ever factorised.
    """

    def __init__(self, rows: Array, points: Array) -> None:
        self.rows = rows
        self.sites, site, counts = distinct_rows(points[rows])
        self.root_counts = np.sqrt(counts)
        self.indicators = sparse.csr_array((1 / self.root_counts[site], (np.arange(len(rows)), site)))

    def signal(self, kernel: str, lengthscale: float) -> Array:
        matrix = correlation(kernel, self.sites, self.sites, lengthscale)
        if len(self.sites) < len(self.rows):
            matrix *= self.root_counts
            matrix *= self.root_counts[:, None]
        return matrix

    def cholesky(self, kernel: str, shape: Array) -> Array:
        matrix = self.signal(kernel, shape[0])
        matrix *= shape[-1]
        matrix[np.diag_indices_from(matrix)] += 1
        if np.isnan(blas.cholesky(matrix)):
            raise np.linalg.LinAlgError("The covariance is singular to rounding.")
        return matrix

    def split(self, columns: Array) -> tuple[Array, Array]:
        """The columns at the sites, and what varies within a site."""
        at_sites = self.indicators.T @ columns
        return at_sites, columns - self.indicators @ at_sites


class DenseSurfaces(Field):
    """A = I + r·C, where C correlates only units with the same `surface` label."""

    parameters = ("lengthscale", "sigma_spatial")

    def __init__(self, points: Array, surface: Array, kernel: str) -> None:
        self.points, self.surface, self.kernel = points, surface, kernel
        self.size, self.widest_step = len(points), WIDEST_STEP[kernel]
        self._blocks = [_Block(np.flatnonzero(surface == label), points) for label in np.unique(surface)]
        sizes = np.array([len(block.sites) for block in self._blocks], dtype=float)
        require_memory(
            8 * (np.sum(sizes**2) + sizes.max() ** 2) * (1 + thread_count()),
            f"A Gaussian process on {int(sizes.max()):,} distinct locations",
            EXACT_WAY_OUT,
        )

    def factor(self, shape: Array) -> Factor:
        roots = [block.cholesky(self.kernel, shape) for block in self._blocks]

        def solve(columns: Array) -> Array:
            solved = np.zeros(columns.shape)
            for block, root in zip(self._blocks, roots, strict=True):
                own = columns[block.rows]
                used = np.flatnonzero(own.any(axis=0))  # with many surfaces, most columns concern the others
                at_sites, within = block.split(own[:, used])
                at_sites = np.ascontiguousarray(at_sites)
                blas.divide(root, at_sites, True)
                blas.divide(root, at_sites, False)
                within += block.indicators @ at_sites
                solved[np.ix_(block.rows, used)] = within
            return solved

        def inverse_diagonal() -> Array:
            diagonal = np.empty(self.size)
            for block, root in zip(self._blocks, roots, strict=True):
                inverse = np.tril(lapack.dtrtri(root.T, lower=1)[0])
                diagonal[block.rows] = 1 + block.indicators**2 @ (np.einsum("ij,ij->j", inverse, inverse) - 1)
            return diagonal

        return Factor(lambda: 2 * sum(np.log(np.diag(root)).sum() for root in roots), solve, inverse_diagonal)

    def covariances(self, shape: Array, readings: Readings) -> tuple[Array, Array]:
        count = readings.weights.shape[1]
        with_units, among = np.zeros((self.size, count)), np.zeros((count, count))
        mirrored = np.empty(0)
        for label in np.unique(readings.surface):
            places, weights = readings.places[own := readings.surface == label], readings.weights[own]
            rows = self.surface == label
            with_units[rows] = self._sums(self.points[rows], places, shape[0], weights)
            # A jump reads two surfaces alike but for the sign, so their covariances are equal.
            if not np.array_equal(np.hstack([places, weights]), mirrored):
                covariance = weights.T @ self._sums(places, places, shape[0], weights)
            among, mirrored = among + covariance, np.hstack([places, -weights])
        return shape[-1] * with_units, shape[-1] * among

    def _sums(self, targets: Array, places: Array, lengthscale: float, weights: Array) -> Array:
        """`correlate`, using that most columns of weights are empty or pick out one place."""
        counts, sums = np.count_nonzero(weights, axis=0), np.zeros((len(targets), weights.shape[1]))
        for columns in (counts == 1, counts > 1):
            if (used := weights[:, columns].any(axis=1)).any():
                sums[:, columns] = correlate(self.kernel, targets, places[used], lengthscale, weights[used][:, columns])
        return sums

    def gram(self, shape: Array, columns: Array) -> Array:
        total = np.zeros((columns.shape[1],) * 2)
        for block in self._blocks:
            totals = block.root_counts[:, None] * (block.indicators.T @ columns[block.rows])
            total += totals.T @ correlate(self.kernel, block.sites, block.sites, shape[0], totals)
        return total

    def _operator(self, shape: Array) -> LinearOperator:
        """With the matrices kept, since an eigensolver multiplies hundreds of times."""
        signals = [block.signal(self.kernel, shape[0]) for block in self._blocks]

        def multiply(columns: Array) -> Array:
            product = np.empty(columns.shape)
            for block, signal in zip(self._blocks, signals, strict=True):
                product[block.rows] = block.indicators @ (signal @ (block.indicators.T @ columns[block.rows]))
            return product

        return LinearOperator((self.size,) * 2, multiply, matmat=multiply, dtype=float)

    def correlate(self, shape: Array, columns: Array) -> Array:
        return self._operator(shape).matmat(columns)

    def simulate_field(self, shape: Array, rng: np.random.Generator, count: int) -> Array:
        draws = np.empty((self.size, count))
        for block in self._blocks:
            # Pivoting lets the factorisation stop where a smooth kernel's matrix runs out of rank.
            root, pivots, rank, _ = lapack.dpstrf(block.signal(self.kernel, shape[0]).T, lower=1, overwrite_a=1)
            at_sites = np.tril(root)[:, :rank] @ rng.standard_normal((rank, count))
            draws[block.rows] = block.indicators @ at_sites[np.argsort(pivots)]
        return draws

    def sweep(self, leading: Array, ratios: Array, columns: Array) -> tuple[Array, Array]:
        log_determinants = np.zeros(len(ratios))
        grams = np.zeros((len(ratios), columns.shape[1], columns.shape[1]))
        for block in self._blocks:
            used = np.flatnonzero(columns[block.rows].any(axis=0))
            at_sites, within = block.split(columns[np.ix_(block.rows, used)])
            determinants, at_sites = sweep_ratios(block.signal(self.kernel, leading[0]), at_sites, ratios)
            log_determinants += determinants
            grams[:, used[:, None], used] += within.T @ within + at_sites
        return log_determinants, grams


def sweep_ratios(matrix: Array, columns: Array, ratios: Array) -> tuple[Array, Array]:
    """log|I + rM| and the Gram matrix under its inverse, for each r.

    One reduction to tridiagonal form, a third of the cost of eigenvectors, serves them all.
    """
    if len(matrix) == 1:  # LAPACK's wrappers need two rows; a row of zeros changes nothing
        matrix, columns = np.pad(matrix, (0, 1)), np.pad(columns, ((0, 1), (0, 0)))
    rotated = np.array(columns, order="F")
    diagonal, off_diagonal = blas.tridiagonalise(np.ascontiguousarray(matrix), rotated.T)
    log_determinants, grams = [], []
    for ratio in ratios:
        pivots, _, solved, failed = lapack.dptsv(1 + ratio * diagonal, ratio * off_diagonal, rotated)
        log_determinants.append(np.nan if failed else np.log(pivots).sum())
        grams.append(rotated.T @ solved)
    return np.array(log_determinants), np.array(grams)
