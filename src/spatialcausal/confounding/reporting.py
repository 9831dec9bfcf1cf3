"""The report on a confounding fit."""

from functools import partial

from spatialcausal import confounding
from spatialcausal.confounding.diagnostics import checklist
from spatialcausal.confounding.study import Study
from spatialcausal.inference.page import Page, Plot, Table, refuse_thorough
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.wording import interactions, interval, number, probability

_MEANINGS = {
    "nonspatial": "This model adjusts for the covariates only.",
    "spatial": "This model allows for a spatial pattern, but assumes that it is unrelated to the exposure.",
    "affine": "This model adjusts for an unmeasured spatial confounder. It cannot tell one from a spatial mediator, "
    "and misses any confounder that is not spatial.",
}


def page(idata: ArvizData, *, thorough: bool = False) -> Page:
    refuse_thorough(thorough)
    study, summary = Study.read(idata), confounding.summary(idata)
    spec, ratio = study.record.spec, study.outcome.ratio_name
    name, exposure, outcome = ratio or "effect", spec.exposure, spec.outcome
    verb = f"multiplies the {'odds' if ratio == 'odds_ratio' else 'rate'} of" if ratio else "changes"
    steps = {name: f"Having {exposure}" if spec.binary_exposure else f"One more unit of {exposure}"}
    if not spec.binary_exposure:
        steps[f"{name}_per_sd"] = f"One more standard deviation ({number(study.curve.sd, 4)}) of {exposure}"
    average = " on average, along a curve" if spec.spline else ""
    answer = [
        f"{subject} {verb} {outcome} by {interval(summary.loc[row], 3 + bool(ratio))}{average}."
        for row, subject in steps.items()
        if row in summary.index
    ]
    per = "unit" if spec.binary_exposure or (name in summary.index and 0.2 < study.curve.sd < 100) else "sd"
    if per == "sd":  # one unit is far more, or far less, than the exposure varies
        answer.reverse()
    if "effect" not in spec.fixed:
        answer.append(f"The effect is positive with probability {probability(summary.loc['effect', 'prob_positive'])}.")
    if spec.interactions:
        answer.append(interactions(summary, spec.interactions, "all the areas"))
    plots = [
        Plot(
            "The effect",
            "Its posterior distribution.",
            partial(confounding.plot_effect, idata, per=per, ratio=bool(ratio)),
        ),
        Plot(
            "Exposure and response",
            "The average outcome if every area had the same exposure.",
            partial(confounding.plot_exposure_response, idata),
        ),
    ]
    if study.has_confounder and study.places is not None:
        caption = "What the outcome owes to place, beyond the exposure and the covariates."
        plots.append(Plot("The confounder", caption, partial(confounding.plot_confounder, idata)))
    edges = study.record.data.sizes.get("edge", 0)
    checks = checklist(idata)
    return Page(
        title=f"The effect of {exposure} on {outcome}",
        answer=[*answer, _MEANINGS[study.variant.removesuffix("-rs")]],
        checks=checks,
        summary=Table(
            "Estimates",
            "effect is per unit of the exposure, on the link scale. Intervals are 95%, equal-tailed.",
            summary,
        ),
        plots=plots,
        facts={
            "Model": f"{study.variant}, {spec.family} outcome",
            "Areas": f"{len(study.exposure):,}, with {edges:,} pairs of neighbours",
            "Transform of the exposure in the joint model": spec.exposure_transform or "none",
        },
    )
