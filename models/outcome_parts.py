"""What the border and regression models of binary and count outcomes share: the latent effects and the likelihoods.

A normal effect cannot be integrated out of a binomial or Poisson likelihood, so here each is a variable of its own.
Each is written as its sd times standard normals, which NUTS samples best when a unit's outcome says little.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable
from scipy.spatial.distance import cdist

from models.gaussian_parts import correlation, log_typical_lengthscale

JITTER = 1e-8  # keeps a smooth kernel's matrix positive definite


def scale(name: str) -> TensorVariable:
    """The prior of an sd on the logit or log scale, and of the overdispersion."""
    return pm.LogNormal(name, np.log(0.5), 1)


def is_binary(family: str, size: NDArray | None) -> bool:
    """Whether every unit has a single trial."""
    return family == "binomial" and (size is None or bool((size == 1).all()))


def spatial_sd(binary: bool) -> TensorVariable:
    """The prior of `sigma_spatial`.

    A 0/1 outcome cannot rule out a huge surface that changes from each unit to the next, since the coefficients can
    grow to match it. So it gets a prior with a light tail: the Rayleigh, with median 0.8.
    """
    if binary:
        return pm.Weibull("sigma_spatial", alpha=2, beta=0.8 / np.sqrt(np.log(2)))
    return scale("sigma_spatial")


def lengthscale_for(points: NDArray, binary: bool) -> TensorVariable:
    """The Gaussian models' prior. For a 0/1 outcome its lower end is at least twice the spacing of the units."""
    log_median, log_sd = log_typical_lengthscale(points), 1.3
    to_nearest = np.sort(cdist(points, points), axis=1)[:, 1]
    shortest = 2 * to_nearest.mean()
    if binary and shortest > np.exp(log_median - 2.5 * log_sd):
        # The upper end stays 2 sds above the median, and the lower end is 2.5 sds below it.
        log_longest = log_median + 2 * log_sd
        log_sd = max((log_longest - np.log(shortest)) / 4.5, 0.5)
        log_median = log_longest - 2 * log_sd
    return pm.LogNormal("lengthscale", log_median, log_sd)


def surface(
    name: str, points: NDArray, kernel: str, lengthscale: TensorVariable, sigma: TensorVariable
) -> TensorVariable:
    """f ~ GP(0, sigma²·k) at each of n by 2 `points`. The variable `name` holds it at the distinct ones, sorted."""
    sites, site_of_unit = np.unique(points, axis=0, return_inverse=True)
    root = pt.linalg.cholesky(correlation(kernel, sites, lengthscale) + JITTER * np.eye(len(sites)))
    standard = pm.Normal(f"{name}_standard", 0, 1, shape=len(sites))
    f = pm.Deterministic(name, sigma * (root @ standard))
    return f[site_of_unit]


def group_effects(name: str, labels: NDArray, sigma: TensorVariable) -> TensorVariable:
    """An independent Normal(0, sigma²) for each distinct label, read at each unit."""
    groups, group_of_unit = np.unique(labels, return_inverse=True)
    standard = pm.Normal(f"{name}_standard", 0, 1, shape=len(groups))
    return sigma * standard[group_of_unit]


def with_flat_intercept(name: str, effects: TensorVariable) -> TensorVariable:
    """m + effects, where the intercept m is called `name` and has a flat prior.

    The data tell m + mean(effects) far better than either term, so that sum is what NUTS samples. A flat prior stays
    flat when it is shifted, and so the model is the same.
    """
    level = pm.Flat(f"{name}_level")
    m = pm.Deterministic(name, level - effects.mean())
    return m + effects


def with_unit_effects(mean: TensorVariable, n: int, centred: bool) -> TensorVariable:
    """η ~ Normal(mean, sigma_noise²) for each of n units. Both forms are the same model."""
    sigma_noise = scale("sigma_noise")
    if centred:  # large counts pin η down, and it is then the better variable
        return pm.Normal("eta", mean, sigma_noise, shape=n)
    return mean + sigma_noise * pm.Normal("unit_standard", 0, 1, shape=n)


def observe(y: NDArray, mean: TensorVariable, family: str, size: NDArray | None, centred: bool = False) -> None:
    """The likelihood of y, given the `mean` of its logit or log. `size` holds the trials or the expected counts."""
    n = len(y)
    size = np.ones(n, dtype=int) if size is None else size

    if is_binary(family, size):
        # One trial cannot show that a unit varies more than its chance implies, so there is no unit effect.
        pm.Bernoulli("y", logit_p=mean, observed=y)
    elif family == "binomial":
        eta = with_unit_effects(mean, n, centred)
        pm.Binomial("y", n=size, logit_p=eta, observed=y)
    elif family == "poisson":
        eta = with_unit_effects(mean, n, centred)
        pm.Poisson("y", mu=size * pt.exp(eta), observed=y)
    elif family == "negative_binomial":
        # The variance is μ + (overdispersion·μ)², whose second term stands in for the unit effect.
        overdispersion = scale("overdispersion")
        pm.NegativeBinomial("y", mu=size * pt.exp(mean), alpha=overdispersion**-2, observed=y)
    else:
        raise ValueError(f"There is no family called {family!r}.")
