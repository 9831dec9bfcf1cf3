"""The regression y = α + τz + Xβ + ε, rebuilt from the arrays that a fit stores."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.gaussian.conditioning.conditional import condition
from spatialcausal.gaussian.conditioning.one_draw import Target
from spatialcausal.gaussian.conditioning.pins import Pins
from spatialcausal.gaussian.model import LinearModel, Part
from spatialcausal.gaussian.solvers.structure import Field, Structure
from spatialcausal.inference.checks import mixing_columns
from spatialcausal.inference.marginal.coefficients import Block, Coefficients
from spatialcausal.inference.marginal.hyperparameters import LogNormal, log_medians, residual_sd, variance_prior
from spatialcausal.inference.marginal.misfit import add_columns
from spatialcausal.inference.marginal.unit_noise import noise_facts, noise_names, with_noise_priors
from spatialcausal.inference.record import Record, flatten
from spatialcausal.inference.summaries import Row, hyperparameter_rows, mixture_moments, summary_table
from spatialcausal.regression.estimator import Balanced, Estimator
from spatialcausal.regression.spec import RegressionSpec
from spatialcausal.regression.structures import SPATIAL_STRUCTURES, STRUCTURES, ErrorStructure

EFFECT = 1  # the treatment's column in the design matrix, after the intercept's


class Variation(NamedTuple):
    """How the effect varies with the covariates. The effect on the treated is the fit's effect plus `shift`."""

    shift: float
    shift_sd: float
    p_value: float
    slopes: pd.DataFrame


class Regression(Estimator):
    """Given the hyperparameters, τ's posterior mean is the generalised least-squares estimate lᵀy.

    A fit stores l at a few anchor values of the hyperparameters, and each draw's l is interpolated between them.
    """

    @property
    def structure(self) -> ErrorStructure:
        return STRUCTURES[self.spec.model]

    @cached_property
    def regressors(self) -> Array:
        """The treatment and the covariates, as columns."""
        return np.column_stack([self.treatment, self.covariates])

    @cached_property
    def covariance(self) -> Structure:
        return self.structure.covariance(self.record).over(self.structure.noise(self.record))

    @cached_property
    def model(self) -> LinearModel:
        """An intercept, then the regressors, standardised. All have flat priors."""
        n = len(self.treatment)
        standardised = (self.regressors - self.regressors.mean(axis=0)) / self.regressors.std(axis=0)
        fixed = np.column_stack([np.ones(n), standardised])
        return LinearModel(
            y=self.record.outcome,
            fixed=fixed,
            fixed_sd=np.full(fixed.shape[1], np.inf),
            ridge=np.empty((n, 0)),
            parts=[Part(np.arange(n), self.covariance, noise=noise_names(self.spec)[0])],
        )

    @cached_property
    def coefficients(self) -> Coefficients:
        """The intercept, τ and β in their columns' own units."""
        loading = np.diag(np.append(1, 1 / self.regressors.std(axis=0)))
        # The intercept is for an untreated unit at the covariates' means.
        loading[EFFECT, 0] = -self.treatment.mean() * loading[EFFECT, EFFECT]
        intercept, effect, beta = np.split(loading, [EFFECT, EFFECT + 1], axis=1)
        covariates = Block("beta", beta, "covariate", self.spec.covariates)
        return Coefficients([Block("intercept", intercept), Block("effect", effect), covariates])

    @cached_property
    def pins(self) -> Pins | None:
        return self.coefficients.pins(self.record)

    def default_priors(self) -> dict[str, LogNormal]:
        """One for each hyperparameter, scaled to the data."""
        for_each_sd = variance_prior(residual_sd(self.model.y, self.model.design))
        priors = dict.fromkeys(self.model.names, for_each_sd) | self.structure.default_priors(self.record)
        return with_noise_priors(priors, self.record)

    @cached_property
    def typical(self) -> Array:
        """`log_theta` at the posterior medians."""
        return log_medians(self.record)

    @cached_property
    def weights(self) -> Array:
        mean_interpolation = flatten(self.stored["interpolation"]).mean(axis=0)
        return mean_interpolation @ self.stored["anchor_weights"].values

    def weight_draws(self) -> Array:
        return flatten(self.stored["interpolation"]) @ self.stored["anchor_weights"].values

    def weighted_columns(self, columns: Array) -> Array:
        """lᵀ times the n by k columns, for each draw of l: draws by k."""
        at_anchors = self.stored["anchor_weights"].values @ columns
        return flatten(self.stored["interpolation"]) @ at_anchors

    def weighted_sum(self, values: Array, name: str) -> xr.DataArray:
        return self.record.label(self.weighted_columns(values[:, None]), name)

    @property
    def balanced(self) -> Balanced:
        return Balanced(self.spec.covariates, self.covariates)

    def _moments(self, column: int) -> tuple[Array, Array]:
        """A coefficient's mean and sd given each draw of the hyperparameters."""
        return flatten(self.stored["mean"])[:, column], flatten(self.stored["sd"])[:, column]

    @cached_property
    def effect_moments(self) -> tuple[float, float]:
        """The effect's posterior mean and sd."""
        return mixture_moments(*self._moments(EFFECT))

    @cached_property
    def flat_moments(self) -> tuple[float, float]:
        """The same with flat priors on the coefficients, which is what the weights give."""
        if not self.spec.given_coefficients:
            return self.effect_moments
        effect = condition(self.model, self.typical[None], Target(self.coefficients.loading[:, [EFFECT]]))
        return float(self.weights @ self.record.outcome), effect.sd[0, 0]

    def effect_row(self, prob: float) -> Row:
        return self._row(EFFECT, prob)

    def _row(self, column: int, prob: float) -> Row:
        return self.coefficients.row(self.record, column, *self._moments(column), prob)

    def effect_variation(self) -> Variation:
        """Give the treated their own slopes, with the hyperparameters at their medians.

        With the columns E = z·(X − X̄₁) added, where X̄₁ is the treated mean, z's coefficient is the effect on the
        treated. If γ are E's coefficients and l the fit's weights, it is the fit's estimate less (lᵀE)γ, and the two
        parts are independent (Frisch and Waugh 1933). For a dose, X̄₁ is the mean of all units.
        """
        is_plain = ~np.isin(self.spec.covariates, self.spec.interactions)
        covariates = self.covariates[:, is_plain]
        if not covariates.size:
            return Variation(shift=0.0, shift_sd=0.0, p_value=1.0, slopes=pd.DataFrame())
        population = covariates[self.treated] if self.spec.binary_treatment else covariates
        columns = self.treatment[:, None] * (covariates - population.mean(axis=0))
        added = add_columns(self.model, self.typical, columns)
        imbalance = self.weights @ columns
        shift_variance = imbalance @ added.covariance @ imbalance
        slopes = pd.DataFrame(
            {"change_in_effect": added.coefficients, "sd": np.sqrt(added.covariance.diagonal())},
            index=pd.Index(np.array(self.spec.covariates)[is_plain], name="covariate"),
        )
        return Variation(
            shift=-imbalance @ added.coefficients,
            shift_sd=np.sqrt(max(shift_variance, 0)),
            p_value=added.p_value,
            slopes=slopes[slopes["sd"] > 0],
        )

    def on_the_treated(self) -> tuple[Array, Array]:
        draws = self.record.draw_count
        treated_mean = np.full(draws, self.record.outcome[self.treated].mean())
        if self.spec.given_coefficients:  # the shift's formula is for flat priors
            return treated_mean, self.record.flat("effect")
        variation = self.effect_variation()
        shifts = self.record.rng(4).normal(variation.shift, variation.shift_sd, draws)
        return treated_mean, self.record.flat("effect") + shifts

    def summary(self, ratio_rows: dict[str, Row], prob: float) -> pd.DataFrame:
        rows = {"effect": self.effect_row(prob), **ratio_rows, **hyperparameter_rows(self.record, prob)}
        rows["intercept"] = self._row(0, prob)
        for column, name in enumerate(self.spec.covariates, start=EFFECT + 1):
            rows[f"beta[{name}]"] = self._row(column, prob)
        return mixing_columns(self.record, summary_table(rows))

    def describe_estimand(self) -> str:
        return f"This model adjusts for {self.structure.adjusts_for}."

    def describe_model(self) -> str:
        return self.structure.describe(self.spec)

    def facts(self) -> dict[str, str]:
        return self.structure.facts(self.record) | noise_facts(self.record)


class SpatialRegression(Regression):
    """One whose S is not zero."""

    @cached_property
    def covariance(self) -> Field:
        return SPATIAL_STRUCTURES[self.spec.model].covariance(self.record).over(self.structure.noise(self.record))

    @cached_property
    def typical_shape(self) -> Array:
        """The field's `shape` at the posterior medians. Its last entry is sigma_spatial² / sigma_noise²."""
        return self.model.shape(0, self.typical)

    def quadratic_form(self, vector: Array) -> float:
        """vᵀSv, at the posterior medians."""
        correlated = self.covariance.correlate(self.typical_shape, vector[:, None])
        return float(vector @ correlated[:, 0])

    @cached_property
    def top_eigenvalue(self) -> float:
        """Of S, at the posterior medians."""
        values, _ = self.covariance.eigenpairs(self.typical_shape, 1)
        return values[0]


def model_of(record: Record[RegressionSpec]) -> LinearModel:
    return Regression(record).model
