"""Running nutpie, with progress, and with an interrupt that stops rather than truncates."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from joblib import cpu_count
from nutpie.compiled_pyfunc import from_pyfunc

from spatialcausal.arrays import Array
from spatialcausal.inference.recipe import Settings
from spatialcausal.inference.stack import to_groups
from spatialcausal.progress import step
from spatialcausal.threads import own_threads

Density = Callable[[Array], tuple[float, Array]]
Recorder = Callable[[Array], Array]
NO_DENSITY = "The model has no finite density at its starting point. Check any priors you set."

_CAUTIOUS = 0.97
_STATISTICS = ["diverging", "energy", "logp", "step_size", "depth", "n_steps", "mean_tree_accept"]


def run_nuts(
    compiled: Any, settings: Settings, *, tune: int, target_accept: float, cores: int | None = None
) -> dict[str, xr.Dataset]:
    """`tune` and `target_accept` are the model's defaults, which `settings` may override.

    If draws diverge at the default `target_accept`, the run is replaced by one with smaller steps.
    """
    settings = replace(settings, tune=settings.tune or tune)
    cores = cores or min(settings.chains, cpu_count())
    if settings.target_accept is not None:
        return _run(compiled, settings, cores, "Sampling")
    groups = _run(compiled, replace(settings, target_accept=target_accept), cores, "Sampling")
    if not groups["sample_stats"]["diverging"].any():
        return groups
    del groups
    return _run(compiled, replace(settings, target_accept=_CAUTIOUS), cores, "Sampling again with smaller steps")


def _run(compiled: Any, settings: Settings, cores: int, description: str) -> dict[str, xr.Dataset]:
    with step(description), own_threads():
        sampler = nutpie.sample(
            compiled,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=cores,
            seed=int(np.random.default_rng(settings.seed).integers(2**63)),
            target_accept=settings.target_accept,
            save_warmup=False,
            progress_bar=False,
            blocking=False,  # the blocking call answers Ctrl-C by returning the draws so far
        )
        try:
            groups = to_groups(sampler.wait())
        except KeyboardInterrupt:
            with suppress(Exception):
                sampler.cancel()
            raise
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
