"""Each kind of table that people bring, put to each question."""

import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from questions import (
    answer,
    assert_same,
    clean,
    clean_answer,
    estimate,
    every_question,
    model,
    questions_of_distance,
    quick_fit,
    record,
    towns,
)
from samples import regions

import spatialcausal as sc

TEXT = towns().to_csv(index=False, lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)
SAVED = {
    "BOM": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "Windows-1252": TEXT.encode("cp1252"),
    "decimal commas": towns().to_csv(index=False, sep=";", decimal=",").encode(),
    "tabs": TEXT.replace(",", "\t").encode(),
    "title": f"House prices\n\n{TEXT}".encode(),
    "blank rows": TEXT.replace("\n", "\n\n,,,\n").encode(),
    "padded capitals": f"{HEADER.upper().replace(',', ' , ')}\n{BODY}".encode(),
    "dollars": towns().assign(price=towns()["price"].map("${:,}".format)).to_csv(index=False).encode(),
}


@every_question
@pytest.mark.parametrize("form", SAVED)
def test_csv_as_people_save_it(question, form, tmp_path):
    (tmp_path / "towns.csv").write_bytes(SAVED[form])
    assert_same(built := model(question, tmp_path / "towns.csv"), clean(question))
    assert any("[villa]" in name for name in record(built).spec.covariates)


@pytest.mark.parametrize("suffix", ["parquet", "xlsx", "dta", "gpkg", "geojson", "shp", "zip"])
def test_other_formats(suffix, tmp_path):
    path, table = tmp_path / f"towns.{suffix}", towns()
    if suffix in ("parquet", "xlsx"):
        getattr(table, "to_parquet" if suffix == "parquet" else "to_excel")(path, index=False)
    elif suffix == "dta":
        table.to_stata(path, version=118)
    else:
        points = gpd.points_from_xy(table.pop("x"), table.pop("y"), crs=32618)
        gpd.GeoDataFrame(table, geometry=points).to_file(path.with_suffix(".shp") if suffix == "zip" else path)
    if suffix == "zip":
        members = list(tmp_path.iterdir())
        with zipfile.ZipFile(path, "w") as archive:
            for member in members:
                archive.write(member, f"folder/{member.name}")
    for question in ("border", "regression", "confounding"):
        assert_same(model(question, path), clean(question))


@every_question
def test_missing_and_infinite_values_are_dropped_and_counted(question):
    table = towns().astype({"north": "Int64", "rooms": "Float64"})
    table.loc[0, "kind"], table.loc[1, "rooms"], table.loc[2, "rooms"], table.loc[3, "north"] = np.nan, pd.NA, 0, pd.NA
    counts = dict.fromkeys(["with north missing", "with rooms missing", "with kind missing", "where a covariate's"], 1)
    if question != "confounding":  # which needs no coordinates, and keeps areas without an outcome
        table.loc[4, "x"], table.loc[[5, 6], "price"] = np.nan, 0
        counts |= {"without coordinates": 1, "with the outcome missing": 2}
    formula, total = "1e6 * np.log(price) ~ np.log(rooms) + kind", sum(counts.values())
    with pytest.warns(sc.InputWarning) as caught:
        built = model(question, table, formula)
    (message,) = (str(each.message) for each in caught if "Dropped" in str(each.message))
    assert message.startswith(f"Dropped {total} rows") and all(f"{n} {why}" in message for why, n in counts.items())
    assert sorted(record(built).spec.dropped.values()) == sorted(counts.values())
    # An inferred border is drawn before the formula is known, so only the units are compared.
    ours, theirs = record(built), record(model(question, towns()[total:], formula))
    assert ours.index.tolist() == list(range(total, 36)) and ours.outcome == pytest.approx(theirs.outcome)
    assert ours.data["covariates"].values == pytest.approx(theirs.data["covariates"].values)


@every_question
@pytest.mark.parametrize("column", ["price", "rooms"])
def test_a_stray_word_is_named_with_its_column_and_line(question, column, tmp_path):
    table = towns().astype({column: object})
    table.loc[5, column] = "three"
    table.to_csv(tmp_path / "towns.csv", index=False)
    with pytest.raises(sc.InputError, match=f"'{column}' should hold numbers, but line 7 has 'three'"):
        model(question, tmp_path / "towns.csv")


INDEXES = {
    "strings": pd.Index([f"town {i}" for i in range(36)], name="town"),
    "duplicates": pd.Index([7, 7, 3] * 12),
    "two levels": pd.MultiIndex.from_product([["a", "b"], range(18)], names=["county", "town"]),
}


@every_question
@pytest.mark.parametrize("index", INDEXES)
def test_shuffled_rows_on_any_index(question, index):
    table = towns().set_axis(INDEXES[index]).sample(frac=1, random_state=0)
    before, built = table.copy(), model(question, table)
    assert estimate(built) == pytest.approx(clean_answer(question), rel=1e-6)
    assert record(built).outcome.tolist() == table["price"].tolist()
    by_unit = sc.confounding.confounder_summary if question == "confounding" else getattr(sc, question).unit_weights
    kept = by_unit(quick_fit(built)).index
    assert kept.tolist() == table.index.tolist() and kept.names == table.index.names
    pd.testing.assert_frame_equal(table, before)


@every_question
@pytest.mark.parametrize("levels", [(False, True), ("no", " Yes"), ("FALSE", "TRUE"), ("0", "1.0")], ids=str)
def test_treatment_codings(question, levels):
    table = towns().assign(north=np.array(levels)[towns()["north"]])
    assert_same(model(question, table), clean(question))


@every_question
def test_three_treatment_levels_are_refused(question):
    with pytest.raises(sc.InputError, match=r"'north'.*maybe"):
        model(question, towns().assign(north=["yes", "no", "maybe"] * 12))


def test_three_numbered_levels_are_refused_at_a_border_and_are_a_dose_elsewhere():
    table = towns().assign(north=[0, 1, 2] * 12)
    with pytest.raises(sc.InputError, match="has 3: 0, 1, 2"):
        model("border", table)
    assert record(model("regression", table)).data["treatment"].values.tolist() == [0, 1, 2] * 12


@every_question
def test_names_with_dots_or_spaces(question):
    table = towns().rename(columns={"price": "Sale Price", "rooms": "no.rooms", "kind": "kind (2020)"})
    assert_same(model(question, table, "Sale Price ~ no.rooms + `kind (2020)`"), clean(question))
    with pytest.raises(sc.InputError, match=r"Did you mean 'no\.rooms'"):
        model(question, table, "Sale Price ~ no.room")


@every_question
def test_a_constant_covariate_is_named_and_left_out(question):
    with pytest.warns(sc.InputWarning, match="constant: year"):
        built = model(question, towns().assign(year=2020), "price ~ rooms + kind + year")
    assert_same(built, clean(question))


@every_question
def test_a_collinear_covariate_is_named(question):
    table = towns().assign(doors=2 * towns()["rooms"] + 1)
    with pytest.warns(sc.InputWarning, match="ollinear with .*: doors"):
        built = model(question, table, "price ~ rooms + kind + doors")
    if question == "border":  # whose ridge prior can share the coefficient
        assert estimate(built) == pytest.approx(clean_answer(question), rel=0.02)
    else:
        assert_same(built, clean(question))


@every_question
def test_a_covariate_that_equals_the_treatment_is_refused(question):
    with pytest.raises(sc.InputError, match="computed exactly from south"):
        model(question, towns().assign(south=1 - towns()["north"]), "price ~ rooms + south")


@every_question
def test_other_units_and_shifts(question):
    table, feet = towns(), 1 / 0.3048
    table = table.assign(price=table["price"] / 1000 + 1e6, rooms=table["rooms"] * 12 + 1e6)
    table[["x", "y"]] = table[["x", "y"]] * feet + 1e6
    assert answer(question, table, units=(feet, 1e-3)) * 1000 == pytest.approx(clean_answer(question), rel=1e-6)


@questions_of_distance
@pytest.mark.slow
def test_default_priors_follow_the_units(question):
    def effect(table):
        if question == "border":
            built = sc.border.two_gp("price ~ rooms", sc.border.Design.from_treatment(table, "north"), sentinels=10)
        else:
            built = sc.regression.gp("price ~ rooms", sc.regression.Design(table, "north"))
        return getattr(sc, question).summary(sc.fit(built, seed=1))[["mean", "sd"]].to_numpy(float)[0]

    table, expected = towns(), effect(towns())
    table = table.assign(price=table["price"] / 1e5 + 1e6, x=table["x"] * 1e3 + 1e6, y=table["y"] * 1e3)
    assert effect(table) * 1e5 == pytest.approx(expected, abs=0.05 * expected[1])  # Monte Carlo error


@every_question
def test_a_code_for_no_data_is_not_taken_for_a_value(question):
    table = towns()
    table.loc[3, "rooms"] = -3.4e38
    with pytest.raises(sc.InputError, match=r"rooms is 3\.4e\+38.*missing value"):
        model(question, table)


def test_an_outcome_called_y_is_not_also_a_coordinate():
    table = towns().rename(columns={"y": "up", "price": "y"})
    with pytest.raises(sc.InputError, match="'y' is both the outcome and a coordinate"):
        model("border", table, "y ~ rooms")
    with pytest.warns(sc.InputWarning, match="'y' is the outcome"), pytest.raises(sc.InputError, match="needs places"):
        model("regression", table, "y ~ rooms")
    assert "location" not in record(model("confounding", table, "y ~ rooms")).data
    for question in ("border", "regression", "confounding"):
        assert_same(model(question, table, "y ~ rooms + kind", x="x", y="up"), clean(question))


def test_a_coordinate_that_was_named_can_be_the_outcome():
    built = model("border", towns(), "y ~ rooms", shapes=regions(), x="x", y="y")
    assert record(built).outcome.tolist() == towns()["y"].tolist()
