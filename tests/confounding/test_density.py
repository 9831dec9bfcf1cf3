import numpy as np
import pymc as pm
import pytest
from samples import areas, grid_graph
from scipy import linalg, optimize, stats

from models.affine_car import affine_car as textbook
from spatialcausal import confounding
from spatialcausal.confounding import likelihoods, shortcut
from spatialcausal.confounding.families import Outcome
from spatialcausal.inference.recipe import recipe_of
from spatialcausal.inference.sampling.flat_model import FlatModel

W = linalg.block_diag(grid_graph(3), grid_graph(2), [[0]])  # two components and an island
OUTCOMES = {"poisson": "deaths", "negative_binomial": "deaths", "binomial": "cases", "gaussian": "score"}
CASES = [
    *({"variant": name} for name in ("nonspatial", "spatial", "spatial-rs", "affine", "affine-rs")),
    *({"variant": name, "published": True} for name in ("spatial", "spatial-rs", "affine", "affine-rs")),
    {"censored_below": 12, "log_exposure": True},
    {"family": "gaussian", "knots": 3},
    {"family": "binomial", "censored_below": 12, "censored_from": 1, "exposure": "exposed"},
    {"family": "negative_binomial", "censored_below": 12, "censored_from": 1},
]


def both_models(exposure="dose", **case):
    case = {"variant": "affine-rs", "family": "poisson", **case}
    table, family, variant = areas(W), case["family"], case["variant"]
    table.loc[[2, 13], OUTCOMES[family]] = np.nan
    if "censored_from" in case:
        table.loc[5, OUTCOMES[family]] = 0
    options = {
        "family": family,
        "censored_below": case.get("censored_below"),
        "spline": confounding.Spline(case["knots"]) if "knots" in case else None,
        "priors": "published" if case.get("published") else None,
        **{"binomial": {"trials": "size"}, "gaussian": {}}.get(family, {"expected": "size"}),
    }
    if variant != "nonspatial":
        options |= {"restricted": "rs" in variant, "exposure_transform": "log" if "log_exposure" in case else None}
    builder = {"no": confounding.nonspatial, "sp": confounding.spatial_car, "af": confounding.affine_car}[variant[:2]]
    model = builder(f"{OUTCOMES[family]} ~ smoking", confounding.Design(table, exposure, neighbors=W), **options)
    c = recipe_of(model).constants
    scales = {name.removesuffix("_scale"): value for name, value in c.items() if name.endswith("_scale")}
    scales |= {"centre": c["prior_mean"][0], "coefficient": c["prior_sd"][0], "gamma": c.get("gamma_sd")}
    columns = (table[name].to_numpy(float) for name in (OUTCOMES[family], "size", exposure, ["smoking"]))
    return model, textbook(*columns, W, scales, **case)


def interpreted(model, outputs):
    return model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE", on_unused_input="ignore")


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_builders_have_the_textbook_log_density(case):
    model, twin = both_models(**case)
    hyper = [rv.name for rv in model.free_RVs[:-1]]
    names = [rv.name for rv in twin.free_RVs if rv.name not in hyper]
    ours = interpreted(model, [model.logp(jacobian=False), *model.replace_rvs_by_values([model[x] for x in hyper])])
    natural = interpreted(model, model.replace_rvs_by_values([model[name] for name in names]))
    twin = pm.model.transform.conditioning.remove_value_transforms(twin)
    theirs, rng, gaps = twin.compile_logp(mode="FAST_COMPILE"), np.random.default_rng(0), []
    size = len(model["latent"].owner.inputs[2].data)
    for _ in range(3):
        point = {value.name: rng.normal(size=()) for value in model.value_vars[:-1]}
        latent = rng.normal(size=size)

        def parameters(latent, point=point):
            return np.hstack(natural(point | {"latent": latent}))

        jacobian = [(parameters(latent + h) - parameters(latent - h)) / 2e-5 for h in 1e-5 * np.eye(size)]
        logp, *values = ours(point | {"latent": latent})
        given = dict(zip(hyper + names, values + natural(point | {"latent": latent}), strict=True))
        gaps.append(logp - np.linalg.slogdet(jacobian)[1] - theirs(given))
    # An improper prior is defined only up to a constant.
    assert gaps == pytest.approx([gaps[0] if case.get("published") else 0] * 3, abs=1e-5)


@pytest.mark.parametrize("case", [CASES[0], *CASES[-5:]], ids=str)
def test_the_compiled_posterior_and_its_gradient_are_the_model_s(case, monkeypatch):
    monkeypatch.setattr("spatialcausal.inference.sampling.flat_model._mode", lambda *_: "FAST_COMPILE")
    model = both_models(**case)[0]
    recipe, flat = recipe_of(model), FlatModel(model, {})
    fast = shortcut.density(recipe.shortcut.compile(model), recipe.constants)
    position = flat.start + np.random.default_rng(1).normal(0, 0.5, len(flat.start))
    logp, gradient = fast(position)
    assert np.append(logp, gradient) == pytest.approx(np.append(*flat.density(position)), rel=1e-8, abs=1e-8)
    differences = [(fast(position + h)[0] - fast(position - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(position))]
    assert gradient == pytest.approx(differences, rel=1e-5, abs=1e-5)


def test_a_censored_count_with_a_huge_mean_has_a_finite_density_and_gradient():
    outcome = Outcome("poisson", np.array([np.nan]), np.array([likelihoods.CENSORED]), np.array([5000.0]), 10)
    logp, slope, _ = likelihoods.outcome(outcome.offset, np.ones(1), *outcome.kernel_arguments())
    assert logp[0] == pytest.approx(np.logaddexp.reduce(stats.poisson.logpmf(np.arange(10), 5000)))
    assert slope[0] == pytest.approx(9 - 5000, abs=0.01)


def test_prior_draws_have_the_prior_s_moments():
    theta = {"sigma_u": 0.7, "phi_u": 0.8}
    design = confounding.Design(areas(W), "dose", neighbors=W)
    model = confounding.spatial_car("deaths ~ smoking", design, expected="size", priors=theta)
    u, effect = pm.draw([model["confounder"], model["effect"]], 1500, random_seed=1, mode="FAST_COMPILE")
    covariance = 0.7**2 * np.linalg.inv(np.diag(np.maximum(W.sum(axis=1), 1)) - 0.8 * W)
    assert np.cov(u.T) == pytest.approx(covariance, abs=0.06)
    assert effect.std() == pytest.approx(2.5 / areas(W)["dose"].std(), rel=0.07)


def dense_restricted_likelihood(table, w, sigma_u, sigma_z, phi_u, phi_z, rho, sigma_noise):
    """Equations 12 and 14, as printed."""
    n, d, inv = len(w), np.diag(w.sum(axis=1)), np.linalg.inv
    g, h, q = (d - phi_u * w) / sigma_u**2, (d - phi_z * w) / sigma_z**2, -rho * d / (sigma_u * sigma_z)
    others, z = np.column_stack([np.ones(n), table["smoking"]]), table["dose"].to_numpy()
    m = linalg.block_diag(inv(g) + sigma_noise**2 * np.eye(n), inv(h - q @ inv(g) @ q))
    c = np.block([[z[:, None], others, inv(g) @ q @ others], [np.zeros((n, 3)), others]])
    v, information = np.append(table["score"] + inv(g) @ q @ z, z), c.T @ inv(m) @ c
    estimate = inv(information) @ c.T @ inv(m) @ v
    deviance = np.linalg.slogdet(m)[1] + np.linalg.slogdet(information)[1] + v @ inv(m) @ (v - c @ estimate)
    return -deviance / 2, estimate[0], inv(information)[0, 0] ** 0.5


@pytest.mark.parametrize("method", ["reml", "map"])
def test_point_estimates_maximise_the_paper_s_restricted_likelihood(method):
    w = grid_graph(8)
    table, fixed = areas(w, seed=1), {"phi_u": 0.85, "phi_z": 0.2, "sigma_noise": 0.2}
    design = confounding.Design(table, "dose", neighbors=w)
    model = confounding.affine_car(
        "score ~ smoking", design, family="gaussian", priors={"preset": "published", **fixed}
    )
    found, small, d = confounding.point_estimate(model, method), grid_graph(4), np.diag(grid_graph(4).sum(axis=1))

    def dense(x):
        return dense_restricted_likelihood(table, w, x[0], x[1], 0.85, 0.2, x[2], 0.2)

    def cost(x):
        q = -x[2] * d / (x[0] * x[1])
        kappa = np.linalg.cond(np.block([[(d - 0.85 * small) / x[0] ** 2, q], [q, (d - 0.2 * small) / x[1] ** 2]]))
        return kappa / 10 * (method == "map") - dense(x)[0]

    best = optimize.minimize(cost, [0.6, 1, 0], bounds=[(0.1, 3), (0.1, 3), (-0.3464, 0.3464)]).x
    assert found.loc[["sigma_u", "sigma_z", "rho"], "mean"].to_numpy() == pytest.approx(best, abs=2e-3)
    assert found.loc["effect", ["mean", "sd"]].to_numpy(float) == pytest.approx(dense(best)[1:], abs=2e-3)


def test_the_nonspatial_point_estimate_is_least_squares():
    table = areas(W)
    model = confounding.nonspatial("score ~ 1", confounding.Design(table, "dose"), family="gaussian")
    line = stats.linregress(table["dose"], table["score"])
    found = confounding.point_estimate(model).loc["effect", ["mean", "sd"]].to_numpy(float)
    assert found == pytest.approx([line.slope, line.stderr], rel=1e-3)
