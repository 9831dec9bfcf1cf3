"""Units that share a location, a cluster or a noise variance."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialcausal.arrays import Array


def distinct_rows(table: Array) -> tuple[Array, Array, Array]:
    """The distinct rows in order, each row's position among them, and their counts. `np.unique` is far slower."""
    order = np.lexsort(table.T[::-1])
    new = np.append(True, (np.diff(table[order], axis=0) != 0).any(axis=1))
    position = np.empty(len(table), dtype=int)
    position[order] = np.cumsum(new) - 1
    return table[order[new]], position, np.bincount(position)


def indicators(labels: Array) -> sparse.csr_array:
    """A column for each distinct label, or row of labels."""
    codes = distinct_rows(labels.reshape(len(labels), -1))[1]
    return sparse.csr_array((np.ones(len(labels)), (np.arange(len(labels)), codes)))


@dataclass(frozen=True)
class Noise:
    """Independent errors, plus a random intercept for each `cluster`. Units marked `other` have their own variance."""

    cluster: Array | None = None
    other: Array | None = None

    @property
    def is_plain(self) -> bool:
        return self.cluster is None and self.other is None

    @property
    def parameters(self) -> tuple[str, ...]:
        """Those of a Gaussian process over this noise."""
        extras = ["sigma_noise_control"] * (self.other is not None) + ["sigma_cluster"] * (self.cluster is not None)
        return ("lengthscale", *extras, "sigma_spatial")

    def subset(self, rows: Array) -> "Noise":
        return Noise(*(None if labels is None else labels[rows] for labels in (self.cluster, self.other)))

    def labels(self, size: int) -> Array:
        """For each unit, whether it has the other variance, and its cluster or −1."""
        other = np.zeros(size) if self.other is None else self.other
        return np.column_stack([other, np.full(size, -1) if self.cluster is None else self.cluster])

    def variances(self, shape: Array, other: Array) -> Array:
        return np.where(other, 1.0 if self.other is None else shape[1], 1.0)

    def cluster_ratio(self, shape: Array) -> float:
        return 0.0 if self.cluster is None else shape[self.parameters.index("sigma_cluster")]

    def added_to(self, draws: Array, shape: Array, rng: np.random.Generator) -> Array:
        if self.cluster is not None:
            members = indicators(self.cluster)
            draws += members @ rng.normal(0, np.sqrt(self.cluster_ratio(shape)), (members.shape[1], draws.shape[1]))
        sds = np.sqrt(self.variances(shape, self.labels(len(draws))[:, :1] == 1))
        return np.add(draws, rng.normal(0, sds, draws.shape), out=draws)
