"""Independent Gaussian-process surfaces, solved exactly with dense matrices."""

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator

from spatialcausal.arrays import Array
from spatialcausal.gaussian.kernels import WIDEST_STEP, correlation
from spatialcausal.gaussian.structure import Factor, Field
from spatialcausal.memory import require_memory


class _Block:
    """The units of one surface, collapsed to their distinct sites.

    With Q the orthonormal site indicators and N the counts, A = I + r·Q (√N C √N) Qᵀ, so only the
    site-by-site matrix in brackets is ever factorised.
    """

    def __init__(self, rows: Array, points: Array) -> None:
        self.rows = rows
        self.sites, site, counts = np.unique(points[rows], axis=0, return_inverse=True, return_counts=True)
        self.root_counts = np.sqrt(counts)
        self.indicators = sparse.csr_array((1 / self.root_counts[site], (np.arange(len(rows)), site)))

    def signal(self, kernel: str, lengthscale: float) -> Array:
        matrix = correlation(kernel, self.sites, self.sites, lengthscale)
        if len(self.sites) < len(self.rows):
            matrix *= self.root_counts
            matrix *= self.root_counts[:, None]
        return matrix.T  # symmetric, and LAPACK works in place on this memory order

    def cholesky(self, kernel: str, shape: Array) -> Array:
        matrix = self.signal(kernel, shape[0])
        matrix *= shape[-1]
        matrix[np.diag_indices_from(matrix)] += 1
        return linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)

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
            8 * (np.sum(sizes**2) + 3 * sizes.max() ** 2),
            f"A Gaussian process on {int(sizes.max()):,} distinct locations",
            "Keep the units nearest the area of interest, or round the coordinates: "
            "units that share a location count once.",
        )

    def factor(self, shape: Array) -> Factor:
        roots = [block.cholesky(self.kernel, shape) for block in self._blocks]

        def solve(columns: Array) -> Array:
            solved = np.zeros(columns.shape)
            for block, root in zip(self._blocks, roots, strict=True):
                own = columns[block.rows]
                used = np.flatnonzero(own.any(axis=0))  # with many surfaces, most columns concern the others
                at_sites, within = block.split(own[:, used])
                within += block.indicators @ linalg.cho_solve((root, True), at_sites, check_finite=False)
                solved[np.ix_(block.rows, used)] = within
            return solved

        def inverse_diagonal() -> Array:
            diagonal = np.empty(self.size)
            for block, root in zip(self._blocks, roots, strict=True):
                diagonal[block.rows] = 1 + block.indicators**2 @ (lapack.dpotri(root, lower=1)[0].diagonal() - 1)
            return diagonal

        return Factor(2 * sum(np.log(np.diag(root)).sum() for root in roots), solve, inverse_diagonal)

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
            root, pivots, rank, _ = lapack.dpstrf(block.signal(self.kernel, shape[0]), lower=1, overwrite_a=1)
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
    diagonal, off_diagonal, rotated = _tridiagonalise(matrix, columns)
    log_determinants, grams = [], []
    for ratio in ratios:
        pivots, _, solved, failed = lapack.dptsv(1 + ratio * diagonal, ratio * off_diagonal, rotated)
        log_determinants.append(np.nan if failed else np.log(pivots).sum())
        grams.append(rotated.T @ solved)
    return np.array(log_determinants), np.array(grams)


def _tridiagonalise(matrix: Array, columns: Array) -> tuple[Array, Array, Array]:
    """The diagonals of T = UᵀMU, and Uᵀ times the columns."""
    if len(matrix) == 1:  # LAPACK's wrappers need two rows; a row of zeros changes nothing
        return np.append(matrix, 0), np.zeros(1), np.vstack([columns, np.zeros_like(columns)])
    work = int(lapack.dsytrd_lwork(len(matrix), lower=1)[0])
    reflectors, diagonal, off_diagonal, tau, _ = lapack.dsytrd(matrix, lower=1, lwork=work, overwrite_a=1)
    rest = lapack.dormqr("L", "T", reflectors[1:, :-1], tau, columns[1:], 64 * (columns.shape[1] + 65))[0]
    return diagonal, off_diagonal, np.asfortranarray(np.vstack([columns[:1], rest]))
