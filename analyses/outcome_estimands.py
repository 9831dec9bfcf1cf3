"""The library's estimands, worked out from a twin's draws with dense algebra that uses none of the library's."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import special
from scipy.spatial.distance import cdist

from analyses.outcome_designs import Study
from models.outcome_parts import JITTER
from spatialcausal.arrays import Array

PROFILES: dict[str, Callable[[Array], Array]] = {
    "matern12": lambda r: np.exp(-r),
    "matern32": lambda r: (1 + np.sqrt(3) * r) * np.exp(-np.sqrt(3) * r),
}


def pooled(draws: xr.Dataset, name: str) -> Array:
    """One variable's S draws, chain after chain."""
    values = draws[name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


def side_at(study: Study, draws: xr.Dataset, side: str, places: Array) -> tuple[Array, Array]:
    """One side's m + f at r places, which is normal given each draw of f at the units' sites.

    With K the correlation among the sites and k that between sites and places, the mean is m + kᵀK⁻¹f, S by r, and
    the covariance is σ²(K* − kᵀK⁻¹k), S by r by r (Rasmussen and Williams 2006, eq 2.19).
    """
    profile = PROFILES[study.kernel]
    if study.model == "one_gp":
        sites, f = np.unique(study.points, axis=0), pooled(draws, "f")
        m = pooled(draws, "intercept") + pooled(draws, "effect") * (0.5 if side == "treated" else -0.5)
    else:
        sites = np.unique(study.points[study.treated == (side == "treated")], axis=0)
        f, m = pooled(draws, f"f_{side}"), pooled(draws, f"m_{side}")

    lengthscale = pooled(draws, "lengthscale")[:, None, None]
    among_sites = profile(cdist(sites, sites) / lengthscale) + JITTER * np.eye(len(sites))
    between = profile(cdist(sites, places) / lengthscale)
    among_places = profile(cdist(places, places) / lengthscale) + JITTER * np.eye(len(places))
    kriging = np.linalg.solve(among_sites, between)

    mean = m[:, None] + np.einsum("snr,sn->sr", kriging, f)
    if study.trend:
        standardised = (places - study.points.mean(axis=0)) / study.points.std(axis=0)
        mean += pooled(draws, f"trend_{side}") @ standardised.T
    variance = pooled(draws, "sigma_spatial")[:, None, None] ** 2
    return mean, variance * (among_places - between.mT @ kriging)


def border_estimands(
    study: Study, draws: xr.Dataset, places: Array, weights: dict[str, Array]
) -> dict[str, tuple[Array, Array]]:
    """The mean and variance, given each draw, of each weighted average of the cliff at the places.

    Without covariates there are also `difference` and `ratio`, for the inverse-variance weights with any negative
    ones set to 0. The library finds the best weights that are not negative, which differ a little if any are.
    """
    treated_mean, treated_covariance = side_at(study, draws, "treated", places)
    control_mean, control_covariance = side_at(study, draws, "control", places)
    rng = np.random.default_rng(1)
    treated = treated_mean + _normal(treated_covariance, rng)
    control = control_mean + _normal(control_covariance, rng)
    cliff_mean = treated_mean - control_mean
    cliff_covariance = treated_covariance + control_covariance
    if study.model == "one_gp":  # the sides share f, so it cancels
        treated = control + cliff_mean
        cliff_covariance = np.zeros_like(cliff_covariance)

    estimands = {f"late_{name}": (cliff_mean @ w, cliff_covariance @ w @ w) for name, w in weights.items()}
    if study.covariates == "1":
        positive = weights["inverse_variance"].clip(min=0)
        estimands |= _on_outcome_scale(study, draws, treated, control, positive / positive.sum())
    return estimands


def regression_estimands(study: Study, draws: xr.Dataset) -> dict[str, tuple[Array, Array]]:
    """The effect, and the treated units' mean risk or rate with the treatment against that without."""
    effect = pooled(draws, "effect")
    treated = pooled(draws, "predictor")[:, study.treated == 1]
    equal = np.full(treated.shape[1], 1 / treated.shape[1])
    contrasts = _on_outcome_scale(study, draws, treated, treated - effect[:, None], equal)
    return {"effect": (effect, np.zeros_like(effect)), **contrasts}


def _on_outcome_scale(
    study: Study, draws: xr.Dataset, treated: Array, control: Array, weights: Array
) -> dict[str, tuple[Array, Array]]:
    """Average E[inverse link(η + ε)] over the columns of each S by r η, where ε is the unit and cluster effects."""
    variance = np.zeros(len(treated))
    for name in {"sigma_noise", "sigma_cluster"} & set(draws):
        variance += pooled(draws, name) ** 2

    def average(eta: Array) -> Array:
        if study.family != "binomial":
            return np.exp(eta + variance[:, None] / 2) @ weights
        nodes, masses = special.roots_hermitenorm(24)
        shifts = np.outer(np.sqrt(variance), nodes)
        return special.expit(eta[:, :, None] + shifts[:, None, :]) @ (masses / masses.sum()) @ weights

    with_treatment, without = average(treated), average(control)
    known = np.zeros(len(treated))
    return {"difference": (with_treatment - without, known), "ratio": (with_treatment / without, known)}


def _normal(covariances: Array, rng: np.random.Generator) -> Array:
    """One draw with mean 0 for each of S covariance matrices."""
    return np.einsum("srq,sq->sr", np.linalg.cholesky(covariances), rng.normal(size=covariances.shape[:2]))
