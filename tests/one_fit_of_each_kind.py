"""A small fit of each kind from a file, saved, loaded and reported. `make test-lowest` runs it.

The rest of the suite covers these paths with current libraries, so this file's name keeps it out of `make test`.
"""

import pandas as pd
import pytest
from typer.testing import CliRunner

import spatialcausal as sc
from spatialcausal import border, confounding, regression, simulate
from spatialcausal.cli import app

FORMULA = "outcome ~ covariate"
SAMPLING = {"draws": 200, "chains": 2, "seed": 1}
TRUE_EFFECT = 1.0


def as_csv(places, folder):
    centres = places.centroid
    places.drop(columns="geometry").assign(x=centres.x, y=centres.y).to_csv(folder / "data.csv", index=False)
    return folder / "data.csv"


def fit_border(folder):
    design = border.Design.from_treatment(as_csv(simulate.border_data(200, seed=1), folder), "treated", crs="planar")
    return sc.fit(border.two_gp(FORMULA, design), **SAMPLING)


def regression_design(folder):
    """The treatment does not follow the surface, so that weighting and regression both estimate the true effect."""
    places = simulate.regression_data(150, selection=0, seed=1)
    return regression.Design(as_csv(places, folder), "treated", crs="planar")


def fit_regression(folder):
    return sc.fit(regression.gp(FORMULA, regression_design(folder)), **SAMPLING)


def fit_weighting(folder):
    return regression.spatial_weighting(FORMULA, regression_design(folder), draws=50, chains=2, seed=1)


def fit_confounding(folder):
    simulate.confounding_data(100, rho=0, seed=1).to_parquet(folder / "areas.parquet")
    design = confounding.Design(folder / "areas.parquet", "exposure")
    return sc.fit(confounding.spatial_car(FORMULA, design), tune=200, **SAMPLING)


@pytest.mark.filterwarnings("ignore::spatialcausal.ConvergenceWarning")
@pytest.mark.parametrize(
    ("fit", "question", "row"),
    [
        (fit_border, border, "late_inverse_variance"),
        (fit_regression, regression, "effect"),
        (fit_weighting, regression, "effect"),
        (fit_confounding, confounding, "effect"),
    ],
    ids=["border", "regression", "weighting", "confounding"],
)
def test_a_fit_is_saved_loaded_and_reported(fit, question, row, tmp_path):
    idata = fit(tmp_path)
    mean, sd = question.summary(idata).loc[row, ["mean", "sd"]]
    assert abs(mean - TRUE_EFFECT) < 4 * sd < 2 * TRUE_EFFECT

    sc.save(idata, tmp_path / "posterior.nc")
    assert question.summary(sc.load(tmp_path / "posterior.nc")).loc[row, "mean"] == pytest.approx(mean)

    command = ["report", str(tmp_path / "posterior.nc"), "--out", str(tmp_path / "out")]
    assert CliRunner().invoke(app, command, catch_exceptions=False).exit_code == 0
    assert pd.read_csv(tmp_path / "out" / "summary.csv", index_col=0).loc[row, "mean"] == pytest.approx(mean, rel=1e-3)
    assert "<table" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_help_is_printed():
    assert "--formula" in CliRunner().invoke(app, ["border", "--help"], catch_exceptions=False).output
