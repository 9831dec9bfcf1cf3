# %% [markdown]
# # 4. The workflow in ArviZ
#
# A builder returns a plain PyMC model, and a fit is plain ArviZ data. This notebook takes one regression through
# the usual Bayesian checks, finds a mistake, and then adds to the model. It runs under ArviZ 0 and ArviZ 1.

# %%
import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
from scipy import stats

import spatialcausal as sc
from spatialcausal import regression, simulate

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])

# %% [markdown]
# ## The data
#
# Monitors measure a pollutant, and some stand beside a filter that lowers its logarithm by 0.3. Filters went mostly
# where the air was already bad. We begin, unwisely, by modelling the raw readings.

# %%
data = simulate.regression_data(200, effect=-0.3, baseline=3, beta=0.2, sigma_spatial=0.6, sigma_noise=0.2, seed=1)
data["reading"] = np.exp(data["outcome"])
design = regression.Design(data, "treated")
raw_model = regression.gp("reading ~ covariate", design)

data.plot("reading", legend=True, legend_kwds={"label": "reading"}).set(xlabel="x", ylabel="y")
plt.show()

# %% [markdown]
# ## Prior predictive check
#
# What data does the model expect? The default priors take their scale from the outcome, so the question is whether
# they are wide enough and of the right kind. They are wide enough. But they expect negative readings, which is a
# first warning.

# %%
prior = pm.sample_prior_predictive(200, model=raw_model, random_seed=1)
imagined = az.extract(prior, group="prior_predictive", var_names="y").transpose("sample", "unit").values
print(f"{np.mean(imagined < 0):.0%} of the imagined readings are negative")

for values in imagined[:40]:
    plt.ecdf(values, color="C0", alpha=0.3)
plt.ecdf(data["reading"], color="black", linewidth=2, label="observed")
plt.gca().set(xlim=(-100, 150), xlabel="reading", ylabel="Share of monitors below it")
plt.legend()
plt.show()

# %% [markdown]
# ## Convergence
#
# `sc.fit` warns if the chains diverge, disagree or are too short. Here they overlap and R-hat is near 1. That shows
# that the sampler worked, not that the model is right.

# %%
raw = sc.fit(raw_model, seed=1)
print(az.summary(raw, var_names=["effect", "lengthscale", "sigma_spatial", "sigma_noise"], kind="diagnostics"))
az.plot_trace(raw, var_names=["effect", "sigma_noise"])
plt.show()

# %% [markdown]
# ## Posterior predictive check
#
# The surface is integrated out, so each simulated data set has a new one. Compare features of the whole data set,
# then, not monitor with monitor. The raw readings are far more skewed than anything their model makes. Their
# logarithms are not.

# %%
FORMULA = "np.log(reading) ~ covariate"
log_model = regression.gp(FORMULA, design)
logged = sc.fit(log_model, seed=1)

more_skewed = {}
_, axes = plt.subplots(1, 2, figsize=(11, 4))
for ax, name, model, idata in zip(axes, ["raw", "logged"], [raw_model, log_model], [raw, logged], strict=True):
    thinned = idata.sel(draw=slice(None, None, 10))
    new = pm.sample_posterior_predictive(thinned, model=model, random_seed=1, progressbar=False)
    simulated = stats.skew(new.posterior_predictive["y"], axis=-1).ravel()
    observed = stats.skew(idata.observed_data["y"])
    more_skewed[name] = np.mean(simulated > observed)
    ax.hist(simulated, bins=30, label="simulated")
    ax.axvline(observed, color="black", label="observed")
    ax.set(title=name, xlabel="Skewness", ylabel="Data sets")
axes[0].legend()
plt.show()

# %% [markdown]
# ## Model comparison
#
# Leave-one-out cross-validation asks how well each monitor is predicted from the others. It needs the same outcome
# in every model, so the raw fit stays out. Both surfaces beat ordinary regression by far, and the rough kernel, which
# made the data, comes first. This ranks predictions; it cannot show that confounding is gone.

# %%
fits = {
    "rough": logged,
    "smooth": sc.fit(regression.gp(FORMULA, design, kernel="se"), seed=1),
    "independent": sc.fit(regression.independent(FORMULA, design), seed=1),
}
ranking = az.compare({name: regression.with_log_likelihood(fit) for name, fit in fits.items()})
print(ranking)
az.plot_compare(ranking)
plt.show()

# %% [markdown]
# ## Prior sensitivity
#
# Refit under priors that another analyst might hold. The lengthscale follows its prior a long way, because one map
# says little about it. The effect hardly moves.

# %%
opinions = {"default": logged}
for name, median in (("short", 50), ("long", 2000)):
    priors = {"lengthscale": pm.LogNormal.dist(np.log(median), 0.5)}
    opinions[name] = sc.fit(regression.gp(FORMULA, design, priors=priors), seed=1)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4))
for name, fit in opinions.items():
    left.hist(fit.posterior["lengthscale"].values.ravel(), np.geomspace(30, 10_000, 60), alpha=0.6, label=name)
left.set(xscale="log", xlabel="lengthscale", ylabel="Draws")
left.legend()
regression.plot_comparison(opinions, ax=right)
plt.show()

# %% [markdown]
# ## Adding your own PyMC
#
# Suppose that all the noise is the instruments', and that a laboratory ran 100 pairs of them side by side. A pair's
# difference has sd √2·`sigma_noise`. Reopen the model and say so. `sc.fit` and every post-processor work as before,
# and the noise is now much better known.
#
# In a border or regression model your code can use the hyperparameters; the effect is computed from them afterwards.
# A confounding model also offers `model["effect"]` and `model["confounder"]`.

# %%
differences = np.random.default_rng(2).normal(0, np.sqrt(2) * 0.2, 100)
with regression.gp(FORMULA, design) as extended_model:
    pm.Normal("pair_difference", 0, np.sqrt(2) * extended_model["sigma_noise"], observed=differences)
extended = sc.fit(extended_model, seed=1)

for name, fit in (("monitors alone", logged), ("with the laboratory", extended)):
    plt.hist(fit.posterior["sigma_noise"].values.ravel(), bins=40, density=True, alpha=0.6, label=name)
plt.axvline(0.2, color="black", linestyle="--", label="truth")
plt.gca().set(xlabel="sigma_noise", ylabel="Posterior density")
plt.legend()
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Skewness says nothing about space. Check the `independent` and `rough` fits with a statistic that does: the
#    correlation between each monitor and its nearest neighbour.
# 2. Find a prior that does move the effect. Try a confident belief that `sigma_spatial` is about 0.02.
#
# ### Solution 1
#
# Ordinary regression never makes neighbours as alike as they are. The Gaussian process does.

# %%
points = data.get_coordinates().to_numpy()
nearest = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1)[:, 1]
observed = stats.pearsonr(data["outcome"], data["outcome"].to_numpy()[nearest]).statistic

more_alike = {}
for name, model in (("independent", regression.independent(FORMULA, design)), ("rough", log_model)):
    thinned = fits[name].sel(draw=slice(None, None, 10))
    new = pm.sample_posterior_predictive(thinned, model=model, random_seed=1, progressbar=False)
    y = new.posterior_predictive["y"].values
    simulated = stats.pearsonr(y, y[..., nearest], axis=-1).statistic.ravel()
    more_alike[name] = np.mean(simulated > observed)
    plt.hist(simulated, bins=30, alpha=0.6, label=name)
plt.axvline(observed, color="black", label="observed")
plt.gca().set(xlabel="Correlation with the nearest monitor", ylabel="Data sets")
plt.legend()
plt.show()

# %% [markdown]
# ### Solution 2
#
# That prior switches the surface off, and with it the adjustment. The estimate goes back to that of ordinary
# regression, which has the wrong sign. The priors that matter are those that decide how much is put down to place.
#
# Notice too that the default fit passed every check and still falls short of the truth, the dashed line. The
# confounder is rough, and the part that neighbours do not share is beyond any of these checks; see tutorial 2.

# %%
sceptic = regression.gp(FORMULA, design, priors={"sigma_spatial": pm.LogNormal.dist(np.log(0.02), 0.05)})
beliefs = {"default": logged, "no surface to speak of": sc.fit(sceptic, seed=1), "independent": fits["independent"]}
regression.plot_comparison(beliefs).axvline(-0.3, color="black", linestyle="--")  # the truth
plt.show()
