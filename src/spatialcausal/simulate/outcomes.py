"""From a linear predictor to an outcome of any family."""

import numpy as np
from numpy.typing import ArrayLike

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_choice
from spatialcausal.families import FAMILIES
from spatialcausal.simulate.arguments import per_unit, require_numbers


class Outcomes:
    """How the outcomes of `count` units are drawn. The other arguments are those of the simulators.

    Attributes:
        columns: The family's column of expected counts or of trials, if it has one.
    """

    def __init__(
        self,
        family: str,
        count: int,
        *,
        expected: ArrayLike | None,
        trials: ArrayLike | None,
        sigma_noise: float,
        overdispersion: float,
    ) -> None:
        require_choice("family", family, FAMILIES)
        require_numbers(0, sigma_noise=sigma_noise, overdispersion=overdispersion)
        self._family = FAMILIES[family]
        self._parameters = {"sigma_noise": sigma_noise, "overdispersion": overdispersion}
        self.columns = self._sizes(count, expected, trials)
        self._size = next(iter(self.columns.values()), np.ones(count))

    def draw(self, predictor: Array, rng: np.random.Generator) -> Array:
        """One outcome for each unit. `predictor` is on the link scale, without the log of the expected count."""
        family = self._family
        eta = predictor + family.offset(self._size)
        if eta.max() > family.link.largest:
            raise InputError(
                f"A mean count would be exp({eta.max():.0f}). The effect and baseline are on the log scale."
            )
        parameter = self._parameters[family.scale_name] if family.scale_name else 1.0
        with np.errstate(divide="ignore"):  # no overdispersion is an infinite scale
            scale = family.scale_from(np.array(parameter, dtype=float))
        return family.simulate(eta, scale, self._size, rng)

    def with_noise(self, mean: Array, rng: np.random.Generator) -> Array:
        """`mean` plus a normal effect of each unit, in the families to which borders and regressions give one."""
        if self._family.counts and not self._family.has_fixed_variance(self._size):
            return mean
        return rng.normal(mean, self._parameters["sigma_noise"])

    def given_noise(self, noisy: Array, rng: np.random.Generator) -> Array:
        """The outcomes, for a predictor that has been through `with_noise`. A Gaussian one needs nothing more."""
        return self.draw(noisy, rng) if self._family.counts else noisy

    def _sizes(self, count: int, expected: ArrayLike | None, trials: ArrayLike | None) -> dict[str, Array]:
        used = self._family.size_option
        for name, given in (("expected", expected), ("trials", trials)):
            if given is not None and name != used:
                raise InputError(
                    f"The {self._family.name} family has no use for {name}. Leave it out, or change the family."
                )
        if used == "expected":
            values = per_unit("expected", 1 if expected is None else expected, count)
            if (values <= 0).any():
                raise InputError("expected must be greater than 0 for every unit.")
            return {"expected": values}
        if used == "trials":
            values = per_unit("trials", 1 if trials is None else trials, count)
            if (values <= 0).any() or (values % 1).any():
                raise InputError("trials must be a whole number greater than 0 for every unit.")
            return {"trials": values.astype(np.int64)}
        return {}
