"""Running nutpie, with progress, and with an interrupt that stops rather than truncates."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from spatialcausal.arrays import Array
from spatialcausal.inference.recipe import Settings
from spatialcausal.inference.stack import ArvizData, to_groups
from spatialcausal.progress import step
from spatialcausal.threads import own_threads, thread_count

Density = Callable[[Array], tuple[float, Array]]
Recorder = Callable[[Array], Array]
NO_DENSITY = "The model has no finite density at its starting point. Check any priors you set."

_CAUTIOUS = 0.97  # the target_accept of a second run
_MOST_TRACE_BYTES = 1e9
_STATISTICS = ["diverging", "energy", "logp", "step_size", "depth", "n_steps", "mean_tree_accept"]


class CompiledModel(Protocol):
    """What nutpie compiles from a PyMC model or from a density."""

    @property
    def n_dim(self) -> int: ...


class _Sampler(Protocol):
    """A run of nutpie's in the background."""

    def wait(self) -> ArvizData: ...

    def cancel(self) -> None: ...


def run_nuts(
    compiled: CompiledModel, settings: Settings, *, tune: int, target_accept: float, cores: int | None = None
) -> dict[str, xr.Dataset]:
    """`tune` and `target_accept` are the model's defaults, which `settings` may override.

    If draws diverge at the default `target_accept`, the run is replaced by one with smaller steps.
    """
    settings = replace(settings, tune=settings.tune or tune)
    cores = cores or min(settings.chains, thread_count())
    if settings.target_accept is not None:
        return _run(compiled, settings, cores, "Sampling")
    groups = _run(compiled, replace(settings, target_accept=target_accept), cores, "Sampling")
    if not groups["sample_stats"]["diverging"].any():
        return groups
    del groups  # before the second run needs the memory
    return _run(compiled, replace(settings, target_accept=_CAUTIOUS), cores, "Sampling again with smaller steps")


def trace_bytes(size: int, iterations: int) -> int:
    """What nutpie 0.16.8, the last for Python 3.11, holds until it ends: every position and gradient, wanted or not."""
    return 16 * size * iterations


def _run(compiled: CompiledModel, settings: Settings, cores: int, description: str) -> dict[str, xr.Dataset]:
    rng = np.random.default_rng(settings.seed)
    iterations = settings.chains * (settings.draws + (settings.tune or 0))
    with step(description), own_threads():
        if trace_bytes(compiled.n_dim, iterations) >= _MOST_TRACE_BYTES:
            return _chain_by_chain(compiled, settings, cores, rng)
        [groups] = _finish([_start(compiled, settings, cores, rng)])
        return groups


def _chain_by_chain(
    compiled: CompiledModel, settings: Settings, cores: int, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """A sampler for each chain frees its trace sooner. The seeds do not depend on how many run at once."""
    one_chain = replace(settings, chains=1)
    chains: list[dict[str, xr.Dataset]] = []
    while len(chains) < settings.chains:
        at_once = min(cores, settings.chains - len(chains))
        chains += _finish([_start(compiled, one_chain, 1, rng) for _ in range(at_once)])
    groups = {}
    for name in chains[0]:
        joined = xr.concat([chain[name] for chain in chains], "chain")
        groups[name] = joined.assign_coords(chain=np.arange(len(chains)))
    return groups


def _start(compiled: CompiledModel, settings: Settings, cores: int, rng: np.random.Generator) -> _Sampler:
    return nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=cores,
        seed=int(rng.integers(2**63)),
        target_accept=settings.target_accept,
        save_warmup=False,
        progress_bar=False,
        blocking=False,  # the blocking call answers Ctrl-C by returning the draws so far
    )


def _finish(samplers: list[_Sampler]) -> list[dict[str, xr.Dataset]]:
    """Each sampler's groups. An interrupt or a failure cancels them all."""
    try:
        return [_wanted(to_groups(sampler.wait())) for sampler in samplers]
    except BaseException:
        for sampler in samplers:
            with suppress(Exception):
                sampler.cancel()
        raise


def _wanted(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    return {
        "posterior": groups["posterior"].drop_attrs(),
        "sample_stats": groups["sample_stats"][_STATISTICS].drop_attrs(),
    }


def for_nutpie(
    density: Density, start: Array, jitter: float, recorder: Callable[[], Recorder] | None = None
) -> CompiledModel:
    """A model whose one variable, `z`, is the position. Each chain starts within `jitter` of `start`.

    `recorder` gives each chain a function that sees every position, warm-up included. `z` is then the two numbers
    that this returns.
    """

    def expansion(*_: int) -> Callable[[Array], dict[str, Array]]:
        record = recorder() if recorder else np.array
        return lambda z: {"z": record(z)}

    def initial_point(seed: int) -> Array:
        return start + np.random.default_rng(seed).uniform(-jitter, jitter, len(start))

    return from_pyfunc(
        ndim=len(start),
        make_logp_fn=lambda: density,
        make_expand_fn=expansion,
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(2,) if recorder else start.shape],
        expanded_names=["z"],
        make_initial_point_fn=initial_point,
    )
