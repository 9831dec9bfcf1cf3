"""Sampling a confounding model, and checking its one approximation."""

from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr

from spatialcausal.arrays import Array
from spatialcausal.confounding.prior_densities import tabulate
from spatialcausal.confounding.shortcut import Shortcut, density
from spatialcausal.confounding.spec import ConfoundingSpec
from spatialcausal.confounding.study import Study
from spatialcausal.gaussian.algebra.graph_spectrum import neighbor_counts
from spatialcausal.gaussian.algebra.sparse_cholesky import SparseCholesky
from spatialcausal.inference.priors import Priors
from spatialcausal.inference.recipe import Recipe, Settings
from spatialcausal.inference.record import Record
from spatialcausal.inference.sampling.flat_model import FlatModel
from spatialcausal.inference.sampling.nuts import trace_bytes
from spatialcausal.inference.thinning import GROUP as THINNED
from spatialcausal.inference.thinning import thinning
from spatialcausal.memory import require_memory
from spatialcausal.progress import step
from spatialcausal.threads import thread_count

_LARGE_GRAPH = 1000  # areas. Smaller graphs say less about rho, so they need more and finer steps.
_HUGE_GRAPH = 30_000  # areas. Here each draw takes a good part of a second, and nearly each one is effective.
_TOLERANCE = 0.01
_BYTES_PER_AREA = 15_000  # for the sparse factorisations and the sampler
_LARGE = ("latent", "confounder", "latent_exposure")


def require_room(areas: int, bytes_for_draws: float = 0) -> None:
    way_out = f"Use {'fewer draws, or ' * bool(bytes_for_draws)}fewer and larger areas."
    require_memory(areas * _BYTES_PER_AREA + bytes_for_draws, f"A confounder for {areas:,} areas", way_out)


class ConfoundingRecipe(Recipe[ConfoundingSpec]):
    def __init__(
        self,
        record: Record[ConfoundingSpec],
        rule: tuple[Array, Array] | None,
        constants: dict[str, Array],
        shortcut: Shortcut,
        priors: Priors,
    ) -> None:
        super().__init__(record)
        self.priors = priors
        self.rule, self.constants, self.shortcut = rule, constants, shortcut
        delicate = Study(record).affine and len(record.outcome) < _LARGE_GRAPH
        self.draws, self._tune, self._target_accept = (2000, 300, 0.9) if delicate else (1000, 300, 0.8)
        if rule is not None and len(record.outcome) > _HUGE_GRAPH:
            self.draws, self._tune = 400, 150

    def sample(self, model: pm.Model, settings: Settings) -> Record[ConfoundingSpec]:
        areas, count = len(self.record.outcome), settings.chains * settings.draws
        every = thinning(count, areas) if self.rule is not None else 1
        running = min(settings.chains, thread_count()) * (settings.draws + (settings.tune or self._tune))
        if self.rule is not None:
            require_room(areas, 30 * areas * count / every + trace_bytes(areas, running))
        with step("Compiling the model"):
            fast = density(self.shortcut.compile(model), self.constants) if self.shortcut.applies(model) else None
            flat = FlatModel(model, {})
        groups = flat.sample(
            settings,
            tune=self._tune,
            target_accept=self._target_accept,
            density=fast,
            large=_LARGE if self.rule is not None else (),
            every=every,
        )
        large = groups.pop(THINNED)
        if every == 1:
            return self.adopt(model, groups | {"posterior": groups["posterior"].merge(large)}, settings.seed, {})
        record = self.adopt(model, groups | {THINNED: large.drop_vars("latent")}, settings.seed, {})
        note = f"Each area's confounder was kept at one draw in {every}, and everything else at all of them."
        return record.with_note(note)

    def adopt(self, model: pm.Model, groups: dict[str, xr.Dataset], seed: int, held: object) -> Record[ConfoundingSpec]:
        record = Record({**groups, **self.record.groups}, self.record.spec)
        own = {name: tabulate(self.priors.log_density(name), record.flat(name)) for name in self.priors.samples}
        record = record.with_spec(replace(record.spec, seed=seed, own_priors=own))
        if self.rule is None:
            return record
        return record.with_error("log_determinant", log_determinant_error(Study(record), self.rule), _TOLERANCE)


def log_determinant_error(study: Study, rule: tuple[Array, Array]) -> float:
    """The spectral rule against a direct factorisation, at the draws nearest the edges of the valid region."""
    nodes, weights = rule
    theta = study.theta_draws()
    phi_u, phi_z, rho = theta[:, 2:].T[..., None]
    factors = (1 - phi_u * nodes) * (1 - phi_z * nodes) - rho**2
    constant = 2 * np.log(neighbor_counts(study.adjacency)).sum()
    errors = [
        SparseCholesky(study.precision(np.array([1, 1, *theta[i, 2:]]))).log_determinant
        - constant
        - weights @ np.log(factors[i])
        for i in {0, factors[:, 0].argmin(), factors[:, -1].argmin(), np.abs(rho).argmax()}
    ]
    return float(np.abs(errors).max() / 2)
