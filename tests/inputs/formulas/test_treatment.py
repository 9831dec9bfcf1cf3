"""A treatment inside a term. With no noise, least squares must return the true average effect exactly."""

import numpy as np
import pandas as pd
import pytest

import spatialcausal as sc
from spatialcausal.inputs.formulas.covariates import independent_covariates
from spatialcausal.inputs.formulas.parsing import ParsedFormula
from spatialcausal.inputs.formulas.treatment import Treatment
from spatialcausal.inputs.rows import RowFilter

RNG = np.random.default_rng(0)
AGE, KIND = RNG.normal(50, 10, 90), RNG.choice(["a", "b", "c"], 90)
T, DOSE = 1.0 * (AGE + RNG.normal(0, 10, 90) > 52), RNG.uniform(1, 5, 90)
TABLE = pd.DataFrame({"out": 0.0, "age": AGE, "kind": KIND, "t": T, "dose": DOSE, "flag": T == 1})
TABLE["arm"] = np.where(T, "new", "old")
BINARY, CONTINUOUS = Treatment("t", T, is_binary=True), Treatment("dose", DOSE, is_binary=False)


def columns(right, treatment, table=TABLE):
    parsed = ParsedFormula(f"out ~ {right}", table)
    found = parsed.covariates(RowFilter(len(table)), every_level=False, treatment=treatment)
    return independent_covariates(found, treatment.values, treatment.role)


def coefficient(right, treatment, outcome):
    design = np.column_stack([treatment.values, np.ones(90), columns(right, treatment).values])
    return np.linalg.lstsq(design, outcome)[0][0]


@pytest.mark.parametrize(
    "right",
    [
        "age + t:age",
        "t * age",
        "age + I(t * age)",
        "age + {(1 - t) * (age - 7)}",
        "C(t):age",
        "C(t) * center(age)",
        "age + center(t):age",
        "age + flag:age",
        "age + np.where(flag, age, 0)",
        "arm * age",
        "age + I((arm == 'new') * age)",
        "(t + age + kind)^2",
    ],
)
def test_every_spelling_gives_the_effect_on_the_treated(right):
    effects = 1 + 0.05 * (AGE - 50)
    assert coefficient(right, BINARY, 0.3 * AGE + T * effects) == pytest.approx(effects[T == 1].mean())


def test_an_effect_by_category_and_an_exposure_s_average_over_everyone():
    effects = np.select([KIND == "a", KIND == "b"], [1.0, 4.0], -2.0)
    assert coefficient("kind + t:kind", BINARY, T * effects) == pytest.approx(effects[T == 1].mean())
    exposure = Treatment("t", T, is_binary=True, role="exposure")
    assert coefficient("t * kind", exposure, T * effects) == pytest.approx(effects.mean())


@pytest.mark.parametrize(
    ("right", "outcome", "slopes", "curved"),
    [
        ("dose * age", DOSE * AGE, AGE, False),
        ("I(dose**2)", DOSE**2, 2 * DOSE, True),
        ("poly(dose, 3)", DOSE**3, 3 * DOSE**2, True),
        ("bs(dose, df=5)", DOSE**3, 3 * DOSE**2, True),
        ("np.log(dose)", np.log(DOSE), 1 / DOSE, True),
        ("np.maximum(dose - 3, 0)", np.maximum(DOSE - 3, 0), DOSE > 3, True),
    ],
)
def test_a_dose_gets_its_average_slope(right, outcome, slopes, curved):
    assert coefficient(right, CONTINUOUS, outcome) == pytest.approx(slopes.mean(), rel=1e-4)
    assert columns(right, CONTINUOUS).curved.any() == curved


@pytest.mark.parametrize(
    ("right", "treatment", "message"),
    [
        ("I(dose > 3)", CONTINUOUS, r"I\(dose > 3\): it leaps at a dose of about 3"),
        ("I(dose * (dose > 3))", CONTINUOUS, "it leaps"),
        ("C(np.floor(dose))", CONTINUOUS, "as a category"),
        ("age + I((t - np.mean(t)) * age)", BINARY, "other units"),
        ("age + district:age", BINARY, r"district\[.*decides which side"),
        ("t * rare", BINARY, "only one value of the treatment"),
        ("age + t", BINARY, "computed exactly from t"),
    ],
)
def test_what_has_no_average_is_refused_by_name(right, treatment, message):
    table = TABLE.assign(district=TABLE["arm"] + KIND, rare=np.where((T == 1) & (KIND == "a"), "x", "y"))
    with pytest.raises(sc.InputError, match=message):
        columns(right, treatment, table)


def test_a_term_computed_beforehand_is_pointed_out():
    table = TABLE.assign(product=(T * AGE).round(4), square=DOSE**2, both=T * (KIND == "a"), a=1 * (KIND == "a"))
    for right, treatment in [("product", BINARY), ("a + both", BINARY), ("age + square", CONTINUOUS)]:
        with pytest.warns(sc.InputWarning, match=f"{right.split()[-1]} seems to be computed from the treatment"):
            assert len(columns(right, treatment, table).notes) == 1
    assert not columns("age + kind + I(age**2) + dose", BINARY, table).notes
