import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from libpysal import graph
from questions import record
from scipy import sparse
from typer.testing import CliRunner

import spatialcausal as sc
from spatialcausal.cli import app
from spatialcausal.cli.demo import bundled
from spatialcausal.families import CENSORED


@pytest.fixture
def counties(real_data):
    return Path(os.environ["SPATIALCAUSAL_DATA"]) / "counties"


def test_the_cdc_export_reads_as_it_is(counties):
    with pytest.warns(sc.InputWarning, match="line 3149 on were left out. They begin 'Total'"):
        table = sc.read_table(counties / "data-mortality.csv")
    assert len(table) == 3147 and table["Population"].sum() == 37_825_711  # the file's own total
    design = sc.confounding.Design(table, "Population")
    with pytest.raises(sc.InputError, match=r"'Suppressed'.*--censored-below"):
        sc.confounding.nonspatial("Deaths ~ 1", design)
    with pytest.warns(sc.InputWarning, match="Dropped 6 rows: 6 with Population missing"):
        stored = record(sc.confounding.nonspatial("Deaths ~ 1", design, censored_below=10))
    assert np.sum(stored.data["status"].values == CENSORED) == 188
    assert 188 <= 660_117 - np.nansum(stored.outcome) <= 9 * 188


def test_the_cdc_export_goes_through_the_command(counties, tmp_path):
    command = ["confounding", str(counties / "data-mortality.csv"), "--formula", "Deaths ~ 1", "--out", str(tmp_path)]
    command += ["--exposure", "Population", "--expected", "Population", "--censored-below", "10", "--seed", "1"]
    command += ["--model", "nonspatial", "--draws", "50", "--tune", "100", "--chains", "2"]
    command += ["--neighbors", str(counties / "data-adjacency.csv"), "--id", "County.Code"]
    refused = CliRunner().invoke(app, command, catch_exceptions=False)
    assert refused.exit_code == 2 and "match nothing in the neighbours: 2201, 2232, 2280, 51560" in refused.stderr
    query = ["--query", "County.Code not in [2201, 2232, 2280, 51560]"]
    result = CliRunner().invoke(app, command + query, catch_exceptions=False)
    assert result.exit_code == 0 and "185 areas have no outcome, and were taken as censored" in result.stderr
    table = pd.read_csv(counties / "data-mortality.csv", na_values=["Suppressed", "Missing"]).dropna(subset="Deaths")
    deaths, people = table["Deaths"][:-1].to_numpy(), table["Population"][:-1].to_numpy()
    design, coefficients = np.column_stack([np.ones(len(people)), people]), np.array([-4.0, 0])
    for _ in range(8):  # Newton's method for the Poisson regression, without the few censored deaths
        mean = people * np.exp(design @ coefficients)
        coefficients += np.linalg.solve(information := design.T * mean @ design, design.T @ (deaths - mean))
    effect = pd.read_csv(tmp_path / "summary.csv", index_col="quantity").loc["effect", "mean"]
    assert effect == pytest.approx(coefficients[1], abs=np.linalg.inv(information)[1, 1] ** 0.5)


@pytest.mark.parametrize("question", ["regression", "confounding"])
def test_tokyo_s_gaps_are_bridged_and_reported(question):
    areas = sc.read_table(bundled("tokyo/tokyomet262.shp"))
    areas = areas.merge(sc.read_table(bundled("tokyo/Tokyomortality.csv")), left_on="AreaID", right_on="IDnum0")
    builder = sc.regression.icar if question == "regression" else sc.confounding.spatial_car
    with pytest.warns(sc.InputWarning, match=r"Bridged \d+ pairs of polygons that miss each other by up to"):
        stored = record(builder("db2564 ~ 1", getattr(sc, question).Design(areas, "UNEMP")))
    first, second = stored.data["edges"].values.T
    found = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(262, 262))
    assert sparse.csgraph.connected_components(found)[0] == 1 and 4.5 < 2 * len(first) / 262 < 6  # as on any real map
    queen = sparse.triu(graph.Graph.build_contiguity(areas, rook=False).sparse)
    assert (queen.toarray() <= found.toarray()).all()
    shapes = areas.make_valid().to_numpy()
    gaps = np.array([shapes[i].distance(shapes[j]) for i, j in zip(first, second, strict=True)])
    assert gaps.max() < 100 and f"Bridged {np.sum(gaps > 0)} pairs" in stored.spec.notes[0]
