"""NUTS on every latent value of a study's textbook twin. The draws are kept in the user's cache."""

import hashlib
import re
import time

import nutpie
import xarray as xr

from analyses.datasets import CACHE
from analyses.outcome_designs import STUDIES, Study

CHAINS, TUNE, DRAWS = 2, 500, 3000

# For the harder posteriors: how many times longer the run is, before it is thinned, and its target_accept.
LONGER_RUNS = {
    "noisy counts, one surface": (1, 0.99),
    "one or two trials": (2, 0.95),
    "one or two trials, independent": (3, 0.98),
}


def reference_draws(study: Study) -> xr.Dataset:
    """The twin's posterior, with the number of `divergences` among all `steps` in its attributes.

    Delete the cached file after changing a twin or the length of its run.
    """
    fingerprint = hashlib.sha256((repr(study) + study.data.round(6).to_csv()).encode()).hexdigest()[:10]
    file = CACHE / "outcome_references" / f"{re.sub(r'[^a-z0-9]+', '_', study.name)}_{fingerprint}.nc"
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        unfinished = file.with_suffix(".part")
        _sample(study).to_netcdf(unfinished, engine="h5netcdf")
        unfinished.replace(file)
    return xr.load_dataset(file, engine="h5netcdf")


def _sample(study: Study) -> xr.Dataset:
    start = time.process_time()
    model = study.twin()
    thinning, target_accept = LONGER_RUNS.get(study.name, (1, 0.9))
    run = {"chains": CHAINS, "tune": thinning * TUNE, "draws": thinning * DRAWS, "target_accept": target_accept}
    trace = nutpie.sample(nutpie.compile_pymc_model(model), cores=1, seed=1, progress_bar=False, **run)

    variables = model.free_RVs + model.deterministics
    names = [variable.name for variable in variables if not variable.name.endswith("_standard")]
    draws = xr.Dataset({name: trace.posterior[name] for name in names}).thin(draw=thinning)
    diverging = trace.sample_stats["diverging"].to_numpy()
    seconds = time.process_time() - start
    return draws.assign_attrs(divergences=int(diverging.sum()), steps=diverging.size, seconds=seconds)


if __name__ == "__main__":
    for each in STUDIES:
        print(each.name, reference_draws(each).attrs, flush=True)
