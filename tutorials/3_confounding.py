# %% [markdown]
# # 3. An unmeasured confounder
#
# A spatial random effect is assumed to be unrelated to the exposure, so it cannot stand in for a confounder. The
# joint model of Schnell and Papadogeorgou (2020) lets the two be related. This notebook shows when that recovers
# the effect, and when nothing can.

# %%
import matplotlib.pyplot as plt
import numpy as np

import spatialcausal as sc
from spatialcausal import confounding, simulate

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
FORMULA = "outcome ~ covariate"

# %% [markdown]
# ## A harmless exposure
#
# We count cases in 300 areas. The exposure has no effect on them. A confounder, smoother than the exposure, raises
# both, so the exposure looks harmful.

# %%
areas = simulate.areas(300, seed=1)
data = simulate.confounding_data(areas, effect=0, rho=0.25, phi_u=0.9, phi_z=0.2, expected=50, seed=1)
data["log_rate"] = np.log((data["outcome"] + 0.5) / data["expected"])

_, axes = plt.subplots(1, 3, figsize=(13, 3.8))
for ax, column in zip(axes, ["true_confounder", "exposure"], strict=False):
    data.plot(column, legend=True, ax=ax).set(title=column, xlabel="x", ylabel="y")
axes[2].scatter(data["exposure"], data["log_rate"], s=10)
axes[2].set(xlabel="exposure", ylabel="Log of observed over expected cases")
plt.show()

# %% [markdown]
# ## Three models
#
# The model with no spatial term is sure of a large effect. The usual spatial model shrinks it, and is still sure.
# The joint model's interval is wider, and holds the true value, 0.

# %%
design = confounding.Design(data, "exposure")
builders = [confounding.nonspatial, confounding.spatial_car, confounding.affine_car]
fits = {build.__name__: sc.fit(build(FORMULA, design, expected="expected"), seed=1) for build in builders}
print(confounding.compare(fits).round(2))

confounding.plot_comparison(fits)
plt.show()

# %% [markdown]
# ## Where the information comes from
#
# An effect ties an area's outcome to its *own* exposure. A smooth confounder also ties it to its *neighbours'*
# exposure. The model reads the strength of the confounding, `rho`, from that second tie, and subtracts what it
# implies. The checks show that the data narrowed `rho`, and how the effect falls as `rho` rises. One warns that
# its sign is in doubt, as it should be for an effect of 0.

# %%
checks = {check.name: check for check in confounding.checks(fits["affine_car"])}
print(*checks.values(), sep="\n")

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4))
checks["Information about rho"].plot(ax=left)
checks["The effect at each rho"].plot(ax=right)
plt.show()

# %% [markdown]
# ## When it can't help
#
# Now the confounder has no spatial pattern. Neighbours say nothing, and confounding looks exactly like an effect.
# The posterior of `rho` still spans both signs, and the interval for the effect is very wide. That is the honest
# answer, and the identification check says why. No number of areas could settle it.

# %%
patternless = simulate.confounding_data(areas, effect=0, rho=0.5, phi_u=0, phi_z=0, expected=50, seed=1)
model = confounding.affine_car(FORMULA, confounding.Design(patternless, "exposure"), expected="expected")
blind = sc.fit(model, seed=1)
blind_checks = {check.name: check for check in confounding.checks(blind)}
print(*blind_checks.values(), sep="\n")

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4))
blind_checks["Information about rho"].plot(ax=left)
confounding.plot_comparison({"smooth confounder": fits["affine_car"], "patternless": blind}, ax=right)
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. With the patternless confounder, only outside knowledge can help. Suppose that another study found `rho` to be
#    0.5. Fix it there with `priors=`. What would you have concluded by assuming 0?
# 2. Go back to the first data set, and suppose that the smooth field is not a confounder but a *mediator*: the
#    exposure causes it, and it causes the cases. Which model is then nearest to the effect of raising the exposure
#    everywhere? Could any check tell you?
#
# ### Solution 1
#
# Given the right `rho` the interval holds 0. Assuming 0, as the usual spatial model does, gives a confident false
# effect. The assumption decides the answer, so report both.

# %%
assumed = {}
for rho in (0.0, 0.5):
    model = confounding.affine_car(
        FORMULA, confounding.Design(patternless, "exposure"), expected="expected", priors={"rho": rho}
    )
    assumed[f"rho = {rho}"] = sc.fit(model, draws=1000, seed=1)
confounding.plot_comparison(assumed)
plt.show()

# %% [markdown]
# ### Solution 2
#
# Raising the exposure by 1 everywhere would raise the field by rho / (1 − phi_u) = 2.5, and the log rate with it.
# Every model falls short, since that includes what spills over from other areas, and the joint model is the farthest.
# It finds the field well, as the picture shows, and removes it. The data are the same under both stories, so no
# check can tell them apart. Only you can say which way the arrow points.

# %%
found = confounding.confounder_summary(fits["affine_car"])["mean"]

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4))
left.scatter(data["true_confounder"] - data["true_confounder"].mean(), found, s=10)
left.set(xlabel="The true field, centred", ylabel="Its posterior mean")
confounding.plot_comparison(fits, ax=right).axvline(2.5, color="black", linestyle="--")
plt.show()
