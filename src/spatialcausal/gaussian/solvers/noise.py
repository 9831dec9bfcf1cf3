"""The errors that lie under a spatial field."""

from dataclasses import dataclass, replace

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.solvers.sites import indicators

NO_CLUSTER = -1


@dataclass(frozen=True)
class Noise:
    """B = diag(v) + c·ZZᵀ, in units of sigma_noise²: independent errors, and a random intercept for each cluster.

    Unit i has vᵢ = knownᵢ + (the ratio of its level) / weightᵢ. The solvers learn v only from `variances`, and c only
    from `cluster_ratio`. Both take `ratios`, which begin with a variance ratio for each of the `parameters`.

    Attributes:
        cluster: Each unit's cluster, numbered from 0. Z holds their indicators.
        level: Each unit's level. Level 0 has the ratio 1.
        level_sds: The names of the sds of levels 1, 2 and so on.
        weights: Each unit's precision weight.
        known: A further variance for each unit, which no parameter changes.
    """

    cluster: Array | None = None
    level: Array | None = None
    level_sds: tuple[str, ...] = ()
    weights: Array | None = None
    known: Array | None = None

    @property
    def is_plain(self) -> bool:
        """Whether B = I."""
        return all(each is None for each in (self.cluster, self.level, self.weights, self.known))

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.level_sds if self.cluster is None else (*self.level_sds, "sigma_cluster")

    def subset(self, rows: Array) -> "Noise":
        def of_rows(values: Array | None) -> Array | None:
            return None if values is None else values[rows]

        return replace(
            self,
            cluster=of_rows(self.cluster),
            level=of_rows(self.level),
            weights=of_rows(self.weights),
            known=of_rows(self.known),
        )

    def variances(self, ratios: Array, size: int) -> Array:
        """v, for each of the `size` units."""
        variances = np.ones(size) if self.level is None else np.append(1.0, ratios)[self.level]
        if self.weights is not None:
            variances = variances / self.weights
        return variances if self.known is None else variances + self.known

    def cluster_ratio(self, ratios: Array) -> float:
        """c."""
        return 0.0 if self.cluster is None else ratios[len(self.level_sds)]

    def with_clusters(self, draws: Array, ratios: Array, rng: np.random.Generator) -> Array:
        """Add a draw from N(0, c·ZZᵀ) to each column of `draws`, in place."""
        if self.cluster is not None:
            members = indicators(self.cluster)
            intercepts = rng.normal(0, np.sqrt(self.cluster_ratio(ratios)), (members.shape[1], draws.shape[1]))
            draws += members @ intercepts
        return draws


PLAIN = Noise()
