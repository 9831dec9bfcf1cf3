# %% [markdown]
# # 1. The jump across a border
#
# A policy applies north of a line and not south of it. Two homes that face each other across the line share
# everything but the policy, so the jump in the outcome there is its effect. This notebook shows three ways to get
# that jump wrong, after Rischard, Branson, Miratrix and Bornn (2018).

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import spatialcausal as sc
from spatialcausal import border, simulate

plt.style.use(["tableau-colorblind10", {"figure.constrained_layout.use": True}])
rng = np.random.default_rng(1)


def design_of(data: pd.DataFrame) -> border.Design:
    return border.Design.from_treatment(data, "treated", border=simulate.BORDER)


# %% [markdown]
# ## A policy that does nothing
#
# The outcome rises from west to east on both sides. Treated homes are mostly in the east and control homes mostly
# in the west. The true effect is 0: look along the border, and the colours match across it.

# %%
north = np.column_stack([1000 * rng.beta(2.5, 1.2, 200), rng.uniform(500, 1000, 200)])
south = np.column_stack([1000 * rng.beta(1.2, 2.5, 200), rng.uniform(0, 500, 200)])
lopsided = simulate.border_data(
    np.vstack([north, south]), effect=0, baseline=lambda x, y: x / 200, beta=0, sigma_spatial=0.3, seed=1
)
idata = sc.fit(border.two_gp("outcome ~ 1", design_of(lopsided)), seed=1)
border.plot_map(idata)
plt.show()

# %% [markdown]
# ## Distance to the border misleads
#
# The usual analysis reduces each place to its signed distance from the border, and fits a line on each side. It
# finds a large jump. Homes at the same distance are not near each other, so it has compared the east with the west.
#
# `two_gp` fits a surface on each side and compares the two at the *same point* of the border. Their difference, the
# cliff, stays near 0.

# %%
by_distance = border.projected_1d(idata)
by_surface = border.summary(idata).loc["late_inverse_variance"]
print(pd.DataFrame([by_distance, by_surface])[["mean", "lower", "upper"]].round(2))

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4))
dots = left.scatter(lopsided.geometry.y - 500, lopsided["outcome"], c=lopsided.geometry.x, s=10, cmap="cividis")
left.axvline(0, color="black")
left.set(xlabel="Distance north of the border", ylabel="outcome")
plt.colorbar(dots, label="x, from west to east")
border.plot_cliff(idata, ax=right)
plt.show()

# %% [markdown]
# ## When the effect varies
#
# Now a policy that works. Its effect falls from 2 in the west, where there is a town, to 0 in the empty east. The
# cliff follows it, with a band that widens where few people live.

# %%
homes = np.column_stack([1000 * rng.beta(1, 3, 400), rng.uniform(0, 1000, 400)])
homes[:60, 0] = rng.uniform(0, 1000, 60)
town = simulate.border_data(homes, effect=lambda x, y: 2 - x / 500, sigma_spatial=0.2, sigma_noise=0.2, seed=2)
varying = sc.fit(border.two_gp("outcome ~ covariate", design_of(town), trend=True), seed=1)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4.4))
border.plot_map(varying, ax=left)
border.plot_cliff(varying, ax=right).plot([0, 1000], [2, 0], "k--")  # the truth
plt.show()

# %% [markdown]
# ## The choice of average matters
#
# To report one number you must average the cliff, and each average has its own true value, marked by a cross.
# `uniform` and `land` ask about a typical stretch of border. `density`, `projected` and `population` ask about a
# typical resident, who lives in the west. `inverse_variance` asks whatever can be answered most precisely.
#
# They disagree because the questions differ. Choose yours before you see the answers.

# %%
averages = ["uniform", "density", "inverse_variance", "projected", "land", "population"]
truths = {}
for average in averages:
    weights = border.border_weights(varying, average)
    truths[average] = weights["weight"] @ (2 - weights.geometry.x / 500)

ax = border.plot_lates(varying)
ax.plot(list(truths.values()), ax.get_yticks(), "kx", markersize=9)
plt.show()

# %% [markdown]
# ## What full Bayes adds
#
# The width of an interval depends on how much of the variation is surface and how much is noise. The paper fixes
# that split at its best fit, as `sc.best_fit` does. Here are eight villages of 40 homes, each with a faint surface.
#
# In three of them the best fit is no surface at all. It then trusts distant homes as much as near ones, and its sd
# for the jump is a fifth to a quarter smaller. `sc.fit` averages over every split that the data allow. In most
# other villages the two agree: full Bayes is insurance, and matters most when data are few. (One best fit runs off
# to an endless lengthscale, and warns you.)

# %%
rows = []
for seed in range(8):
    village = simulate.border_data(40, beta=0, sigma_spatial=0.3, sigma_noise=0.5, seed=seed)
    model = border.two_gp("outcome ~ 1", design_of(village), sentinels=20)
    for method, fit in (("full Bayes", sc.fit(model, seed=1)), ("best fit", sc.best_fit(model, seed=1))):
        surface, sd = float(fit.posterior["sigma_spatial"].median()), float(border.late(fit).std())
        rows.append({"village": seed, "method": method, "surface": surface, "sd": sd})
villages = pd.DataFrame(rows).set_index(["village", "method"]).unstack(sort=False)

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4))
villages["surface"].plot(ax=left, style=["o", "s"], ylabel="sigma_spatial", legend=False)
left.axhline(0.3, color="black", linestyle="--")  # the truth
left.set_yscale("symlog", linthresh=0.1)
left.set_ylim(-0.02, 20)
villages["sd"].plot.bar(ax=right, rot=0, ylabel="Posterior sd of the jump")
plt.show()

# %% [markdown]
# ## Exercises
#
# 1. Which homes does each method listen to, in the first data set? Use `border.projected_1d_weights` and
#    `border.unit_weights` to find the weighted mean of x on each side. Does the gap explain the false jump?
# 2. The council will extend the policy only along the eastern half of the town's border. Estimate the effect there.
#    An average can be any array with a weight for each point of `border.cliff_summary`.
#
# ### Solution 1
#
# Weights sum to 1 on the treated side and to −1 on the other, so `weight @ x` is the gap. The outcome rises by 1 for
# each 200 of x, which turns the distance method's gap into the whole of its jump. The surfaces leave almost no gap.

# %%
gaps = {}
_, axes = plt.subplots(1, 2, figsize=(11, 4), sharey=True)
methods = {"distance": border.projected_1d_weights(idata), "surfaces": border.unit_weights(idata)}
for ax, (name, units) in zip(axes, methods.items(), strict=True):
    gaps[name] = units["weight"] @ units.geometry.x
    for label, side, sign in (("treated", units[units["treated"]], 1), ("control", units[~units["treated"]], -1)):
        ax.hist(side.geometry.x, np.linspace(0, 1000, 9), weights=sign * side["weight"], alpha=0.6, label=label)
    ax.set(title=f"{name}: a gap of {gaps[name]:.0f}, worth {gaps[name] / 200:.2f}", xlabel="x", ylabel="Weight")
axes[0].legend()
plt.show()

# %% [markdown]
# ### Solution 2
#
# The true effect there is 0.5, about a third of what the town's residents get. Any of the ready-made averages would
# have promised the council too much.

# %%
east = (border.cliff_summary(varying).geometry.x > 500).to_numpy()
eastern = border.late(varying, east / east.sum())
plt.hist(eastern.values.ravel(), bins=50, density=True, label="eastern half")
plt.hist(border.late(varying, "population").values.ravel(), bins=50, density=True, label="population")
plt.axvline(0.5, color="black", linestyle="--", label="truth in the east")
plt.gca().set(xlabel="Jump in outcome", ylabel="Posterior density")
plt.legend()
plt.show()
