"""The simulated studies of `outcome_accuracy`. Each can be given to a builder and to its textbook twin."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pymc as pm

from models import border_outcomes, regression_outcomes
from spatialcausal import border, regression, simulate
from spatialcausal.arrays import Array

SENTINELS = 40
CLUSTER_SD = 0.6
KIND_EFFECTS = np.array([-0.5, 0.0, 0.5])


@dataclass(frozen=True)
class Study:
    """The truth has a lengthscale of 200 in a square of side 1,000, and an effect of 0.6 on the link scale.

    Attributes:
        name: What the table calls it, and the source of its seed.
        model: The name of the builder.
        family: The outcome's.
        units: How many there are.
        sites: How many distinct locations they share.
        baseline: The untreated logit, or log rate.
        sizes: The least and the greatest number of trials, or expected count.
        covariates: The right side of the formula: "1", "covariate", or "covariate + kind" with a category.
        clusters: How many clusters there are, if any. Each is a set of nearby units, and may cross the border.
        centred: Whether the twin samples each unit's predictor and not its standardised effect.
    """

    name: str
    model: str
    family: str
    units: int
    sites: int
    baseline: float
    sizes: tuple[float, float] | None = None
    covariates: str = "1"
    clusters: int = 0
    trend: bool = False
    kernel: str = "matern12"
    sigma_spatial: float = 0.6
    sigma_noise: float = 0.4
    overdispersion: float = 0.5
    centred: bool = False

    @property
    def is_border(self) -> bool:
        return self.model in ("two_gp", "one_gp")

    @property
    def size_option(self) -> str:
        return "trials" if self.family == "binomial" else "expected"

    @property
    def points(self) -> Array:
        return self.data.get_coordinates().to_numpy()

    @property
    def treated(self) -> Array:
        return self.data["treated"].to_numpy()

    @property
    def size(self) -> Array:
        return self.data[self.size_option].to_numpy()

    @cached_property
    def data(self) -> gpd.GeoDataFrame:
        rng = np.random.default_rng(zlib.crc32(self.name.encode()))
        sites = rng.uniform(0, 1000, (self.sites, 2))
        repeats = rng.integers(self.sites, size=self.units - self.sites)
        points = np.vstack([sites, sites[repeats]])

        baseline = np.full(self.units, self.baseline)
        kind = rng.integers(len(KIND_EFFECTS), size=self.units)
        if "kind" in self.covariates:
            baseline += KIND_EFFECTS[kind]
        cluster = np.zeros(self.units, dtype=int)
        if self.clusters:
            centres = sites[: self.clusters]
            cluster = _distances(rng.normal(points, 50), centres).argmin(axis=1)
            baseline += rng.normal(0, CLUSTER_SD, self.clusters)[cluster]

        least, most = np.log(self.sizes or (1, 1))
        sizes = np.exp(rng.uniform(least, most, self.units))
        truth: dict[str, Any] = {
            "effect": 0.6,
            "baseline": lambda x, y: baseline,
            "beta": 0.0 if self.covariates == "1" else 0.5,
            "kernel": self.kernel,
            "sigma_spatial": self.sigma_spatial,
            "sigma_noise": self.sigma_noise,
            "overdispersion": self.overdispersion,
            "family": self.family,
            self.size_option: sizes.round() if self.family == "binomial" else sizes,
        }
        if self.is_border:
            data = simulate.border_data(points, shared_surface=self.model == "one_gp", seed=rng, **truth)
        else:
            data = simulate.regression_data(points, seed=rng, **truth)
        return data.assign(kind=np.array(list("abc"))[kind], cluster=cluster)

    @cached_property
    def neighbours(self) -> Array:
        """The 0/1 matrix that links each unit to its four nearest, in both directions."""
        rank = _distances(self.points, self.points).argsort(axis=1).argsort(axis=1)
        near = (rank >= 1) & (rank <= 4)
        return (near | near.T).astype(float)

    def built(self) -> pm.Model:
        """The library's model."""
        formula = f"outcome ~ {self.covariates}"
        options: dict[str, Any] = {"family": self.family}
        if self.sizes:
            options[self.size_option] = self.size_option
        if self.is_border:
            sides = border.Design.from_treatment(self.data, "treated", border=simulate.BORDER)
            options |= {"kernel": self.kernel, "trend": self.trend, "cluster": "cluster" if self.clusters else None}
            return getattr(border, self.model)(formula, sides, sentinels=SENTINELS, **options)
        neighbours = self.neighbours if self.model == "icar" else None
        design = regression.Design(self.data, "treated", group="group", neighbors=neighbours)
        return getattr(regression, self.model)(formula, design, **options)

    def twin(self) -> pm.Model:
        """The same model, with every latent value as a variable."""
        y = self.data["outcome"].to_numpy()
        columns = pd.DataFrame(self.data[[name for name in ("covariate", "kind") if name in self.covariates]])
        if "kind" in columns:
            columns = pd.get_dummies(columns, drop_first=not self.is_border)
        covariates = columns.to_numpy(float)
        outcome: dict[str, Any] = {"family": self.family, "size": self.size}
        if self.is_border:
            is_dummy = np.array([name != "covariate" for name in columns], dtype=bool)
            cluster = self.data["cluster"].to_numpy() if self.clusters else None
            options = {"kernel": self.kernel, "trend": self.trend, "cluster": cluster, "centred": self.centred}
            write = getattr(border_outcomes, self.model)
            return write(y, self.points, self.treated, covariates, is_dummy, **options, **outcome)
        place = {
            "independent": [],
            "random_effects": [self.data["group"].to_numpy()],
            "icar": [self.neighbours],
            "gp": [self.points],
        }
        return getattr(regression_outcomes, self.model)(y, self.treated, covariates, *place[self.model], **outcome)


def _distances(first: Array, second: Array) -> Array:
    return np.linalg.norm(first[:, None] - second, axis=-1)


STUDIES = [
    Study("0/1, common", "two_gp", "binomial", 120, 120, -0.3),
    Study("0/1, rare", "two_gp", "binomial", 500, 80, -3.3),
    Study("sparse counts", "two_gp", "poisson", 240, 80, -1.8),
    Study("large counts", "two_gp", "poisson", 140, 70, 0, (20, 200), centred=True),
    Study("several trials", "two_gp", "binomial", 120, 80, -1, (2, 20), "covariate"),
    Study("negative binomial", "two_gp", "negative_binomial", 200, 80, 0, (1, 6)),
    Study("0/1, gp", "gp", "binomial", 360, 60, -0.8, None, "covariate", sigma_spatial=1),
    Study("0/1, one surface", "one_gp", "binomial", 300, 60, -1),
    Study("0/1, clusters", "two_gp", "binomial", 400, 80, -0.5, None, "covariate + kind", clusters=25),
    Study("0/1, very rare", "two_gp", "binomial", 400, 80, -3.7, None, "covariate"),
    Study("rare counts", "two_gp", "poisson", 160, 80, -2.4, (0.3, 3)),
    Study("0/1, strong surface", "two_gp", "binomial", 300, 80, 0, kernel="matern32", sigma_spatial=2),
    Study("counts, icar", "icar", "poisson", 100, 100, 0, (0.5, 8), "covariate"),
    Study("trials, groups", "random_effects", "binomial", 150, 150, -1.5, (1, 12), "covariate + kind"),
    Study("sparse negative binomial", "two_gp", "negative_binomial", 300, 80, -1.3, overdispersion=1.5),
    Study("counts, clusters, trend", "two_gp", "poisson", 200, 70, -0.5, clusters=20, trend=True),
    Study("noisy counts, one surface", "one_gp", "poisson", 150, 60, -1.2, None, "covariate", sigma_noise=1),
    Study("rare, independent", "independent", "negative_binomial", 150, 150, -2.4, (0.5, 2), "covariate"),
    Study("0/1, icar", "icar", "binomial", 120, 120, -0.5, None, "covariate + kind"),
    Study("one or two trials, independent", "independent", "binomial", 150, 150, -0.5, (1, 1.6), "covariate + kind"),
    Study("one or two trials", "two_gp", "binomial", 120, 80, -0.5, (1, 1.6)),
]
