"""Running nutpie, with progress, and with an interrupt that stops rather than truncates."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc

from spatialcausal.arrays import Array
from spatialcausal.inference.recipe import Settings
from spatialcausal.inference.stack import to_groups
from spatialcausal.progress import step
from spatialcausal.threads import own_threads, thread_count

Density = Callable[[Array], tuple[float, Array]]
Recorder = Callable[[Array], Array]
NO_DENSITY = "The model has no finite density at its starting point. Check any priors you set."

_CAUTIOUS = 0.97
_MOST_TRACE_BYTES = 1e9
_STATISTICS = ["diverging", "energy", "logp", "step_size", "depth", "n_steps", "mean_tree_accept"]


def run_nuts(
    compiled: Any, settings: Settings, *, tune: int, target_accept: float, cores: int | None = None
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
    del groups
    return _run(compiled, replace(settings, target_accept=_CAUTIOUS), cores, "Sampling again with smaller steps")


def trace_bytes(size: int, iterations: int) -> int:
    """What nutpie 0.16.8, the last for Python 3.11, holds until it ends: every position and gradient, wanted or not."""
    return 16 * size * iterations


def _run(compiled: Any, settings: Settings, cores: int, description: str) -> dict[str, xr.Dataset]:
    rng = np.random.default_rng(settings.seed)
    with step(description), own_threads():
        if trace_bytes(compiled.n_dim, settings.chains * (settings.draws + (settings.tune or 0))) < _MOST_TRACE_BYTES:
            return _finish([_start(compiled, settings, cores, rng)])[0]
        # A sampler for each chain frees its trace sooner. The seeds do not depend on how many run at once.
        chains, single = [], replace(settings, chains=1)
        for first in range(0, settings.chains, cores):
            chains += _finish([_start(compiled, single, 1, rng) for _ in range(min(cores, settings.chains - first))])
    return {
        name: xr.concat([chain[name] for chain in chains], "chain").assign_coords(chain=np.arange(len(chains)))
        for name in chains[0]
    }


def _start(compiled: Any, settings: Settings, cores: int, rng: np.random.Generator) -> Any:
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


def _finish(samplers: list[Any]) -> list[dict[str, xr.Dataset]]:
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


def for_nutpie(density: Density, start: Array, jitter: float, recorder: Callable[[], Recorder] | None = None) -> Any:
    """A model whose one variable, `z`, is the position. Each chain starts within `jitter` of `start`.

    `recorder` gives each chain a function that sees every position, warm-up included. `z` is then the two numbers
    that this returns.
    """

    def expansion(*_: int) -> Callable[[Array], dict[str, Array]]:
        record = recorder() if recorder else np.array
        return lambda z: {"z": record(z)}

    return from_pyfunc(
        len(start),
        lambda: density,
        expansion,
        [np.dtype(float)],
        [(2,) if recorder else start.shape],
        ["z"],
        make_initial_point_fn=lambda seed: start + np.random.default_rng(seed).uniform(-jitter, jitter, len(start)),
    )
