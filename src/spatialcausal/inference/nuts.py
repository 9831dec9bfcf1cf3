"""Running nutpie, with progress, and with an interrupt that stops rather than truncates."""

from contextlib import suppress
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from joblib import cpu_count
from threadpoolctl import threadpool_limits

from spatialcausal.inference.recipe import Settings
from spatialcausal.inference.stack import quiet_compiler, to_groups
from spatialcausal.progress import step

_STATISTICS = ["diverging", "energy", "logp", "step_size", "depth", "n_steps", "mean_tree_accept"]


def compile_model(model: Any) -> Any:
    with step("Compiling the model"), quiet_compiler():
        return nutpie.compile_pymc_model(model)


def run_nuts(
    compiled: Any, settings: Settings, *, tune: int, target_accept: float, cores: int | None = None
) -> dict[str, xr.Dataset]:
    """`tune` and `target_accept` are the model's defaults, which `settings` may override."""
    with step("Sampling"), threadpool_limits(1):
        sampler = nutpie.sample(
            compiled,
            draws=settings.draws,
            tune=settings.tune or tune,
            chains=settings.chains,
            cores=cores or min(settings.chains, cpu_count()),
            seed=int(np.random.default_rng(settings.seed).integers(2**63)),
            target_accept=settings.target_accept or target_accept,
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
