import numpy as np
import pymc as pm
import pytest
import xarray as xr
from samples import FORMULA, THETA, border_design

import spatialcausal as sc
from spatialcausal import border


class Prior:
    def create_variable(self, name):
        return pm.Uniform(name, 0.1, 0.2)


@pytest.mark.slow
def test_overrides_fixed_values_and_additions_all_take_effect():
    priors = {"lengthscale": pm.LogNormal.dist(np.log(50), 0.01), "sigma_beta": Prior(), "sigma_noise": 0.25}
    with border.two_gp(FORMULA, border_design(), priors=priors) as model:
        pm.Normal("extra", [1, 5], 0.1)
    posterior = sc.fit(model, seed=1)["posterior"]
    assert float(posterior["lengthscale"].mean()) == pytest.approx(50, rel=0.01)
    assert 0.1 < posterior["sigma_beta"].min() < posterior["sigma_beta"].max() < 0.2
    assert (posterior["sigma_noise"] == 0.25).all()
    assert posterior["extra"].mean(["chain", "draw"]).values == pytest.approx([1, 5], abs=0.01)
    assert posterior.attrs["likelihood_error"] < 0.01


@pytest.mark.slow
def test_a_posterior_pulled_beyond_the_table_is_followed_there():
    with border.two_gp(
        FORMULA, border_design(), kernel="se", priors={"lengthscale": pm.LogNormal.dist(6, 0.05)}
    ) as model:
        pm.Potential("pull", -((pm.math.log(model["lengthscale"]) - 3) ** 2) / 2e-4)
    posterior = sc.fit(model, seed=1)["posterior"]
    assert float(np.log(posterior["lengthscale"]).mean()) == pytest.approx(3.115, abs=0.01)
    assert 0 < posterior.attrs["likelihood_error"] < 0.01


def test_one_distribution_can_serve_two_parameters():
    shared = pm.HalfNormal.dist(1)
    model = border.two_gp(FORMULA, border_design(), priors={"sigma_noise": shared, "sigma_spatial": shared})
    a, b = pm.draw([model["sigma_noise"], model["sigma_spatial"]], 300, random_seed=0, mode="FAST_COMPILE")
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.2


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"length": 1}, "lengthscale, sigma_spatial, sigma_noise, sigma_beta"),
        ("paper", "default, published"),
        ({"lengthscale": -1}, "greater than 0"),
        ({"lengthscale": float("nan")}, "finite"),
        ({"sigma_noise": pm.Normal.dist()}, "only allow values greater than 0"),
        ({"sigma_noise": pm.HalfFlat.dist()}, "proper"),
        ({"sigma_noise": "wide"}, "must be a number"),
    ],
)
def test_bad_priors_are_refused(priors, message):
    with pytest.raises(sc.InputError, match=message):
        border.two_gp(FORMULA, border_design(), priors=priors)


def test_a_short_run_warns_and_a_seed_repeats_it(border_fit):
    with pytest.warns(sc.ConvergenceWarning, match="effective draws"):
        first, again, other = (sc.fit(border_fit[0], draws=30, tune=50, seed=seed) for seed in (1, 1, 2))
    xr.testing.assert_identical(border.cliff(first), border.cliff(again))
    assert not border.cliff(first).equals(border.cliff(other))
    assert border.checks(first)[0].verdict == "fail"


def test_divergences_and_disagreeing_chains_are_named(border_fit):
    idata = border_fit[1].copy()
    idata["sample_stats"]["diverging"] = (
        idata["sample_stats"]["diverging"].draw + 0 * idata["sample_stats"]["diverging"] < 2
    )
    idata["posterior"]["sigma_noise"] = idata["posterior"]["sigma_noise"] + idata["posterior"]["chain"]
    sentence = border.checks(idata)[0].sentence
    assert "8 of the draws diverged" in sentence and "disagree about sigma_noise" in sentence


def test_foreign_models_and_draws_are_refused(border_fit):
    with pytest.raises(sc.InputError, match="builder"):
        sc.fit(pm.Model())
    other = border.two_gp("np.log(price) ~ rooms", border_design(), priors=THETA)
    with pytest.raises(sc.InputError, match="another outcome"):
        sc.attach(border_fit[1], other)
