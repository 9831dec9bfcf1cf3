"""Each builder has the log density of the plain model in models/. test_options.py does the same for the options."""

import numpy as np
import pytest
from dense_reference import PROFILES
from samples import FORMULA, THETA, border_design, houses
from twins import GaussianTwin, border_arrays, log_density

from models import many_regions, one_gp, two_gp
from spatialcausal import border, simulate

COEFFICIENTS = {"intercept": 5.9, "effect": 0.6, "beta": np.array([0.2, -0.1, 0.05, 0.3])}
VALUES = [
    *({name: value * factor for name, value in THETA.items()} | COEFFICIENTS for factor in (1, 0.6, 2)),
    THETA | COEFFICIENTS | {"lengthscale": 3.0},
    THETA | {"intercept": 5.5, "effect": 1.1, "beta": np.array([0.15, 0.2, 0.0, 0.5])},
]
FAR = THETA | {"intercept": 4.0, "effect": -1.5, "beta": np.array([-0.1, 0.7, 0.0, 0.2])}


def assert_same_density(model, textbook, points=VALUES):
    twin = GaussianTwin(textbook, houses()["price"].to_numpy())
    assert {variable.name for variable in model.free_RVs} == set(twin.names)
    for values in points:
        assert log_density(model, values) == pytest.approx(twin.log_density(values), abs=0.01)


@pytest.mark.parametrize("kernel", PROFILES)
def test_two_gp_with_each_kernel(kernel):
    model = border.two_gp(FORMULA, border_design(), kernel=kernel)
    assert_same_density(model, two_gp.plain_model(*border_arrays(houses()), kernel))


def test_the_published_priors():
    model = border.two_gp(FORMULA, border_design(), kernel="se", priors="published")
    assert_same_density(model, two_gp.two_gp(*border_arrays(houses()), "se", published=True))


def test_coefficients_far_from_the_posterior():
    """`pm.do` can put them there. With the hyperparameters fixed there is no table."""
    twin = GaussianTwin(two_gp.plain_model(*border_arrays(houses())), houses()["price"].to_numpy())
    log_prior = sum(twin.log_prior(name, FAR) for name in THETA)
    fixed = border.two_gp(FORMULA, border_design(), priors=THETA)
    assert log_density(fixed, FAR) + log_prior == pytest.approx(twin.log_density(FAR), abs=1e-3)


def test_the_table_is_as_accurate_there():
    assert_same_density(border.two_gp(FORMULA, border_design()), two_gp.plain_model(*border_arrays(houses())), [FAR])


def test_one_gp():
    assert_same_density(border.one_gp(FORMULA, border_design()), one_gp.plain_model(*border_arrays(houses())))


def test_many_regions():
    design = border.Regions(houses(), simulate.areas(4, seed=1).assign(name=list("abcd")), column="name")
    y, points, _, covariates, is_dummy = border_arrays(houses())
    textbook = many_regions.many_regions(y, points, design.units["region"].to_numpy(str), covariates, is_dummy)
    intercepts = {"intercept": np.array([5.5, 6.4, 5.9, 6.1])}
    assert_same_density(border.many_regions(FORMULA, design), textbook, [values | intercepts for values in VALUES])
