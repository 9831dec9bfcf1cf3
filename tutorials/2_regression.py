# %% [markdown]
# # 2. What a spatial regression really compares
#
# Adding a spatial term to a regression is said to "control for location". This notebook shows what that means: the
# estimate is a difference between two weighted means, and the weights can be drawn on a map. It follows Woodward,
# Dominici and Zubizarreta.

# %%
import matplotlib.pyplot as plt

import spatialcausal as sc
from spatialcausal import regression, simulate

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
FORMULA = "outcome ~ covariate"

# %% [markdown]
# ## A confounder that nobody measured
#
# Treatment adds 1 to the outcome. A smooth surface also raises the outcome, and makes treatment more likely. We can
# see it because we made it; no model below is told of it.

# %%
data = simulate.regression_data(300, effect=1, kernel="matern32", seed=1)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4))
data.plot("true_confounder", legend=True, ax=left).set(title="The confounder", xlabel="x", ylabel="y")
for label, arm, marker in (("treated", 1, "o"), ("control", 0, "^")):
    data[data["treated"] == arm].plot(ax=right, marker=marker, markersize=18, label=label)
right.set(title="Treatment", xlabel="x", ylabel="y")
right.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()

# %% [markdown]
# ## Four regressions
#
# Ordinary regression credits the confounder's work to the treatment. The spatial models remove most of that bias,
# though here no interval quite reaches the truth. They differ in whom they count as near: the same cell of a grid,
# linked neighbours, or a short distance.

# %%
design = regression.Design(data, "treated", group="group")
builders = [regression.independent, regression.random_effects, regression.icar, regression.gp]
fits = {build.__name__: sc.fit(build(FORMULA, design), seed=1) for build in builders}
estimates = regression.compare(fits)
print(estimates.round(2))

regression.plot_comparison(fits).axvline(1, color="black", linestyle="--")  # the truth
plt.show()

# %% [markdown]
# ## The estimate is a weighted comparison
#
# Multiply each outcome by its weight, add up, and you have the estimate. Ordinary regression weights units about
# evenly, wherever they are. The Gaussian process listens to units whose near neighbours are in the other arm, and
# all but ignores the middle of a block of one colour. A cross is a negative weight: an extrapolation.

# %%
weights = regression.unit_weights(fits["gp"])
print(f"weighted sum {weights['weight'] @ data['outcome']:.3f}, estimate {estimates.loc['gp', 'mean']:.3f}")
print(regression.weight_summary(fits["gp"])[["units", "estimate"]].round(2))

_, axes = plt.subplots(1, 2, figsize=(11, 5.4))
for ax, name in zip(axes, ["independent", "gp"], strict=True):
    regression.plot_unit_weights(fits[name], ax=ax).set_title(name, pad=28)
plt.show()

# %% [markdown]
# ## It balances covariates that you never gave it
#
# The weights make the two arms equal on the measured covariate. They also make them nearly equal on broad patterns
# of the map, the leading eigenvectors of the spatial covariance. Any confounder that is a blend of the
# broad patterns is balanced with them.

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4), width_ratios=[1, 2])
regression.plot_balance(fits["gp"], ax=left)
regression.plot_imbalance(fits["gp"], count=100, ax=right)
plt.show()

# %% [markdown]
# ## How much bias could be left?
#
# The bias is the weighted difference in the confounder, which `bias` computes because here we know it. With real
# data you have only the bound: the worst that a confounder of a given strength could do. It falls steeply as the
# confounder gets smoother, that is, as its Moran's I grows. It is very cautious: here it cannot rule out that the
# whole estimate is bias, though the real bias is small. The rest of the estimate's error is noise.

# %%
bias = regression.bias(fits["gp"], data["true_confounder"])
print(f"bias {float(bias.mean()):.2f}, bound {bias.attrs['bound']:.2f}")

ax = regression.plot_bias_bound(fits["gp"], strength=data["true_confounder"].std(ddof=0))
ax.plot(bias.attrs["morans_i"], abs(bias.mean()), "k*", markersize=12)
ax.annotate("our confounder", (bias.attrs["morans_i"], abs(bias.mean())), (10, 0), textcoords="offset points")
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Make the confounder rougher, with a `lengthscale` of 200, 50 and then 10. Neighbouring units are about 30 apart.
#    What happens to the Gaussian process's advantage over ordinary regression?
# 2. Let the effect be 3 where the confounder is more than one sd above its mean, and 0 elsewhere. Does the
#    Gaussian process estimate the mean effect on the treated? Use the weights to say what it does estimate.
#
# ### Solution 1
#
# It vanishes. Once neighbours no longer share the confounder, comparing neighbours does not remove it. The interval
# gives no warning: it is tight around the wrong answer.

# %%
rough = {}
for lengthscale in (200, 50, 10):
    sample = simulate.regression_data(300, kernel="matern32", lengthscale=lengthscale, seed=1)
    for build in (regression.independent, regression.gp):
        model = build(FORMULA, regression.Design(sample, "treated"))
        rough[f"{build.__name__}, lengthscale {lengthscale}"] = sc.fit(model, seed=1)
regression.plot_comparison(rough).axvline(1, color="black", linestyle="--")
plt.show()

# %% [markdown]
# ### Solution 2
#
# No. It estimates the treated units' effects, averaged with their weights, plus an error like the one above. Where
# the confounder is high, nearly everyone is treated and counts for little, and that is where this treatment works.

# %%
confounder = data["true_confounder"]
effects = 3.0 * (confounder > confounder.mean() + confounder.std())
uneven = data.assign(outcome=data["outcome"] + (effects - 1) * data["treated"])
idata = sc.fit(regression.gp(FORMULA, regression.Design(uneven, "treated")), seed=1)
effect_on_treated = effects[data["treated"] == 1].mean()
weighted_effect = regression.unit_weights(idata)["weight"] @ (effects * data["treated"])

ax = regression.plot_effect(idata)
ax.axvline(effect_on_treated, color="black", linestyle="--", label="effect on the treated")
ax.axvline(weighted_effect, color="black", linestyle=":", label="weighted effect")
ax.legend(loc="upper left")
plt.show()
