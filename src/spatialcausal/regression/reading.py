"""The estimator in the ArviZ data that a user holds."""

from spatialcausal.errors import InputError
from spatialcausal.inference.marginal.coefficients import warn_of_flat_prior
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData
from spatialcausal.regression.estimator import Estimator
from spatialcausal.regression.linear import Regression, SpatialRegression
from spatialcausal.regression.spec import RegressionSpec
from spatialcausal.regression.structures import INDEPENDENT, SPATIAL_STRUCTURES
from spatialcausal.regression.weighting.estimator import SpatialWeighting

WEIGHTS = "The weights, the balance and the bounds on bias"

_ESTIMATORS: dict[str, type[Estimator]] = {
    INDEPENDENT.name: Regression,
    **dict.fromkeys(SPATIAL_STRUCTURES, SpatialRegression),
    SpatialWeighting.NAME: SpatialWeighting,
}


def read_estimator(idata: ArvizData) -> Estimator:
    record = Record.read(idata, RegressionSpec)
    return _ESTIMATORS[record.spec.model](record)


def read_weights(idata: ArvizData) -> Estimator:
    """For what describes the weights, which only exist under flat priors on the coefficients."""
    fit = read_estimator(idata)
    warn_of_flat_prior(fit.spec, WEIGHTS)
    return fit


def read_regression(idata: ArvizData) -> Regression:
    """For what needs a model of the outcome."""
    fit = read_estimator(idata)
    if not isinstance(fit, Regression):
        raise InputError("Spatial weighting has no model of the outcome. Use one of the four regressions.")
    return fit


def read_spatial_regression(idata: ArvizData) -> SpatialRegression:
    """For what needs S."""
    fit = read_estimator(idata)
    if not isinstance(fit, SpatialRegression):
        names = ", ".join(SPATIAL_STRUCTURES)
        raise InputError(f"This needs a spatial regression ({names}), and the fit is {fit.spec.model}.")
    return fit
