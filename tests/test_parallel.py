"""Many fits give the same numbers however they are shared out."""

import joblib
import pandas as pd
import pytest
from distributed import Client, get_task_stream
from samples import fixed_fit, regression_design, sites

from spatialcausal import border, regression


def results(idata):
    placebos = border.placebo_check(idata, angles=16, simulations=100, seed=1).table
    weighting = regression.spatial_weighting("price ~ rooms", regression_design(*sites()), draws=20, seed=1)
    return pd.concat([placebos.stack(), pd.Series(regression.effect(weighting).values.ravel())]).to_numpy()


@pytest.fixture(scope="module")
def alone():
    idata = fixed_fit(sentinels=10)
    with joblib.parallel_config("sequential"):
        return idata, results(idata)


@pytest.mark.parametrize(("backend", "workers"), [("threading", 3), ("loky", 2)])
@pytest.mark.slow
def test_the_number_of_workers_changes_nothing(alone, backend, workers):
    with joblib.parallel_config(backend, n_jobs=workers):
        assert results(alone[0]) == pytest.approx(alone[1], abs=1e-10)


@pytest.mark.slow
def test_the_same_calls_run_on_a_dask_cluster(alone):
    cluster = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with Client(**cluster), joblib.parallel_config("dask"), get_task_stream() as tasks:
        assert results(alone[0]) == pytest.approx(alone[1], abs=1e-10)
    assert len(tasks.data) >= 4
