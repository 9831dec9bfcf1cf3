"""What the builders make of the columns given as `weights` and `noise_by`."""

import numpy as np
import pytest
from samples import border_design, houses, with_uneven_noise
from typer.testing import CliRunner

import spatialcausal as sc
from spatialcausal import border, regression
from spatialcausal.cli import app
from spatialcausal.inference.recipe import recipe_of

HELD = {"lengthscale": 400.0, "sigma_spatial": 0.5, "sigma_noise": 0.3}
TABLE = with_uneven_noise(houses(60))


def at_a_border(table, formula="price ~ 1", **options):
    return border.two_gp(formula, border_design(table), priors=HELD, **options)


def in_a_regression(table, formula="price ~ 1", **options):
    return regression.gp(formula, regression.Design(table, "north", crs="planar"), priors=HELD, **options)


def changed(column, value, rows=(3, 7)):
    table = TABLE.astype({column: object})
    table.loc[list(rows), column] = value
    return table.infer_objects()


each_builder = pytest.mark.parametrize("build", [at_a_border, in_a_regression])


@each_builder
@pytest.mark.parametrize(
    ("value", "message"),
    [
        (0, "zero on rows 3, 7"),
        (-2, "negative on rows 3, 7"),
        (np.nan, "missing on rows 3, 7"),
        (np.inf, "infinite on rows 3, 7"),
        ("many", "row 3 has 'many'"),
        (1e-20, r"1e-20 \(rows 3, 7\)"),
    ],
)
def test_a_bad_weight_is_refused_with_its_rows(build, value, message):
    with pytest.raises(sc.InputError, match=f"{message}.*leave those rows out"):
        build(changed("size", value), weights="size")


@each_builder
def test_a_row_that_is_dropped_anyway_needs_no_weight(build):
    table = changed("size", 0)
    table.loc[[3, 7], "price"] = np.nan
    with pytest.warns(sc.InputWarning, match="2 with the outcome missing"):
        record = recipe_of(build(table, weights="size")).record
    assert record.data["precision_weight"].values.tolist() == table["size"].drop([3, 7]).tolist()


def test_a_code_for_no_data_among_the_weights_is_named():
    with pytest.warns(sc.InputWarning, match="size is 9999 in 2 of 60 rows"):
        in_a_regression(changed("size", 9999), weights="size")


@each_builder
@pytest.mark.parametrize(
    ("table", "column", "message"),
    [
        (changed("meter", None), "meter", "missing on rows 3, 7"),
        (changed("meter", "rare"), "meter", "have fewer: rare. Merge"),
        (TABLE.assign(meter="old"), "meter", "two levels or more"),
        (TABLE, "price", "have fewer.*pass it as weights"),
        (TABLE, "metre", "Did you mean 'meter'"),
        (TABLE, TABLE["meter"], "name of one column"),
    ],
)
def test_levels_that_cannot_be_used_are_refused(build, table, column, message):
    with pytest.raises(sc.InputError, match=message):
        build(table, noise_by=column)


@pytest.mark.parametrize(("options", "most"), [({}, 4), ({"cluster": "kind"}, 3), ({"solver": "vecchia"}, 3)])
def test_too_many_levels_are_refused_unless_their_sds_are_fixed(options, most):
    with pytest.raises(sc.InputError, match=f"at most {most} levels.*'rooms' has 6.*Merge levels.*weights"):
        border.two_gp("price ~ 1", border_design(TABLE), noise_by="rooms", **options)
    assert "sigma_noise[6]" in at_a_border(TABLE, noise_by="rooms").named_vars


@each_builder
def test_the_dot_leaves_out_both_columns(build):
    table = TABLE[["x", "y", "price", "rooms", "size", "meter"] + ["north"] * (build is in_a_regression)]
    assert recipe_of(build(table, "price ~ .", weights="size", noise_by="meter")).record.spec.covariates == ["rooms"]


def test_weights_are_not_also_a_guessed_coordinate():
    with pytest.raises(sc.InputError, match="also taken for a coordinate"):
        at_a_border(TABLE, weights="x")
    with pytest.warns(sc.InputWarning, match="not used as a coordinate"), pytest.raises(sc.InputError, match="places"):
        in_a_regression(TABLE, weights="x")


def test_a_column_called_side_must_agree_with_the_sides():
    with pytest.raises(sc.InputError, match="Rename that column"):
        at_a_border(TABLE.assign(side=TABLE["meter"]), noise_by="side")
    agreeing = TABLE.assign(side=np.where(TABLE["north"], "up", "down"))
    assert "sigma_noise[up]" in at_a_border(agreeing, noise_by="side").named_vars


def test_what_cannot_take_the_options_says_so(tmp_path):
    with pytest.raises(sc.InputError, match="separate already gives each side its own noise"):
        at_a_border(TABLE, noise_by="meter", separate=True)
    TABLE.to_csv(tmp_path / "houses.csv")
    command = f"regression {tmp_path}/houses.csv --treatment north --structure gp --crs planar --out {tmp_path}/out"
    for option in ("--weights=size", "--noise-by=meter"):
        result = CliRunner().invoke(app, [*command.split(), "--formula=price ~ 1", "--weighting", option])
        assert result.exit_code == 2 and "neither weights nor noise_by" in result.output
