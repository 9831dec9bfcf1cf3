import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from samples import areas, grid_graph
from scipy import linalg, optimize, stats

from models.affine_car import affine_car as textbook
from spatialcausal import confounding
from spatialcausal.confounding.sampling.compiled_posterior import compile_head, density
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
    used = recipe_of(model).blueprint.scales
    scales = used.half_normal | {"centre": used.centre, "coefficient": used.coefficient_sd, "gamma": used.gamma_sd}
    columns = (table[name].to_numpy(float) for name in (OUTCOMES[family], "size", exposure, ["smoking"]))
    return model, textbook(*columns, W, scales, **case)


def interpreted(model, outputs):
    return model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE", on_unused_input="ignore")


def in_latent_coordinates(model):
    return recipe_of(model).in_latent_coordinates(model)


def gaps_to(reference, model, points=2):
    """At random points, the model's log density less the reference's, both in the reference's own variables."""
    reference = remove_value_transforms(reference)
    names = [variable.name for variable in reference.free_RVs]
    values = model.replace_rvs_by_values([model[name] for name in names])
    natural, ours = interpreted(model, values), interpreted(model, model.logp())
    theirs = reference.compile_logp(mode="FAST_COMPILE")
    shapes = {name: value.shape for name, value in FlatModel(model, {})._point.items()}
    ends = np.cumsum([int(np.prod(shape)) for shape in shapes.values()])

    def point(x):
        return {name: part.reshape(shapes[name]) for name, part in zip(shapes, np.split(x, ends), strict=False)}

    gaps = []
    for x in np.random.default_rng(0).normal(size=(points, ends[-1])):
        steps = 1e-5 * np.eye(len(x))
        jacobian = [(np.hstack(natural(point(x + h))) - np.hstack(natural(point(x - h)))) / 2e-5 for h in steps]
        given = dict(zip(names, natural(point(x)), strict=True))
        gaps.append(ours(point(x)) - np.linalg.slogdet(jacobian)[1] - theirs(given))
    return gaps


def assert_the_gradient_is_right(model):
    latent = in_latent_coordinates(model)
    flat = FlatModel(latent.model, {})
    used = density(compile_head(latent), latent.data) if latent.is_separable else flat.density
    position = flat.start + np.random.default_rng(1).normal(0, 0.5, len(flat.start))
    logp, gradient = used(position)
    assert np.append(logp, gradient) == pytest.approx(np.append(*flat.density(position)), rel=1e-8, abs=1e-8)
    differences = [(used(position + h)[0] - used(position - h)[0]) / 2e-6 for h in 1e-6 * np.eye(len(position))]
    assert gradient == pytest.approx(differences, rel=1e-5, abs=1e-5)


@pytest.fixture
def uncompiled(monkeypatch):
    monkeypatch.setattr("spatialcausal.inference.sampling.flat_model._mode", lambda *_: "FAST_COMPILE")


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_builders_have_the_textbook_log_density_in_both_coordinates(case, uncompiled):
    model, twin = both_models(**case)
    for gaps in (gaps_to(twin, model), gaps_to(twin, in_latent_coordinates(model).model)):
        # An improper prior is defined only up to a constant.
        assert gaps == pytest.approx([gaps[0] if case.get("published") else 0] * 2, abs=1e-5)


@pytest.mark.parametrize("case", [CASES[0], *CASES[-5:]], ids=str)
def test_the_compiled_posterior_and_its_gradient_are_the_model_s(case, uncompiled):
    model = both_models(**case)[0]
    assert in_latent_coordinates(model).is_separable
    assert_the_gradient_is_right(model)


def built(priors=None, builder=confounding.affine_car, **options):
    design = confounding.Design(areas(W), "dose", neighbors=W)
    return builder("deaths ~ smoking + u", design, expected="size", priors=priors, **options)


def with_a_second_study(model):
    with model:
        pm.Normal("trial", model["effect"], pm.HalfNormal("error", initval=0.5), observed=[0.2, 0.4])
    model.set_initval(model["error"], None)  # the reference is a copy, which PyMC makes only without one
    return model


CHANGES = {
    "held coefficients": lambda: pm.do(built(), {"intercept": 0.2, "beta": [0.1, 0.5], "sigma_z": 0.8}),
    "an observed rho": lambda: pm.observe(built(), {"rho": 0.6, "effect": 0.3}),
    "a tilted spline": lambda: pm.do(built(spline=confounding.Spline(3)), {"effect": 0.3, "phi_z": 0.7}),
    "own priors": lambda: built(
        {"effect": pm.StudentT.dist(3), "intercept": pm.Normal.dist(1, 2), "beta": pm.HalfNormal.dist(), "beta[u]": 1}
    ),
    "nothing left in latent": lambda: built(
        {"effect": pm.Uniform.dist(-1, 1), "intercept": 0, "beta": 0.2}, confounding.nonspatial
    ),
    "an added likelihood": lambda: with_a_second_study(built(builder=confounding.spatial_car)),
}


@pytest.mark.slow
@pytest.mark.parametrize("change", CHANGES)
def test_the_sampler_has_the_density_of_the_model_as_the_user_left_it(change, uncompiled):
    model = CHANGES[change]()
    assert gaps_to(model, in_latent_coordinates(model).model) == pytest.approx([0, 0], abs=1e-5)
    assert_the_gradient_is_right(model)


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
