"""The run that compiles gives the same bits as the runs that load what it compiled."""

import os
import subprocess
import sys

import pytest

GRADIENTS = """
import hashlib
import numpy as np
import spatialcausal as sc
from spatialcausal.confounding.sampling.compiled_posterior import compile_head, density
from spatialcausal.inference.sampling.flat_model import FlatModel
from spatialcausal.inference.recipe import recipe_of

design = sc.confounding.Design(sc.simulate.confounding_data(300, seed=1), "exposure", crs="planar")
model = sc.confounding.affine_car("outcome ~ covariate", design, expected="expected")
latent = recipe_of(model).in_latent_coordinates(model)
function, start = density(compile_head(latent), latent.data), FlatModel(latent.model, {}).start
steps = np.random.default_rng(0).normal(0, 0.1, (500, len(start)))
print(hashlib.sha256(np.array([function(start + step)[1] for step in steps])).hexdigest())
"""


@pytest.mark.slow
def test_freshly_compiled_and_cached_loops_round_alike(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.check_output([sys.executable, "-c", GRADIENTS], env=environment) for _ in range(2))
    assert any(tmp_path.rglob("*.nbc")) and first == second
