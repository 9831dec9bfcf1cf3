"""What every family must provide."""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.families.links import Link
from spatialcausal.families.loops import Formulas

SizeOption = Literal["expected", "trials"] | None


class Family(ABC):
    """The distribution of a unit's outcome y, given three numbers.

    `eta` is the linear predictor, offset included. `size` is the expected count or the number of trials, and
    otherwise 1. `scale` is `scale_from` the family's own parameter, and 1 if it has none. Arrays broadcast.

    Attributes:
        name: What users type, and what a saved fit stores.
        link: The link, which also has the words for an effect.
        size_option: The option that names the column of sizes.
        scale_name: The family's own parameter: the sd of the noise, or a relative sd on top of a count's own.
        counts: Whether y is a count. A count can be censored, and its effects have no units.
        conjugate: Whether y is η plus normal noise, so that a normal η integrates out in closed form.
        formulas: One unit's log-likelihood, for compiled code.
    """

    name: str
    link: Link
    size_option: SizeOption = None
    scale_name: Literal["sigma_noise", "overdispersion"] | None = None
    counts = False
    conjugate = False
    formulas: Formulas

    @staticmethod
    @abstractmethod
    def log_likelihood(eta: Array, scale: Array, table: Array, limits: Array) -> tuple[Array, Array, Array]:
        """`loops.each_unit` with this family's formulas, compiled in the family's own file so that it is cached."""

    @abstractmethod
    def log_constant(self, y: Array, size: Array) -> Array:
        """The terms of the log-likelihood that depend on no parameter, which the compiled formulas leave out."""

    @abstractmethod
    def moments(self, eta: Array, scale: Array, size: Array) -> tuple[Array, Array]:
        """The mean and the variance of y."""

    @abstractmethod
    def information(self, mean: Array, scale: Array, size: Array) -> Array:
        """The Fisher information about η in one outcome with this mean."""

    @abstractmethod
    def linearised(self, y: Array, size: Array) -> tuple[Array, Array]:
        """y on the link scale, less the offset, and roughly its precision when the family's parameter is left out."""

    @abstractmethod
    def simulate(self, eta: Array, scale: Array, size: Array, rng: np.random.Generator) -> Array:
        """One draw of y for each η."""

    def offset(self, size: Array) -> Array:
        return np.log(size) if self.size_option == "expected" else np.zeros(len(size))

    def scale_from(self, parameter: Array) -> Array:
        """`parameter` may also be a PyTensor variable."""
        return parameter

    def most_informative(self, size: Array) -> Array:
        """The outcome that says most about η, which stands in for any larger censored one."""
        return np.full(len(size), np.inf)

    def faults(self, y: Array, size: Array, size_name: str | None) -> dict[str, Array]:
        """Each rule that the data must meet, in words, with the units that break it."""
        return {}

    def has_fixed_variance(self, size: Array) -> bool:
        """Whether the mean sets the variance in a way that data can contradict."""
        return False

    def overdispersion_remedy(self, area_effect: str) -> str:
        """What to do if they do. `area_effect` is the advice that would give each unit an effect of its own."""
        return f"{area_effect}."
