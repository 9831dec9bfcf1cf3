"""An observed outcome, with the family that it is taken to follow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from spatialcausal.arrays import Array
from spatialcausal.families.base import Family
from spatialcausal.families.loops import CENSORED, MISSING, OBSERVED, SIZE, STATUS, Y

_CENSORED_WEIGHT = 0.25  # of an exact count's precision


@dataclass(frozen=True)
class Outcome:
    """One entry for each of n units.

    Attributes:
        family: The distribution.
        y: NaN unless it is observed.
        status: OBSERVED, CENSORED or MISSING.
        size: The expected count or the number of trials, and otherwise 1.
        limit: A censored count is less than this,
        lowest: and at least this.
    """

    family: Family
    y: Array
    status: Array
    size: Array
    limit: int = 0
    lowest: int = 0

    @property
    def offset(self) -> Array:
        return self.family.offset(self.size)

    @cached_property
    def table(self) -> Array:
        """For compiled code: the rows Y, STATUS, SIZE and LOG_CONSTANT."""
        y = np.nan_to_num(self.y)
        return np.array([y, self.status, self.size, self.family.log_constant(y, self.size)])

    @property
    def limits(self) -> Array:
        return np.array([self.lowest, self.limit], dtype=np.int64)

    def log_likelihood(self, eta: Array, scale: Array | float) -> tuple[Array, Array, Array]:
        """Each unit's log-likelihood at one draw, and its derivatives in `eta` and in `scale`."""
        scales = np.full(len(eta), scale, dtype=float)
        return self.family.log_likelihood(np.array(eta, dtype=float), scales, self.table, self.limits)

    def stand_in(self, censored_as: float) -> Array:
        """y, with a number for each censored count."""
        most = self.family.most_informative(self.size)
        return np.where(self.status == CENSORED, np.minimum(censored_as, most), self.y)

    def linearised(self) -> tuple[Array, Array]:
        """Each unit's outcome on the link scale, less the offset, and roughly its precision.

        A censored count is at the middle of its range. A missing outcome is at the others' mean, with precision 0.
        """
        response, precision = self.family.linearised(self.stand_in((self.lowest + self.limit) / 2), self.size)
        precision = np.where(self.status == CENSORED, precision * _CENSORED_WEIGHT, precision)
        missing = self.status == MISSING
        return np.where(missing, np.nanmean(response), response), np.where(missing, 0.0, precision)

    def moments(self, eta: Array, scale: Array) -> tuple[Array, Array]:
        return self.family.moments(eta, scale, self.size)

    def simulate(self, eta: Array, scale: Array, rng: np.random.Generator) -> Array:
        """New outcomes, none of them censored or missing."""
        return self.family.simulate(eta, scale, self.size, rng).astype(float)

    def censored_chances(self, eta: Array, scale: float) -> tuple[Array, Array]:
        """The k counts that a censored unit can have, and P(count | its range) at one draw, as censored units × k."""
        counts = np.arange(self.lowest, self.limit)
        hidden = self.status == CENSORED
        each_eta = np.repeat(eta[hidden], len(counts))
        table = np.zeros((len(self.table), len(each_eta)))
        table[Y] = np.tile(counts, hidden.sum())
        table[STATUS] = OBSERVED
        table[SIZE] = np.repeat(self.size[hidden], len(counts))
        kernels = self.family.log_likelihood(each_eta, np.full(len(each_eta), float(scale)), table, self.limits)[0]
        constants = self.family.log_constant(counts, self.size[hidden, None])
        return counts, special.softmax(kernels.reshape(-1, len(counts)) + constants, axis=1)
