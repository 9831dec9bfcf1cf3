"""The report on a border fit."""

import warnings
from functools import partial

import pandas as pd

from spatialcausal import border
from spatialcausal.border.calibration import default_method
from spatialcausal.border.diagnostics import checklist
from spatialcausal.border.sharp import LIKELIHOOD_CAVEAT
from spatialcausal.border.study import Study, Surfaces
from spatialcausal.errors import InputError, InputWarning
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData
from spatialcausal.report.page import Page, Plot, Table, interactions, interval, number, probability, solver

_DETECTABLE = 1.96 + 0.84  # in sds, for a test at the 5% level to have power 0.8
_COLUMNS = (
    "lower and upper bound the 95% posterior interval, and the calibrated ones the jumps that the test does not "
    "reject. prob_positive is a posterior probability, not a p-value."
)


def _facts(study: Surfaces) -> dict[str, str]:
    meta = study.record.meta
    extras = {
        "linear trends": meta["trend"],
        "separate hyperparameters": meta["separate"],
        f"clusters by {meta['cluster']}": meta["cluster"],
    }
    return {
        "Model": ", ".join(
            [meta["model"], f"the {meta['kernel']} kernel", *(name for name, on in extras.items() if on)]
        ),
        "Solver": solver(meta),
        "Calibrated test": default_method(study),
        "Unit of length": study.plane.unit,
    }


def page(idata: ArvizData, *, thorough: bool = False) -> Page:
    if Record.read(idata).meta["model"] == "many_regions":
        return _pairs_page(idata)
    study, summary = Study.read(idata), border.summary(idata)
    meta, unit, row = study.record.meta, study.plane.unit, summary.loc["late_inverse_variance"]
    treated, control = meta["labels"]
    null_sd = border.calibrated_test(idata)["null_sd"]
    means = summary.loc[summary.index.str.startswith("late_"), "mean"]
    estimand = (
        f"This is the inverse-variance average along the border, the most precise of six; they range from "
        f"{number(means.min())} to {number(means.max())}."
    )
    plots = [
        ("The data", "Each mark is a unit, coloured by its outcome.", border.plot_map),
        ("The cliff", "The jump at each point of the border, from the star on the map.", border.plot_cliff),
        ("Six averages", "They differ in which stretches of the border count most.", border.plot_lates),
        ("Which units count", "The estimate is the sum of the outcomes times these weights.", border.plot_unit_weights),
    ]
    if study.constant_effect:
        estimand, plots = "This model takes the jump to be the same all along the border.", [plots[0], plots[3]]
    checks = checklist(idata, thorough=thorough)
    held = " at equal covariates" if meta["covariates"] else ""
    return Page(
        title="The jump across the border",
        answer=[
            f"Crossing the border from {control} to {treated}, {meta['outcome']} jumps by {interval(row)}{held}.",
            *_which_to_believe(row),
            f"The calibrated test of no jump gives p = {row['p_value']:.2g}, and at the 5% level accepts jumps from "
            f"{number(row['calibrated_lower'])} to {number(row['calibrated_upper'])}. The posterior probability that "
            f"the jump is positive, which is not a p-value, is {probability(row['prob_positive'])}.",
            estimand,
            *_which_jump(study, summary),
        ],
        checks=checks.run,
        not_run=checks.not_run,
        summary=Table(
            "Estimates", f"Each late_ row averages the jump along the border in its own way. {_COLUMNS}", summary
        ),
        plots=[Plot(title, caption, partial(draw, idata)) for title, caption, draw in plots],
        facts=_facts(study)
        | {
            "Units": f"{study.treated.sum():,} treated ({treated}) and {(~study.treated).sum():,} control ({control})",
            "Border": f"{number(study.line.length)} {unit} long, with {meta['sentinels']} sentinels",
            "Smallest jump that this design detects four times in five": number(_DETECTABLE * null_sd),
            "Reach of the projected, land and population averages": f"{number(meta['within'])} {unit}",
        },
        tables=_further_tests(idata, study) if thorough else [],
    )


def _which_to_believe(row: pd.Series) -> list[str]:
    """A sentence for when the posterior interval and the calibrated test disagree about 0."""
    excludes_zero = row["lower"] > 0 or row["upper"] < 0
    rejects = row["p_value"] < 0.05
    if excludes_zero and not rejects:
        return [
            "That interval excludes 0, but the calibrated test does not reject a jump of 0. Believe the test, which "
            "holds up better when the model is not exactly right: these data do not establish a jump. Report the "
            "calibrated interval."
        ]
    if rejects and not excludes_zero:
        return [
            "That interval includes 0, though the calibrated test rejects a jump of 0. The evidence is borderline, so "
            "believe the wider of the two intervals."
        ]
    return []


def _which_jump(study: Study, summary: pd.DataFrame) -> list[str]:
    meta = study.record.meta
    if not meta["covariates"]:
        return ["It is the effect of everything that changes at this border."]
    total = (
        "The headline compares units whose covariates are equal. The total jump, which is the effect of everything "
        f"that changes at this border, the covariates included, is {interval(summary.loc['total_jump'])}."
    )
    if not meta["interactions"]:
        return [total]
    return [interactions(summary, meta["interactions"], "the units near the border"), total]


def _further_tests(idata: ArvizData, study: Study) -> list[Table]:
    rows = {"no jump anywhere, by chi-squared": border.sharp_test(idata)}
    if study.constant_effect or not study.separate:
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # the caption says it
            rows["no jump anywhere, by likelihood"] = border.sharp_test(idata, "likelihood")
    if not study.constant_effect and len(study.sentinels) > 1:
        rows["the same jump everywhere"] = border.constancy_test(idata)
    tests = Table(
        "Tests of the whole cliff",
        f"By parametric bootstrap. {LIKELIHOOD_CAVEAT}",
        pd.DataFrame(rows).T.rename_axis("hypothesis"),
    )
    caption = "For comparison: local linear regression on distance, ignoring covariates and position along the border."
    try:
        return [tests, Table("By distance alone", caption, border.projected_1d(idata).to_frame().T)]
    except InputError as error:
        return [tests, Table("By distance alone", f"Not computed. {error}", pd.DataFrame())]


def _pairs_page(idata: ArvizData) -> Page:
    study, table = Surfaces(Record.read(idata)), border.pairs(idata)
    meta, clearest = study.record.meta, table.loc[table["p_value"].idxmin()]
    checks = checklist(idata)
    held = ["Each jump compares units whose covariates are equal."] if meta["covariates"] else []
    return Page(
        title="The jumps between adjacent regions",
        answer=[
            f"{meta['outcome']} jumps at {(table['p_holm'] < 0.05).sum()} of {len(table)} borders, at the 5% level "
            "and allowing for their number.",
            f"The clearest jump is {clearest.name}: {interval(clearest)}, with p = {clearest['p_value']:.2g} "
            f"({clearest['p_holm']:.2g} after Holm's adjustment).",
            *_which_to_believe(clearest),
            *held,
        ],
        checks=checks.run,
        not_run=checks.not_run,
        summary=Table("Estimates", f"Each border's inverse-variance average. {_COLUMNS}", border.summary(idata)),
        plots=[Plot("The jumps", "Each arrow points to the higher side.", partial(border.plot_pairs, idata))],
        facts=_facts(study) | {"Units": f"{len(study.points):,} in {len(meta['labels'])} regions"},
    )
