"""The coefficients of a Gaussian model under the names and in the units that a user sees."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.errors import listing, warn
from spatialcausal.gaussian.conditioning.pins import Pins
from spatialcausal.inference.record import Record
from spatialcausal.inference.spec import MarginalSpec
from spatialcausal.inference.summaries import Row, from_draws, from_moments
from spatialcausal.memory import require_memory

if TYPE_CHECKING:
    from spatialcausal.inference.priors import PriorSpec

FROM_THE_DATA_ALONE = "describe the estimate from the data alone"

_ANCHORS = 30  # about as many as a fit uses


@dataclass(frozen=True)
class Block:
    """One variable of the model: a single number, or with a `dim` a vector with these `labels`.

    Its m entries are `loading`ᵀb, with b the k coefficients of the linear model's own columns.
    """

    name: str
    loading: Array
    dim: str | None = None
    labels: Sequence[str] = ()

    @property
    def entries(self) -> list[str]:
        """What each entry is called, in `priors` and in a summary."""
        return [self.name] if self.dim is None else [f"{self.name}[{label}]" for label in self.labels]


class Coefficients:
    """All the blocks in turn, which make the vector c = Lᵀb. `loading` is L, k by k."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = [block for block in blocks if block.loading.shape[1]]
        self.loading = np.hstack([block.loading for block in self.blocks])
        self.entries = [entry for block in self.blocks for entry in block.entries]
        ends = np.cumsum([block.loading.shape[1] for block in self.blocks])
        self.positions = {
            block.name: np.arange(end - block.loading.shape[1], end)
            for block, end in zip(self.blocks, ends, strict=True)
        }

    def draws(self, record: Record[MarginalSpec]) -> Array:
        """c for each of d draws, d by k."""
        return np.column_stack([record.flat(block.name) for block in self.blocks])

    def labelled(self, record: Record[MarginalSpec], draws: Array) -> dict[str, xr.DataArray]:
        """The inverse of `draws`: a variable of the posterior for each block."""
        variables = {}
        for block in self.blocks:
            dims = {} if block.dim is None else {block.dim: block.labels}
            variables[block.name] = record.label(draws[:, self.positions[block.name]], block.name, **dims)
        return variables

    def pins(self, record: Record[MarginalSpec]) -> Pins | None:
        """What the user's own priors and values add to the builder's posterior, at each of the record's draws."""
        given = record.spec.given_coefficients
        if not given:
            return None
        needed = 16 * _ANCHORS * record.draw_count * len(given) * len(self.entries)
        require_memory(
            needed, f"A model with priors on {len(given):,} coefficients", "Use fewer priors, or fewer draws."
        )
        sampled = self.draws(record)
        values = [sampled[:, each.position] if each.sd is None else np.full(len(sampled), each.mean) for each in given]
        variances = [(each.sd or 0.0) ** 2 for each in given]
        return Pins(self.loading[:, [each.position for each in given]], np.column_stack(values), np.array(variances))

    def completed(self, record: Record[MarginalSpec], b: Array) -> dict[str, xr.DataArray]:
        """The posterior's variables, from d by k draws of b given the `pins`. Sampled entries stay exactly as drawn."""
        draws = b @ self.loading
        sampled = sampled_positions(record.spec)
        if sampled:
            draws[:, sampled] = self.draws(record)[:, sampled]
        return self.labelled(record, draws)

    def row(self, record: Record[MarginalSpec], position: int, means: Array, sds: Array, prob: float) -> Row:
        """One entry's summary: from its exact moments given each draw, unless it was itself sampled or held."""
        if position in sampled_positions(record.spec):
            return from_draws(self.draws(record)[:, position], prob, signed=True)
        return from_moments(means, sds, prob)

    def prior_keys(self, given: "PriorSpec") -> "PriorSpec":
        """The user's `priors`, with one for a whole vector repeated for each of its entries that has none."""
        if not isinstance(given, Mapping):
            return given
        expanded = {"intercept" if key == "intercepts" else key: prior for key, prior in given.items()}
        for block in self.blocks:
            if block.dim is not None and block.name in expanded:
                expanded = dict.fromkeys(block.entries, expanded.pop(block.name)) | expanded
        return {variable_name(key) if isinstance(key, str) else key: prior for key, prior in expanded.items()}

    @property
    def variable_names(self) -> list[str]:
        """Every key that `priors` may have for a coefficient."""
        vectors = [block.name for block in self.blocks if block.dim is not None]
        return [*vectors, *map(variable_name, self.entries)]


def variable_name(entry: str) -> str:
    """A saved fit cannot have a slash in a name."""
    return entry.replace("/", "∕")


def sampled_positions(spec: MarginalSpec) -> list[int]:
    return [each.position for each in spec.given_coefficients if each.sd is None]


def flat_prior_caveat(spec: MarginalSpec, what: str) -> str:
    """For results that only exist under the builder's own priors. It is empty if the fit has those."""
    if not spec.given_coefficients:
        return ""
    names = [name for name in spec.chosen_priors if name not in spec.hyperparameters]
    names = [name for name in names if "[" not in name or name.split("[")[0] not in names]
    return (
        f"{what} {FROM_THE_DATA_ALONE}, at this fit's hyperparameters but without your prior or value for "
        f"{listing(names, 5) or 'a coefficient'}. The posterior uses that too, so it may differ."
    )


def warn_of_flat_prior(spec: MarginalSpec, what: str) -> None:
    caveat = flat_prior_caveat(spec, what)
    if caveat:
        warn(caveat)
