"""Whether ranks are uniform, by the simultaneous test and band of Säilynoja, Bürkner and Vehtari (2022).

The statistic is the least pointwise binomial p-value along the ranks' cumulative counts. Its null distribution
is simulated.
"""

import numpy as np
from scipy import stats

from spatialcausal.arrays import Array

_NULL_RUNS = 100_000


class Uniformity:
    """For `count` ranks, each from 0 to `draws`."""

    def __init__(self, count: int, draws: int) -> None:
        self.count, self.levels = count, np.arange(1, draws + 1) / (draws + 1)
        below, law = np.arange(count + 1)[:, None], stats.binom(count, self.levels)
        self._pointwise = 2 * np.minimum(law.cdf(below), law.sf(below - 1))
        null = np.random.default_rng(0).multinomial(count, np.full(draws + 1, 1 / (draws + 1)), _NULL_RUNS)
        self._null = self._statistic(null.cumsum(axis=1)[:, :-1])

    def _statistic(self, cumulative: Array) -> Array:
        return self._pointwise[cumulative, np.arange(len(self.levels))].min(axis=-1)

    def _cumulative(self, ranks: Array) -> Array:
        return np.bincount(ranks, minlength=len(self.levels) + 1).cumsum()[:-1]

    def p_value(self, ranks: Array) -> float:
        return (1 + np.sum(self._null <= self._statistic(self._cumulative(ranks)))) / (1 + _NULL_RUNS)

    def excess(self, ranks: Array) -> Array:
        """The ranks' distribution function less the uniform one, at `levels`."""
        return self._cumulative(ranks) / self.count - self.levels

    def band(self) -> tuple[Array, Array]:
        """Uniform ranks keep the whole of `excess` within these bounds 95% of the time."""
        inside = self._pointwise >= np.quantile(self._null, 0.05)
        lowest, highest = inside.argmax(axis=0), self.count - inside[::-1].argmax(axis=0)
        return lowest / self.count - self.levels, highest / self.count - self.levels


def holm(p_values: Array) -> Array:
    order = np.argsort(p_values)
    adjusted = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)[np.argsort(order)]
