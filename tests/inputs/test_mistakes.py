"""Ordinary slips, each of which would otherwise end deep inside a library."""

import pandas as pd
import pytest
from questions import clean, every_question, model, quick_fit, towns

import spatialcausal as sc

SLIPS = {
    "no rows": (lambda table: table[:0], "no rows"),
    "too few rows": (lambda table: table.iloc[[0, 1, 34, 35]], "4 rows are too few"),
    "an array": (lambda table: table.to_numpy(), "Expected a DataFrame"),
    "a constant outcome": (lambda table: table.assign(price=5), "constant|does not vary"),
    "an exact fit": (lambda table: table.assign(price=2 * table["rooms"]), "exactly"),
    "an empty covariate": (lambda table: table.assign(rooms=None), "36 with rooms missing"),
    "a covariate twice": (lambda table: pd.concat([table, table["rooms"]], axis=1), "2 columns are called 'rooms'"),
    "a coordinate twice": (lambda table: pd.concat([table, table["x"]], axis=1), "2 columns are called 'x'"),
    "lists in cells": (lambda table: table.assign(north=[[1]] * 36), "'north' holds lists"),
}


@every_question
@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_in_the_table_is_named(question, slip):
    change, message = SLIPS[slip]
    with pytest.raises(sc.InputError, match=message):
        model(question, change(towns()))


def test_the_outcome_cannot_be_its_own_expected_count():
    with pytest.raises(sc.InputError, match="deaths is the same as the outcome"):
        sc.confounding.nonspatial("deaths ~ 1", sc.confounding.Design(towns(), "rooms"), expected="deaths")


def test_slips_in_saving_are_named(tmp_path):
    idata = quick_fit(clean("regression"))
    with pytest.raises(sc.InputError, match="Expected the ArviZ data"):
        sc.save(tmp_path / "fit.nc", idata)
    (tmp_path / "results").touch()
    with pytest.raises(sc.InputError, match="results is a file, not a folder"):
        sc.save(idata, tmp_path / "results" / "fit.nc")
