"""The normal outcomes that stand in for binary outcomes or counts."""

from dataclasses import dataclass

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.families import Outcome
from spatialcausal.gaussian.solvers.noise import Noise

UNIT_EFFECT = "sigma_noise"


@dataclass(frozen=True)
class Working:
    """n outcomes ỹᵢ ~ N(mᵢ, knownᵢ + s²·loadingᵢ), with m the linear predictor that units share, less any offset.

    s is the family's own sd (see `own_sd_name`), and 0 if it has none. A unit's own normal effect has a loading of 1.
    """

    response: Array
    known: Array
    loading: Array

    @classmethod
    def rough(cls, outcome: Outcome) -> "Working":
        """From each outcome alone, as a start."""
        response, precision = outcome.linearised()
        return cls(response, 1 / precision, np.ones(len(response)))

    def variances(self, own_sds: Array) -> Array:
        return self.known + own_sds**2 * self.loading

    def noise(self, rows: Array, cluster: Array | None, own_sd: str | None) -> Noise:
        """For the units of one part, whose overall scale is 1."""
        if own_sd is None:
            return Noise(cluster, weights=1 / self.known[rows])
        level = np.ones(len(rows), dtype=int)
        return Noise(cluster, level, (own_sd,), weights=1 / self.loading[rows], known=self.known[rows])


def own_sd_name(outcome: Outcome) -> str | None:
    """The parameter by which the outcomes vary more than their means imply.

    That is the family's own if it has one, and otherwise the sd of a normal effect of each unit. Single trials have
    none, since they cannot show it.
    """
    family = outcome.family
    if family.scale_name is not None:
        return family.scale_name
    return UNIT_EFFECT if family.has_fixed_variance(outcome.size) else None
