import os

# Test workers run side by side, so each keeps to one thread.
os.environ.update(OPENBLAS_NUM_THREADS="1", SPATIALCAUSAL_QUIET="1", MPLBACKEND="Agg")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")


@pytest.fixture
def real_data():
    if not os.environ.get("SPATIALCAUSAL_DATA"):
        pytest.skip("SPATIALCAUSAL_DATA does not name a folder of the real data")


@pytest.fixture(scope="session")
def border_fit():
    from samples import FORMULA, border_design

    import spatialcausal as sc

    model = sc.border.two_gp(FORMULA, border_design())
    return model, sc.fit(model, seed=1)


@pytest.fixture(scope="session")
def confounding_fit():
    from samples import area_map

    from spatialcausal import confounding, fit

    table = area_map()
    table.loc[table["deaths"] < 15, "deaths"] = None
    model = confounding.affine_car(
        "deaths ~ smoking", confounding.Design(table, "dose"), expected="size", censored_below=15
    )
    return table, model, fit(model, seed=1)
