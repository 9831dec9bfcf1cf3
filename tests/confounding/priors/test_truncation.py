from itertools import permutations

import numpy as np
import pymc as pm
import pytest
from samples import areas, grid_graph
from scipy import stats

import spatialcausal as sc
from spatialcausal import confounding
from spatialcausal.confounding.priors.valid_region import DEPENDENCE, ValidRegion

W = grid_graph(3)  # its lowest eigenvalue is −1
COUNT = 400_000


def build(priors, **options):
    design = confounding.Design(areas(W), "dose", neighbors=W)
    return confounding.affine_car("deaths ~ 1", design, expected="size", priors=priors, **options)


def is_valid(phi_u, phi_z, rho, m=1.0, restricted=True):
    definite = (rho**2 < (1 - phi_u) * (1 - phi_z)) & (rho**2 < (1 + m * phi_u) * (1 + m * phi_z))
    return definite & (np.abs(phi_u) < 1) & (np.abs(phi_z) < 1) & ((phi_z < phi_u) | (not restricted))


@pytest.mark.parametrize("restricted", [True, False])
@pytest.mark.parametrize(
    "boxes", [[(-1, 1)] * 3, [(0.1, 0.95), (0.3, 0.9), (0.2, 0.9)], [(-0.9, 0.3), (-1, -0.5), (-1, -0.4)]], ids=str
)
def test_each_interval_is_exactly_where_the_rest_have_room(boxes, restricted):
    supports = dict(zip(DEPENDENCE, boxes, strict=True))
    region = ValidRegion(supports, 0.6, restricted)
    rng = np.random.default_rng(0)
    for order in permutations(DEPENDENCE):
        known = {}
        for name in order:
            axes = [known.get(key, np.linspace(*box, 103)[1:-1]) for key, box in supports.items()]
            trial = dict(zip(DEPENDENCE, np.meshgrid(*axes), strict=True))
            allowed = trial[name][is_valid(**trial, m=0.6, restricted=restricted)]
            lower, upper = region.limits(name, known)
            assert lower < allowed.min() < lower + 0.05 and upper - 0.05 < allowed.max() < upper
            known[name] = lower + rng.uniform(0.2, 0.8) * (upper - lower)


def overlapping_priors():
    return {"phi_u": pm.Beta.dist(3, 4), "phi_z": pm.Beta.dist(6, 4), "rho": pm.Normal.dist(0.4, 0.5)}


@pytest.mark.parametrize(
    ("priors", "log_density"),
    [
        (
            overlapping_priors(),
            lambda u, z, rho: (
                stats.beta.logpdf(u, 3, 4) + stats.beta.logpdf(z, 6, 4) + stats.norm.logpdf(rho, 0.4, 0.5)
            ),
        ),
        (
            {"phi_z": pm.Uniform.dist(-0.2, 0.9), "rho": pm.Normal.dist(0.3, 0.02)},
            lambda u, z, rho: stats.uniform.logpdf(z, -0.2, 1.1) - np.log(1 - z) + stats.norm.logpdf(rho, 0.3, 0.02),
        ),
        (
            {"phi_u": pm.Normal.dist(0.5, 0.5), "phi_z": pm.Beta.dist(2, 2), "rho": -0.4},
            lambda u, z, rho: stats.norm.logpdf(u, 0.5, 0.5) + stats.beta.logpdf(z, 2, 2),
        ),
    ],
    ids=["three priors", "a default phi", "a fixed rho"],
)
def test_every_position_is_valid_and_has_the_user_s_density(priors, log_density):
    model = build(priors | {"sigma_u": 1, "sigma_z": 1})
    free = [variable for variable in model.free_RVs if variable.name in DEPENDENCE]
    inputs = [model.rvs_to_values[variable] for variable in free]
    outputs = [model.logp(free + model.potentials, jacobian=False)]
    outputs += model.replace_rvs_by_values([model[name] for name in DEPENDENCE])
    evaluate = model.compile_fn(outputs, inputs=inputs, mode="FAST_COMPILE")
    rng = np.random.default_rng(0)
    for _ in range(20):
        logp, *values = evaluate({value.name: rng.normal(0, 4, ()) for value in inputs})
        assert is_valid(*values)
        assert logp == pytest.approx(log_density(*values), abs=1e-5)


def test_prior_draws_match_a_rejection_sample():
    rng = np.random.default_rng(1)
    proposed = rng.beta(3, 4, COUNT), rng.beta(6, 4, COUNT), rng.normal(0.4, 0.5, COUNT)
    model = build(overlapping_priors())
    draws = pm.draw([model[name] for name in DEPENDENCE], 150, random_seed=1, mode="FAST_COMPILE")
    assert is_valid(*draws).all()
    for ours, theirs in zip(draws, proposed, strict=True):
        assert stats.ks_2samp(ours, theirs[is_valid(*proposed)]).pvalue > 0.005


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"phi_u": pm.Uniform.dist(0.1, 0.4), "phi_z": pm.Uniform.dist(0.5, 0.9)}, "phi_z < phi_u"),
        ({"phi_u": pm.Normal.dist(0.2, 0.01), "phi_z": 0.5}, "phi_z < phi_u"),
        ({"phi_u": -0.3}, "0 < phi_z < phi_u"),
        ({"phi_z": 0.8, "rho": pm.Normal.dist(0.6, 0.05)}, "closer to 0"),
        ({"phi_u": -0.8, "phi_z": -0.9, "rho": 0.5}, "closer to 0"),
        ({"rho": pm.Normal.dist(5, 0.1)}, "between -1 and 1"),
        ({"rho": pm.Flat.dist()}, "must be proper"),
    ],
)
def test_priors_with_no_valid_mass_are_refused(priors, message):
    with pytest.raises(sc.InputError, match=message):
        build(priors)
