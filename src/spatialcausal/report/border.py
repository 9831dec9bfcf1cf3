"""The report on a border fit."""

from functools import partial

from spatialcausal import border
from spatialcausal.border.study import Study
from spatialcausal.inference.stack import ArvizData
from spatialcausal.report.page import Page, Plot, Table, interval, number


def page(idata: ArvizData) -> Page:
    study, summary = Study.read(idata), border.summary(idata)
    meta, unit, row = study.record.meta, study.plane.unit, summary.loc["late_inverse_variance"]
    treated, control = meta["labels"]
    means = summary.loc[summary.index.str.startswith("late_"), "mean"]
    return Page(
        title="The jump across the border",
        answer=[
            f"Crossing the border from {control} to {treated}, {meta['outcome']} jumps by {interval(row)}.",
            f"The calibrated test of no jump gives p = {row['p_value']:.2g}. The posterior probability that the "
            f"jump is positive, which is not a p-value, is {row['prob_positive']:.3f}.",
            f"This is the inverse-variance average along the border, the most precise of six; they range from "
            f"{number(means.min())} to {number(means.max())}. It is the effect of "
            "everything that changes at this border.",
        ],
        checks=border.checks(idata),
        summary=Table(
            "Estimates",
            f"Each late_ row averages the jump along the border in a different way. Intervals are 95%, equal-tailed. "
            f"The lengthscale is in {unit}. prob_positive is a posterior probability, not a p-value.",
            summary,
        ),
        plots=[
            Plot("The data", "Each mark is a unit, coloured by its outcome.", partial(border.plot_map, idata)),
            Plot(
                "The cliff",
                "The jump at each point of the border, from the star on the map.",
                partial(border.plot_cliff, idata),
            ),
            Plot(
                "Six averages",
                "They differ in which stretches of the border count most.",
                partial(border.plot_lates, idata),
            ),
            Plot(
                "Which units count",
                "The estimate is the sum of the outcomes times these weights; area shows their size.",
                partial(border.plot_unit_weights, idata),
            ),
        ],
        facts={
            "Model": f"{meta['model']}, with the {meta['kernel']} kernel",
            "Units": f"{study.treated.sum():,} treated ({treated}) and {(~study.treated).sum():,} control ({control})",
            "Border": f"{number(study.line.length)} {unit} long, with {meta['sentinels']} sentinels",
            "Reach of the projected, land and population averages": f"{number(meta['within'])} {unit}",
        },
    )
