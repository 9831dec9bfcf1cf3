import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import spatialcausal as sc
from spatialcausal.inputs import columns
from spatialcausal.inputs.formulas import ParsedFormula
from spatialcausal.inputs.rows import RowFilter

CLEAN = "price,area,town\n1250000,1.5,Zürich\n80000,20.25,Köln\n999,,Bern\n"
EXPECTED = pd.DataFrame(
    {"price": [1250000, 80000, 999], "area": [1.5, 20.25, np.nan], "town": ["Zürich", "Köln", "Bern"]}
)


def assert_expected(table):
    pd.testing.assert_frame_equal(
        pd.DataFrame(table)[list(EXPECTED)].reset_index(drop=True), EXPECTED, check_dtype=False
    )


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        CLEAN.replace(",", ";").replace(".", ",").replace("1250000", "1.250.000").replace("80000", "80.000").encode(),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode(),
        ("Sales, 2020\n\n".replace(",", "") + CLEAN.replace("\n", "\n\n")).encode(),
        ("Sales,,\n,,\n" + CLEAN + ",,\n").encode(),
        CLEAN.replace(",", " , ").encode(),
        CLEAN.replace("1250000", '"$1,250,000"').replace(",,", ",NA,").encode(),
        ("sep=|\n" + CLEAN.replace(",", "|")).encode(),
    ],
)
def test_text_files_as_people_save_them(content, tmp_path):
    (tmp_path / "sales.csv").write_bytes(content)
    assert_expected(sc.read_table(tmp_path / "sales.csv"))


@pytest.mark.parametrize("suffix", ["parquet", "xlsx", "dta", "gpkg", "geojson", "shp", "zip"])
def test_other_formats(suffix, tmp_path):
    path = tmp_path / f"sales.{suffix}"
    if suffix in ("parquet", "xlsx"):
        getattr(EXPECTED, "to_parquet" if suffix == "parquet" else "to_excel")(path, index=False)
    elif suffix == "dta":
        EXPECTED.to_stata(path, version=118)
    else:
        places = gpd.GeoDataFrame(EXPECTED, geometry=gpd.points_from_xy([1, 2, 3], [4, 5, 6]), crs=4326)
        places.to_file(path.with_suffix(".shp") if suffix == "zip" else path)
    if suffix == "zip":
        members = list(tmp_path.iterdir())
        with zipfile.ZipFile(path, "w") as archive:
            for member in members:
                archive.write(member, f"folder/{member.name}")
    assert_expected(sc.read_table(path))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a;b\n1,234;5\n2,345;6\n", "'1,234' could have"),
        (b"a,b\n1,2\n3,4\n5,6,7\n", "Line 4 .* 3 fields"),
        (b"", "empty"),
        (b"a,b\n", "no rows"),
    ],
)
def test_unclear_files_name_the_cause(content, message, tmp_path):
    (tmp_path / "bad.csv").write_bytes(content)
    with pytest.raises(sc.InputError, match=message):
        sc.read_table(tmp_path / "bad.csv")


@pytest.mark.parametrize("values", [[1, 0, None], [True, False, None], [" Yes", "no", ""], ["1.0", "0", None]])
def test_treatment_codings(values):
    np.testing.assert_array_equal(columns.binary(pd.DataFrame({"t": values}), "t"), [1, 0, np.nan])


def test_three_treatment_levels_are_refused():
    with pytest.raises(sc.InputError, match="has 3: 0, 1, 2"):
        columns.binary(pd.DataFrame({"t": [0, 1, 2]}), "t")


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


def test_a_stray_word_is_never_a_category():
    table = pd.DataFrame({"y": [1.0, 2, 3, 4], "rooms": ["1", "2", "three", "4"]}, index=list("abcd"))
    with pytest.raises(sc.InputError, match="'rooms' should hold numbers, but row c has 'three'"):
        evaluate("y ~ rooms", table)
    assert len(evaluate("y ~ C(rooms)", table)[1].names) == 4


def test_a_constant_covariate_is_named():
    with pytest.warns(sc.InputWarning, match="constant: b"):
        assert evaluate("y ~ a + b", pd.DataFrame({"y": [1, 2, 4], "a": [1, 2, 3], "b": 7}))[1].names == ["a"]


def test_one_category_spelt_in_two_ways_is_merged_or_reported():
    table = pd.DataFrame({"y": range(6), "kind": ["caf\u00e9", "cafe\u0301", "Flat", "flat.", "A+", "A-"]})
    with pytest.warns(sc.InputWarning, match=r"look alike: 'Flat' and 'flat\.'\. If"):
        covariates = ParsedFormula("y ~ kind", table).covariates(RowFilter(6), every_level=True)
    assert sorted(covariates.values.sum(axis=0)) == [1, 1, 1, 1, 2]
