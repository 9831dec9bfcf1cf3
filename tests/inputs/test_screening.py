"""Codes for "no data" and repeated rows: found in every question, and not in clean data."""

import numpy as np
import pandas as pd
import pytest
from questions import every_question, model, record, towns

import spatialcausal as sc
from spatialcausal.inputs.formulas.parsing import ParsedFormula
from spatialcausal.inputs.rows import RowFilter
from spatialcausal.inputs.screening import no_data_codes, screen

RNG = np.random.default_rng(0)
INCOME, AGE = RNG.lognormal(11, 0.5, 300).round(), RNG.integers(18, 90, 300)


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (INCOME, [-666666666]),
        (INCOME, [-999999999, -888888888, -666666666]),
        (INCOME, [-9999]),
        (INCOME, [-1]),
        (INCOME, [9999998, 9999999]),
        (AGE, [-9, -8, 998, 999]),
        (AGE, [-99]),
        (RNG.normal(12, 8, 300), [-999.9]),
        (RNG.normal(500, 300, 300), [-32768]),
        (RNG.integers(1, 6, 300), [99]),
        (RNG.normal(size=300), [123456789]),
    ],
)
def test_codes_are_found(values, codes):
    assert no_data_codes(np.append(values, codes).astype(float)).tolist() == codes


def test_long_tails_and_small_negatives_are_not_codes():
    rng = np.random.default_rng(1)
    makers = [
        lambda: rng.lognormal(5, 2, 200).round(),
        lambda: rng.standard_t(2, 200),
        lambda: rng.poisson(rng.lognormal(1, 1.5, 200)),
        lambda: rng.normal(12, 5, 200).round(),
        lambda: rng.integers(-1, 2, 200),
        lambda: rng.integers(0, 100, 200),
    ]
    assert sum(len(no_data_codes(make().astype(float))) > 0 for make in makers for _ in range(100)) <= 3


@every_question
@pytest.mark.parametrize("column", ["price", "rooms"])
def test_a_code_is_named_and_kept_with_the_fit(question, column):
    table = towns()
    table.loc[[3, 9], column] = -666666666
    with pytest.warns(sc.InputWarning, match=f"{column} is -666666666 in 2 of 36 rows"):
        built = model(question, table, "I(price / 1000) ~ rooms")
    assert any("-666666666" in note for note in record(built).spec.notes)


@pytest.mark.parametrize("question", ["border", "regression"])
def test_rows_that_a_merge_repeated_are_counted(question):
    merged = towns().merge(pd.DataFrame({"fips": [*towns()["fips"], 6001, 6002, 6030], "source": range(39)}))
    with pytest.warns(sc.InputWarning, match="3 rows repeat an earlier one"):
        model(question, merged)


def repeats(table, formula):
    parsed, rows = ParsedFormula(formula, table), RowFilter(len(table))
    parsed.outcome(), parsed.covariates(rows, every_level=True)
    return screen(parsed, rows, {}, table[["x", "y"]].to_numpy())


def test_people_who_share_a_village_and_an_answer_are_not_copies_unless_their_ids_are():
    rng = np.random.default_rng(2)
    village = rng.integers(30, size=600)
    x, y, risk = rng.random((3, 30))[:, village]
    table = pd.DataFrame({"x": x, "y": y, "ill": rng.random(600) < risk, "score": rng.poisson(3 + 6 * risk)})
    assert not repeats(table, "ill ~ 1") and not repeats(table, "score ~ ill")
    doubled = pd.concat([table.assign(child=range(600))] * 2)
    assert repeats(doubled, "ill ~ 1")[0].startswith("600 rows repeat")
