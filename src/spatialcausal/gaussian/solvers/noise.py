"""The errors that lie under a Gaussian-process surface."""

from dataclasses import dataclass

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.gaussian.solvers.sites import indicators

NO_CLUSTER = -1


@dataclass(frozen=True)
class Noise:
    """B = diag(v) + c·ZZᵀ, in units of sigma_noise²: independent errors, and a random intercept for each cluster.

    The solvers learn v only from `variances`, and c only from `cluster_ratio`.

    Attributes:
        cluster: Each unit's cluster, numbered from 0. Z holds their indicators.
        other: Whether each unit has the variance `sigma_noise_control`² instead.
    """

    cluster: Array | None = None
    other: Array | None = None

    @property
    def is_plain(self) -> bool:
        """Whether B = I."""
        return self.cluster is None and self.other is None

    @property
    def parameters(self) -> tuple[str, ...]:
        """Those of a Gaussian process over this noise."""
        names = ["lengthscale"]
        if self.other is not None:
            names.append("sigma_noise_control")
        if self.cluster is not None:
            names.append("sigma_cluster")
        return (*names, "sigma_spatial")

    def subset(self, rows: Array) -> "Noise":
        return Noise(
            cluster=None if self.cluster is None else self.cluster[rows],
            other=None if self.other is None else self.other[rows],
        )

    def labels(self, size: int) -> Array:
        """Two columns, in which units agree if their noise is alike: their variance's label, and their cluster."""
        other = np.zeros(size) if self.other is None else self.other
        cluster = np.full(size, NO_CLUSTER) if self.cluster is None else self.cluster
        return np.column_stack([other, cluster])

    def variances(self, shape: Array, size: int) -> Array:
        """v, for each of the `size` units."""
        if self.other is None:
            return np.ones(size)
        return np.where(self.other, shape[self.parameters.index("sigma_noise_control")], 1.0)

    def cluster_ratio(self, shape: Array) -> float:
        """c."""
        if self.cluster is None:
            return 0.0
        return shape[self.parameters.index("sigma_cluster")]

    def with_clusters(self, draws: Array, shape: Array, rng: np.random.Generator) -> Array:
        """Add a draw from N(0, c·ZZᵀ) to each column of `draws`, in place."""
        if self.cluster is not None:
            members = indicators(self.cluster)
            intercepts = rng.normal(0, np.sqrt(self.cluster_ratio(shape)), (members.shape[1], draws.shape[1]))
            draws += members @ intercepts
        return draws
