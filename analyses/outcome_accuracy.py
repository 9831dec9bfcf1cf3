"""How near are the fits of binary and count outcomes to NUTS on every latent value of the textbook twins?

The first run samples the twins, and later ones read their draws from the cache. An error is the fit less the reference,
in the reference's posterior sds. A figure in brackets is the reference's Monte Carlo standard error.
"""

import sys
import warnings
from dataclasses import dataclass

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

import spatialcausal as sc
from analyses.outcome_designs import STUDIES, Study
from analyses.outcome_estimands import border_estimands, pooled, regression_estimands
from analyses.outcome_references import CHAINS, reference_draws
from analyses.output import save_table, with_sd
from spatialcausal import border, regression
from spatialcausal.arrays import Array
from spatialcausal.inference.record import Record
from spatialcausal.inference.spec import Spec
from spatialcausal.inference.stack import ArvizData

MEAN_TOLERANCE, SD_TOLERANCE = 0.1, 0.07
HYPERPARAMETERS = ("lengthscale", "sigma_spatial", "sigma_noise", "sigma_cluster", "sigma_beta", "overdispersion")
OUTCOME_SCALE = ("difference", "ratio")

Row = dict[str, str]


@dataclass(frozen=True)
class Reference:
    """A quantity's posterior, from its mean and variance given each of the twin's draws."""

    means: Array
    variances: Array

    @property
    def mean(self) -> float:
        return self.means.mean()

    @property
    def squares(self) -> Array:
        """Each draw's estimate of the posterior variance."""
        return (self.means - self.mean) ** 2 + self.variances

    @property
    def sd(self) -> float:
        return np.sqrt(self.squares.mean())

    def quantiles(self, probabilities: list[float]) -> Array:
        noise = np.random.default_rng(1).normal(size=(50, len(self.means)))
        return np.quantile(self.means + np.sqrt(self.variances) * noise, probabilities)


def effective_size(values: Array) -> float:
    return float(az.ess(xr.Dataset({"x": (("chain", "draw"), values.reshape(CHAINS, -1))}), method="mean")["x"])


def standard_error(values: Array) -> float:
    return values.std() / np.sqrt(effective_size(values))


def effect_row(fitted: pd.Series, reference: Reference) -> Row:
    error = (fitted["mean"] - reference.mean) / reference.sd
    ratio = fitted["sd"] / reference.sd
    ends = (fitted[["lower", "upper"]].to_numpy(float) - reference.quantiles([0.025, 0.975])) / reference.sd
    return {
        "NUTS: mean (sd)": with_sd(reference.mean, reference.sd),
        "fit: mean (sd)": with_sd(fitted["mean"], fitted["sd"]),
        "error of the mean": with_sd(error, standard_error(reference.means) / reference.sd),
        "ratio of sds": with_sd(ratio, standard_error(reference.squares) / (2 * reference.sd**2)),
        "errors of the 95% limits": "{:.2f}, {:.2f}".format(*ends),
        "effective draws": f"{effective_size(reference.means):.0f}",
        "on target": "yes" if abs(error) <= MEAN_TOLERANCE and abs(ratio - 1) <= SD_TOLERANCE else "NO",
    }


def outcome_scale_row(fitted: pd.Series, reference: Reference) -> Row:
    """A rate's tail can be too long for its moments to settle, so this compares the 95% intervals."""
    limits = fitted[["lower", "upper"]].to_numpy(float)
    return {
        "NUTS: mean": f"{reference.mean:.3g}",
        "fit: mean": f"{fitted['mean']:.3g}",
        "NUTS: 95% interval": "{:.3g}, {:.3g}".format(*np.quantile(reference.means, [0.025, 0.975])),
        "fit: 95% interval": "{:.3g}, {:.3g}".format(*limits),
        "share of NUTS below each of the fit's limits": ", ".join(
            f"{np.mean(reference.means < x):.3f}" for x in limits
        ),
    }


def design_row(study: Study, draws: xr.Dataset, idata: ArvizData, cautions: int) -> Row:
    """The design, the health of both samplers, and each log hyperparameter's error and ratio of sds."""
    record = Record.read(idata, Spec)
    measured = record.spec.approximations.items()
    row = {
        "model": f"{study.model}, {study.family}",
        "units, sites": f"{study.units}, {study.sites}",
        "events: control, treated": "{}, {}".format(*study.data.groupby("treated")["outcome"].sum()),
        "NUTS divergences": "{divergences} of {steps:,}".format(**draws.attrs),
        "fit's own errors / tolerances": "; ".join(f"{name} {x.error:.2g} / {x.tolerance:g}" for name, x in measured),
        "fit's warnings": str(cautions),
    }
    for name in HYPERPARAMETERS:
        if (name in draws) != (name in record.posterior):
            raise ValueError(f"In {study.name!r}, only one of the fit and the twin has {name}.")
        if name in draws:
            reference, fitted = np.log(pooled(draws, name)), np.log(record.flat(name))
            error = (fitted.mean() - reference.mean()) / reference.std()
            row[f"{name}: error, ratio"] = f"{error:.2f}, {fitted.std() / reference.std():.2f}"
    return row


def summary_and_references(
    study: Study, draws: xr.Dataset, idata: ArvizData
) -> tuple[pd.DataFrame, dict[str, tuple[Array, Array]]]:
    """The fit's summary, and the twin's version of its rows. A border's averages use the fit's own weights."""
    if not study.is_border:
        return regression.summary(idata), regression_estimands(study, draws)
    averages = {name: border.border_weights(idata, name) for name in ("uniform", "inverse_variance")}
    places = averages["uniform"].get_coordinates().to_numpy()
    weights = {name: table["weight"].to_numpy() for name, table in averages.items()}
    if study.model == "one_gp":  # its averages are all the same
        del weights["uniform"]
    return border.summary(idata), border_estimands(study, draws, places, weights)


def main(wanted: list[str]) -> None:
    """With the names of some studies, print their rows and leave the saved tables as they are."""
    effects, contrasts, designs = {}, {}, {}
    for study in STUDIES:
        if wanted and study.name not in wanted:
            continue
        draws = reference_draws(study)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sc.ConvergenceWarning)
            idata = sc.fit(study.built(), seed=1)
        cautions = [each.message for each in caught if each.category is sc.ConvergenceWarning]
        print(study.name, *cautions, sep="\n  ", flush=True)

        designs[study.name] = design_row(study, draws, idata, len(cautions))
        summary, references = summary_and_references(study, draws, idata)
        for name, moments in references.items():
            if name in OUTCOME_SCALE:
                contrasts[f"{study.name}: {name}"] = outcome_scale_row(summary.loc[name], Reference(*moments))
            else:
                effects[f"{study.name}: {name}"] = effect_row(summary.loc[name], Reference(*moments))

    tables = {"outcome_accuracy": effects, "outcome_accuracy_scale": contrasts, "outcome_accuracy_designs": designs}
    for name, rows in tables.items():
        table = pd.DataFrame(list(rows.values()), index=list(rows))
        if wanted:
            print(table.to_markdown(disable_numparse=True))
        else:
            save_table(table, name)


if __name__ == "__main__":
    main(sys.argv[1:])
