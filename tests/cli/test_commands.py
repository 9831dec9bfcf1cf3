import re
import socket
import subprocess
import sys

import pandas as pd
import pytest
from samples import FORMULA, THETA, fixed_fit, houses, lates, regions
from typer.testing import CliRunner

from spatialcausal.cli import app


def run(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


@pytest.fixture
def command(tmp_path):
    houses().to_csv(tmp_path / "houses.csv", index=False)
    regions(32618).to_file(tmp_path / "regions.gpkg")
    sides = [
        "--regions",
        tmp_path / "regions.gpkg",
        "--region-column",
        "name",
        "--treated",
        "north",
        "--control",
        "south",
    ]
    fixes = [f"--fix={name}={value}" for name, value in THETA.items()]
    return [
        "border",
        tmp_path / "houses.csv",
        "--formula",
        FORMULA,
        "--out",
        tmp_path / "out",
        "--crs",
        "EPSG:32618",
        *sides,
        *fixes,
    ]


def test_border_and_report_write_what_python_computes(command, tmp_path):
    result = run(*command)
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert list(summary.columns[:6]) == ["quantity", "mean", "sd", "lower", "upper", "p_value"]
    assert summary[["mean", "sd", "p_value"]][:6].to_numpy() == pytest.approx(lates(fixed_fit()))
    assert f"jumps by {summary['mean'][2]:.3g}" in result.stdout
    assert run("report", tmp_path / "out" / "posterior.nc", "--out", tmp_path / "again").exit_code == 0
    for name in ("summary.csv", "report.html"):
        assert (tmp_path / "again" / name).read_bytes() == (tmp_path / "out" / name).read_bytes()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--formula", "prise ~ 1"], "Did you mean 'price'"),
        (["--formula", "price ~ rooms +* 2"], "cannot be evaluated"),
        (["--treated", "east"], "No region has name = east"),
        (["--treatment", "north"], "in one way"),
        (["--fix", "lengthscale"], "twice"),
        (["--fix", "range=far"], "NAME=NUMBER"),
        (["--query", "rooms > 99"], "No row"),
        (["--query", "room > 1"], "Did you mean 'rooms'"),
        (["--crs", "mars"], "Unknown CRS"),
    ],
)
def test_bad_input_exits_2_and_keeps_earlier_results(command, tmp_path, extra, message):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "summary.csv").write_text("earlier")
    result = run(*command, *extra)
    assert result.exit_code == 2
    assert result.stderr.count("Error:") == 1 and message in result.stderr
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]


def test_labels_stay_text_in_the_report(command, tmp_path):
    houses().rename(columns={"price": "<b>$\\frac$"}).to_csv(tmp_path / "houses.csv", index=False)
    assert run(*command, "--formula", "`<b>$\\frac$` ~ rooms").exit_code == 0
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;$\\frac$" in page and "<b>$" not in page
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page))


def test_the_demo_runs_on_real_data_without_a_network(tmp_path, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("the demo used the network"))
    result = run("demo", "--out", tmp_path)
    # Generalised least squares with one surface gives 0.31 to 0.35 across plausible hyperparameters.
    assert float(re.search(r"jumps by (\S+)", result.stdout)[1]) == pytest.approx(0.33, abs=0.03)


def test_help_does_not_import_the_heavy_libraries():
    script = "import sys, spatialcausal.cli; assert not {'pymc', 'numpy', 'pandas'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
