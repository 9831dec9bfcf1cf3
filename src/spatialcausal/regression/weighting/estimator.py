"""A spatial weighting fit, rebuilt from the arrays that it stores."""

import pandas as pd
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.inference.summaries import Row, from_draws, summary_table
from spatialcausal.inference.wording import number
from spatialcausal.regression.estimator import Balanced, Estimator


class SpatialWeighting(Estimator):
    """The estimate's weights solve the balancing program on the data as they are, and each draw's on a bootstrap."""

    NAME = "spatial_weighting"

    @property
    def weights(self) -> Array:
        return self.stored["estimate_weights"].values

    @property
    def point_estimate(self) -> float:
        return float(self.weights @ self.record.outcome)

    def weight_draws(self) -> Array:
        return self.record.flat("weights").astype(float)

    def weighted_sum(self, values: Array, name: str) -> xr.DataArray:
        thinned = self.thinned  # no other draws have their weights stored
        return thinned.record.label(thinned.weight_draws() @ values, name)

    @property
    def balanced(self) -> Balanced:
        return Balanced(self.spec.constraints, self.stored["balanced"].values, self.stored["tolerance"].values)

    def effect_row(self, prob: float) -> Row:
        return from_draws(self.record.flat("effect"), prob, signed=True)

    def on_the_treated(self) -> tuple[Array, Array]:
        return self.record.flat("treated_mean"), self.record.flat("effect")

    def summary(self, ratio_rows: dict[str, Row], prob: float) -> pd.DataFrame:
        rows = {"effect": self.effect_row(prob), **ratio_rows, "point_estimate": {"mean": self.point_estimate}}
        return summary_table(rows)

    def describe_estimand(self) -> str:
        return (
            f"This is the effect on the treated, from controls weighted to match them on {len(self.spec.constraints)} "
            f"quantities. Without resampling it is {number(self.point_estimate)}."
        )

    def describe_model(self) -> str:
        return self.NAME

    def facts(self) -> dict[str, str]:
        counts = [f"{count} of {name}" for name, count in self.spec.eigenvectors.items()]
        return {"Tolerances": self.spec.tolerance, "Eigenvectors": ", ".join(counts) or "none"}
