"""The mathematics of a confounding model, rebuilt from the arrays that a fit stores."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialcausal.arrays import Array
from spatialcausal.confounding.families import Outcome
from spatialcausal.confounding.joint import HYPER
from spatialcausal.confounding.spec import ConfoundingSpec
from spatialcausal.confounding.splines import Curve
from spatialcausal.gaussian.algebra.graph_spectrum import neighbor_counts
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.thinning import complete_draws
from spatialcausal.inputs.geometry.places import Places
from spatialcausal.inputs.graphs.neighbors import stored_adjacency

THETA = dict(list(HYPER.items())[:5])  # those of the joint precision, with their values when absent


class Study:
    def __init__(self, record: Record[ConfoundingSpec]) -> None:
        self.record, data, spec = record, record.data, record.spec
        self.variant: str = spec.model
        self.has_confounder = self.variant != "nonspatial"
        self.models_exposure = self.variant not in ("nonspatial", "spatial")
        self.affine, self.restricted = self.variant.startswith("affine"), self.variant.endswith("-rs")
        self.probit: bool = spec.binary_exposure and self.models_exposure
        self.outcome = Outcome(
            spec.family,
            record.outcome,
            data["status"].values,
            data["size"].values,
            spec.censored_below,
            spec.censored_from,
        )
        self.exposure: Array = data["exposure"].values
        self.joint_exposure: Array = data["joint_exposure"].values
        self.covariates: Array = data["covariates"].values
        # Columns that hold the exposure, such as its product with a covariate, cannot also explain it.
        self.interacting: Array = np.isin(spec.covariates, spec.interactions)
        self.exposure_covariates = self.covariates[:, ~self.interacting]
        self.curve = Curve(self.exposure, spec.spline)

    @classmethod
    def read(cls, idata: ArvizData) -> "Study":
        return cls(Record.read(idata, ConfoundingSpec))

    @cached_property
    def complete(self) -> "Study":
        """The study at the draws that have each area's confounder."""
        return Study(complete_draws(self.record))

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        return stored_adjacency(self.record.data, len(self.exposure))

    @cached_property
    def places(self) -> Places | None:
        return Places.stored(self.record.data, self.record.spec.plane)

    @cached_property
    def background(self) -> Array:
        """The intercept and the standardised covariates."""
        scaled = (self.covariates - self.covariates.mean(axis=0)) / self.covariates.std(axis=0, ddof=1)
        return np.column_stack([np.ones(len(scaled)), scaled])

    @cached_property
    def exposure_background(self) -> Array:
        """The columns of `background` that enter the exposure's own model."""
        return self.background[:, np.append(True, ~self.interacting)]

    def precision(self, theta: Array) -> sparse.csr_array:
        """The joint precision of the confounder and the exposure's residual (eq 9, 10)."""
        sigma_u, sigma_z, phi_u, phi_z, rho = theta
        d, w = sparse.diags_array(neighbor_counts(self.adjacency)), self.adjacency
        cross = -rho / (sigma_u * sigma_z) * d
        return sparse.block_array(
            [[(d - phi_u * w) / sigma_u**2, cross], [cross, (d - phi_z * w) / sigma_z**2]], format="csr"
        )

    def batches(self) -> Iterator[slice]:
        """The draws, a few at a time, so that an array over draws and areas stays small."""
        size = max(1, 1_000_000 // len(self.exposure))
        return (slice(start, start + size) for start in range(0, self.record.draw_count, size))

    def theta_draws(self) -> Array:
        count, record = self.record.draw_count, self.record
        return np.column_stack(
            [record.flat(name) if name in record.posterior else np.full(count, x) for name, x in THETA.items()]
        )

    def scale_draws(self) -> Array:
        name = self.outcome.scale_name
        return self.outcome.scale(self.record.flat(name) if name else np.ones(self.record.draw_count))

    def curve_at(self, exposures: Array, rows: Array | slice = slice(None)) -> Array:
        """Draws of f at each exposure."""
        if self.record.spec.spline:
            return self.record.flat("spline")[rows] @ self.curve.basis(exposures).T
        return np.outer(self.record.flat("effect")[rows], exposures - self.curve.centre)

    def slope_departures(self, rows: Array | slice) -> Array:
        """Draws of each area's own slope in the exposure less the average slope, from the formula's interactions."""
        return self.record.flat("beta")[rows][:, self.interacting] @ self.record.data["slopes"].values.T

    def untreated(self, rows: Array | slice) -> Array:
        """Draws of each area's linear predictor without the offset and f. Interactions are at its own exposure."""
        eta = np.tile(self.record.flat("intercept")[rows, None], len(self.exposure))
        if self.covariates.size:
            eta += self.record.flat("beta")[rows] @ (self.covariates - self.covariates.mean(axis=0)).T
        return eta + self.record.flat("confounder")[rows] if self.has_confounder else eta

    def exposure_residual(self, rows: Array | slice) -> Array:
        """Draws of each area's Z − Xγ in the joint model."""
        record = self.record
        z = record.flat("latent_exposure")[rows] if self.probit else self.joint_exposure
        residual = z - record.flat("gamma_intercept")[rows, None]
        if self.exposure_covariates.size:
            residual -= (
                record.flat("gamma")[rows] @ (self.exposure_covariates - self.exposure_covariates.mean(axis=0)).T
            )
        return residual

    def predictor(self, rows: Array | slice = slice(None)) -> Array:
        return self.outcome.offset + self.untreated(rows) + self.curve_at(self.exposure, rows)
