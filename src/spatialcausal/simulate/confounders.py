"""Areas whose exposure and outcome share an unmeasured confounder."""

from collections.abc import Callable
from numbers import Integral
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import special

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, require_choice, require_count
from spatialcausal.simulate.arguments import Seed, generator, per_unit, require_numbers
from spatialcausal.simulate.autoregression import adjacency_of, car_fields
from spatialcausal.simulate.maps import areas

_FAMILIES = ("poisson", "gaussian", "binomial", "negative_binomial")
_LARGEST_LOG_MEAN = 30.0


def confounding_data(
    units: Any = 300,
    *,
    effect: float | Callable[[Array], Array] = 1.0,
    baseline: float = 0.0,
    beta: float = 1.0,
    gamma: float = 1.0,
    rho: float = 0.3,
    phi_u: float = 0.5,
    phi_z: float = 0.2,
    sigma_u: float = 1.0,
    sigma_z: float = 1.0,
    family: str = "poisson",
    expected: Any = None,
    trials: Any = None,
    sigma_noise: float = 0.3,
    overdispersion: float = 0.3,
    seed: Seed = None,
) -> pd.DataFrame:
    """On the link scale, outcome = baseline + effect·exposure + beta·covariate + confounder.

    The exposure is gamma·covariate plus a residual, which `car_fields` draws together with the confounder. The
    default parameters are mechanism 2 of Schnell and Papadogeorgou (2020). Read it with
    `confounding.Design(data, "exposure")`, adding `neighbors=` if you gave a matrix.

    Args:
        units: How many `areas` to make. Or your own: a GeoDataFrame of polygons, whose index and geometry are
            kept, or a square matrix of neighbours.
        effect: The effect of a unit of exposure, or a function of the exposure that gives its whole term.
        baseline: The intercept.
        beta: The outcome's coefficient of the covariate, which is uniform from −0.5 to 0.5.
        gamma: The exposure's coefficient of the covariate.
        rho: The strength of the confounding, and 0 for none. See `car_fields` for this and the next four.
        phi_u: How smooth the confounder is.
        phi_z: How smooth the exposure's residual is.
        sigma_u: The confounder's conditional sd.
        sigma_z: The residual's conditional sd.
        family: "poisson", "gaussian", "binomial" or "negative_binomial".
        expected: For counts, the expected count: one number, or one for each area. The default is 1.
        trials: For the binomial family, the number of trials, likewise.
        sigma_noise: For the Gaussian family, the noise's sd.
        overdispersion: For the negative binomial family, whose variance is μ + (overdispersion·μ)².
        seed: A number for repeatable results, or a NumPy Generator to draw from.

    Returns:
        `outcome`, `exposure`, `covariate` and, where the family has one, `expected` or `trials`. The truth is in
        `true_confounder` and `true_effect`, the slope at each area's exposure. With polygons it is a GeoDataFrame.
    """
    require_choice("family", family, _FAMILIES)
    require_numbers(baseline=baseline, beta=beta, gamma=gamma)
    require_numbers(0, sigma_noise=sigma_noise, overdispersion=overdispersion)
    rng = generator(seed)
    if isinstance(units, Integral | float):
        require_count("units", units, 2)  # type: ignore[arg-type]
        units = areas(int(units), seed=rng)
    adjacency = adjacency_of(units)
    count = adjacency.shape[0]
    sizes = _sizes(family, count, expected=expected, trials=trials)
    covariate = rng.uniform(-0.5, 0.5, count)
    u, residual = car_fields(adjacency, rho=rho, phi_u=phi_u, phi_z=phi_z, sigma_u=sigma_u, sigma_z=sigma_z, seed=rng)
    exposure = gamma * covariate + residual
    term, slope = _response(effect, exposure)
    predictor = baseline + term + beta * covariate + u
    if family == "gaussian":
        outcome = rng.normal(predictor, sigma_noise)
    elif family == "binomial":
        outcome = rng.binomial(sizes["trials"], special.expit(predictor))
    else:
        outcome = _counts(predictor, sizes["expected"], overdispersion * (family == "negative_binomial"), rng)
    table = pd.DataFrame(index=range(count))
    if isinstance(units, gpd.GeoDataFrame | gpd.GeoSeries):
        table = gpd.GeoDataFrame(geometry=units.geometry.to_numpy(), index=units.index, crs=units.crs)
    return table.assign(
        outcome=outcome, exposure=exposure, covariate=covariate, **sizes, true_effect=slope, true_confounder=u
    )


def _sizes(family: str, count: int, **given: Any) -> dict[str, Array]:
    """The family's column of expected counts or of trials, if it has one."""
    name = {"gaussian": None, "binomial": "trials"}.get(family, "expected")
    if unused := [key for key, value in given.items() if value is not None and key != name]:
        raise InputError(f"The {family} family has no use for {unused[0]}. Leave it out, or change the family.")
    if name is None:
        return {}
    values = per_unit(name, 1 if given[name] is None else given[name], count)
    if (values <= 0).any() or (name == "trials" and (values % 1).any()):
        raise InputError(f"{name} must be {'a whole number ' * (name == 'trials')}greater than 0 in every area.")
    return {name: values.astype(np.int64) if name == "trials" else values}


def _response(effect: float | Callable[[Array], Array], exposure: Array) -> tuple[Array, Array]:
    """The exposure's term and its slope."""
    if not callable(effect):
        slope = per_unit("effect", effect, len(exposure))
        return slope * exposure, slope
    step = 1e-5 * exposure.std()
    below, term, above = (per_unit("effect", effect(exposure + k * step), len(exposure)) for k in (-1, 0, 1))
    return term, (above - below) / (2 * step)


def _counts(predictor: Array, expected: Array, overdispersion: float, rng: np.random.Generator) -> Array:
    if (largest := np.max(predictor + np.log(expected))) > _LARGEST_LOG_MEAN:
        raise InputError(f"A mean count would be exp({largest:.0f}). The effect and baseline are on the log scale.")
    mean = expected * np.exp(predictor)
    return rng.poisson(rng.gamma(overdispersion**-2, mean * overdispersion**2) if overdispersion else mean)
