"""What differs between the outcome's distributions."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from spatialcausal.arrays import Array
from spatialcausal.confounding.likelihoods import CENSORED, OBSERVED

FAMILIES = ("poisson", "gaussian", "binomial", "negative_binomial")  # in the order of their codes in `likelihoods`


@dataclass(frozen=True)
class Outcome:
    """`y` is NaN unless observed. `size` is the expected count or the number of trials, and otherwise 1.

    A censored count is at least `lowest` and less than `limit`.
    """

    family: str
    y: Array
    status: Array
    size: Array
    limit: int
    lowest: int = 0

    @property
    def scale_name(self) -> str | None:
        return {"gaussian": "sigma_noise", "negative_binomial": "overdispersion"}.get(self.family)

    @property
    def ratio_name(self) -> str | None:
        """What the exponential of an effect is called."""
        return {"gaussian": None, "binomial": "odds_ratio"}.get(self.family, "relative_risk")

    @property
    def offset(self) -> Array:
        return np.zeros(len(self.y)) if self.family == "binomial" else np.log(self.size)

    def scale(self, parameter: Array) -> Array:
        """What `likelihoods.outcome` takes. The negative binomial's variance is μ + (overdispersion·μ)²."""
        return parameter**-2 if self.family == "negative_binomial" else parameter

    def kernel_arguments(self) -> tuple[Array, Array]:
        y = np.nan_to_num(self.y)
        gaussian = self.family == "gaussian"
        constant = np.full(len(y), -0.5 * np.log(2 * np.pi)) if gaussian else -special.gammaln(y + 1)
        if self.family == "binomial":
            constant += special.gammaln(self.size + 1) - special.gammaln(self.size - y + 1)
        settings = np.array([FAMILIES.index(self.family), self.limit, self.lowest])
        return np.array([y, self.status, self.size, constant]), settings

    def linearised(self) -> tuple[Array, Array]:
        """Each area's outcome on the link scale, less the offset, and roughly its precision.

        A Gaussian outcome's precision is in units of the noise precision.
        """
        y = np.where(
            self.status == CENSORED,
            np.minimum((self.lowest + self.limit) / 2, self.size / 2 if self.family == "binomial" else np.inf),
            self.y,
        )
        if self.family == "gaussian":
            response, precision = y, np.ones(len(y))
        elif self.family == "binomial":
            share = (y + 0.5) / (self.size + 1)
            response, precision = special.logit(share), self.size * share * (1 - share)
        else:
            response, precision = np.log(y + 0.5) - self.offset, y + 0.5
        precision = np.nan_to_num(np.where(self.status == OBSERVED, precision, precision / 4) + 0 * y)
        return np.where(np.isnan(response), np.nanmean(response), response), precision

    def inverse_link(self, eta: Array) -> Array:
        return eta if self.family == "gaussian" else special.expit(eta) if self.family == "binomial" else np.exp(eta)

    def moments(self, eta: Array, scale: Array) -> tuple[Array, Array]:
        """The mean and variance, given a linear predictor that includes the offset."""
        mean = self.inverse_link(eta)
        if self.family == "gaussian":
            return mean, scale**2 + 0 * mean
        if self.family == "binomial":
            return self.size * mean, self.size * mean * (1 - mean)
        return mean, mean if self.family == "poisson" else mean + mean**2 / scale

    def simulate(self, eta: Array, scale: Array, rng: np.random.Generator) -> Array:
        if self.family == "gaussian":
            return rng.normal(eta, scale)
        if self.family == "binomial":
            return rng.binomial(self.size.astype(np.int64), special.expit(eta)).astype(float)
        mean = np.exp(np.minimum(eta, 40))
        if self.family == "negative_binomial":
            mean = rng.gamma(scale, mean / scale)
        return rng.poisson(np.minimum(mean, 1e18)).astype(float)  # vague priors can ask for more than fits an integer
