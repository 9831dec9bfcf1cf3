import numpy as np
import pandas as pd
import pytest

import spatialcausal as sc
from spatialcausal.inputs.formulas.parsing import ParsedFormula
from spatialcausal.inputs.formulas.query import matching_rows
from spatialcausal.inputs.rows import RowFilter


def evaluate(formula, table, every_level=True):
    parsed, rows = ParsedFormula(formula, table), RowFilter(len(table))
    rows.drop(np.isnan(outcome := parsed.outcome()), "outcome")
    covariates = parsed.covariates(rows, every_level=every_level)
    return outcome[rows.keep], covariates, rows.counts


def test_awkward_names_arithmetic_and_dummies():
    table = pd.DataFrame(
        {"Sale Price": [2.0, 4, 8], " Fac.Area": [1.0, 2, 3], "kind": ["a", "b", "a"], "a-b": [5, 5, 6]}
    )
    outcome, covariates, _ = evaluate("1000 * sale price / fac.area ~ np.log(Fac.Area) + kind + `a-b`", table)
    assert outcome == pytest.approx([2000, 2000, 8000 / 3])
    assert covariates.names == ["np.log(Fac.Area)", "kind[a]", "kind[b]", "a-b"]
    assert covariates.categorical.tolist() == [False, True, True, False]
    assert covariates.values == pytest.approx(np.array([np.log([1, 2, 3]), [1, 0, 1], [0, 1, 0], [5, 5, 6]]).T)
    assert evaluate("`a-b` ~ kind", table, every_level=False)[1].names == ["kind[b]"]
    with pytest.raises(sc.InputError, match="Did you mean 'kind'"):
        evaluate("`a-b` ~ knd", table)


def test_missing_and_infinite_values_are_dropped_by_cause():
    table = pd.DataFrame(
        {
            "y": [0, 1, 2, 3, 4, 5.0],
            "a": pd.array([1, pd.NA, 0, 2, 3, 4], dtype="Int64"),
            "k": [*"aab", None, *"ab"],
        }
    )
    outcome, _, counts = evaluate("np.log(y) ~ np.log(a) + k", table)
    assert outcome == pytest.approx(np.log([4, 5]))
    assert list(counts.values()) == [1, 1, 1, 1]


def test_one_category_spelt_in_two_ways_is_merged_or_reported():
    table = pd.DataFrame({"y": range(6), "kind": ["caf\u00e9", "cafe\u0301", "Flat", "flat.", "A+", "A-"]})
    with pytest.warns(sc.InputWarning, match=r"look alike: 'Flat' and 'flat\.'\. If"):
        covariates = ParsedFormula("y ~ kind", table).covariates(RowFilter(6), every_level=True)
    assert sorted(covariates.values.sum(axis=0)) == [1, 1, 1, 1, 2]


def test_a_power_is_never_dropped():
    table = pd.DataFrame({"y": [1, 2, 4], "age": [1, 2, 3]})
    with pytest.raises(sc.InputError, match=r"write I\(age\*\*2\)"):
        evaluate("y ~ age + age^2", table)
    assert evaluate("y ~ I(age**2)", table)[1].values.ravel().tolist() == [1, 4, 9]


def test_numbers_with_units_or_a_trailing_minus_are_never_silently_categories():
    table = pd.DataFrame({"y": range(30), "area": [f"{i} m2" for i in range(30)], "debt": [f"{i}-" for i in range(30)]})
    with pytest.warns(sc.InputWarning, match="'area' was read as 30 categories, such as '0 m2'"):
        evaluate("y ~ area", table)
    with pytest.raises(sc.InputError, match="'debt' should hold numbers"):
        evaluate("y ~ debt", table)


def test_a_query_forgives_names_as_a_formula_does():
    table = pd.DataFrame({"Fac.Area": [1, 2, 3, 4], " KIND": ["kind", "b", "kind", "kind"], "note": [*"aaab"]})
    query = "np.log(fac.area) > 0 and kind == 'kind' and note.str.contains('a')"
    assert matching_rows(table, query).tolist() == [False, False, True, False]


def test_a_query_compares_labels_and_yes_or_no_with_numbers(tmp_path):
    table = pd.DataFrame({"side": [0, 1, 1], "sold": ["TRUE", "FALSE", "TRUE"]})
    table.to_stata(tmp_path / "sales.dta", write_index=False, value_labels={"side": {0: "Old", 1: "New"}})
    table = sc.read_table(tmp_path / "sales.dta")
    assert matching_rows(table, "side != 1").tolist() == [True, False, False]
    assert matching_rows(table, "side == 'New' and sold == True").tolist() == [False, False, True]


def test_categories_that_differ_only_as_text_stay_apart(tmp_path):
    (tmp_path / "tracts.csv").write_text("y,tract\n1,1.1\n2,1.10\n3,1.2\n4,1.10\n")
    covariates = evaluate("y ~ C(tract)", sc.read_table(tmp_path / "tracts.csv"))[1]
    assert sorted(covariates.values.sum(axis=0)) == [1, 1, 2]
