"""What a regression predicts: new outcomes at its own units, and both potential outcomes at new places."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.gaussian.conditioning.one_draw import Target
from spatialcausal.gaussian.solvers.structure import Readings
from spatialcausal.inference.marginal.potential_outcomes import PotentialOutcomes
from spatialcausal.inference.marginal.predictive import with_replicates
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inputs.tables.reading import TableLike
from spatialcausal.regression.linear import EFFECT, Regression, model_of
from spatialcausal.regression.reading import read_regression
from spatialcausal.regression.spec import RegressionSpec


def with_posterior_predictive(idata: ArvizData, *, draws: int | None = None, seed: int | None = None) -> ArvizData:
    """A copy of the fit with a new outcome for each draw and unit, from the fitted spatial effect and with new noise.

    Each costs a factorisation, so the copy keeps only `draws` from each chain. The default takes some seconds.
    """
    fit = read_regression(idata)
    return with_replicates(fit.record, fit.model, fit.coefficients, draws, seed)


def predict(idata: ArvizData, places: TableLike | Array, *, seed: int | None = None) -> xr.Dataset:
    """Draws of the mean outcome at new places, for a unit with average covariates.

    Args:
        idata: A fit of `gp`.
        places: A table with coordinates or geometry, or rows of x and y. Without a CRS they are in that of the data.
        seed: The default is derived from the fit's.

    Returns:
        `treated` and `control`, the two potential outcomes; `effect`, their difference; and `surface`, which here
        equals `control`. For a dose, `control` is at the mean dose and `treated` at one unit more.
    """
    return _potential_outcomes(read_regression(idata)).draws(places, seed)


def plot_prediction(idata: ArvizData, quantity: str = "surface", *, ax: Axes | None = None) -> Axes:
    """A map of the posterior mean of "surface", "treated", "control" or "effect", as `predict` defines them."""
    return _potential_outcomes(read_regression(idata)).plot(quantity, ax).finish()


def _potential_outcomes(fit: Regression) -> PotentialOutcomes[RegressionSpec]:
    if not fit.structure.is_continuous:
        raise InputError(
            f"The {fit.spec.model} model has no surface between its units. Fit gp, or for the units themselves use "
            "with_posterior_predictive."
        )
    target = partial(_both_outcomes, fit)
    return PotentialOutcomes(fit.record, model_of, fit.pins, target, lambda places, treated, control: control)


def _both_outcomes(fit: Regression, places: Array) -> Target:
    """The mean with the treatment at each of m places, and then without. The covariates are centred, so stay at 0."""
    count = len(places)
    untreated = 0 if fit.spec.binary_treatment else fit.treatment.mean()
    treatment = np.repeat([untreated + 1, untreated], count)
    loading = np.zeros((fit.model.design.shape[1], 2 * count))
    loading[0] = 1
    loading[EFFECT] = (treatment - fit.treatment.mean()) / fit.treatment.std()
    return Target(loading, [Readings(places, np.zeros(count), np.tile(np.eye(count), 2))])
