"""The report on a regression or on spatial weighting."""

from functools import partial

from spatialcausal import regression
from spatialcausal.inference.page import Page, Plot, Table, refuse_thorough
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.wording import interactions, interval, number
from spatialcausal.regression.diagnostics import checklist
from spatialcausal.regression.study import FIELDS, Study


def page(idata: ArvizData, *, thorough: bool = False) -> Page:
    refuse_thorough(thorough)
    study, summary = Study.read(idata), regression.summary(idata)
    spec, binary = study.record.spec, study.record.spec.binary_treatment
    subject = spec.treatment if binary else f"One more unit of {spec.treatment}"
    answer = [f"{subject} changes {spec.outcome} by {interval(summary.loc['effect'])}."]
    if spec.interactions:
        answer.append(interactions(summary, spec.interactions, "the treated units" if binary else "all units"))
    if "ratio" in summary.index:
        answer.append(
            f"For the treated units, it multiplies the mean of {spec.outcome} by "
            f"{interval(summary.loc['ratio'], 4)}. That ratio has a meaning only if the outcome counts from a true "
            "zero, as a logarithm or a score does not."
        )
    facts = {
        "Model": study.method + f", with the {spec.kernel} kernel" * (study.method == "gp"),
        "Units": f"{len(study.treatment):,}" + f", of which {study.treatment.sum():,.0f} are treated" * binary,
    }
    if study.is_weighting:
        answer.append(
            f"This is the effect on the treated, from controls weighted to match them on {len(spec.constraints)} "
            f"quantities. Without resampling it is {number(summary.loc['point_estimate', 'mean'])}."
        )
        facts["Tolerances"] = spec.tolerance
        facts["Eigenvectors"] = ", ".join(f"{n} of {name}" for name, n in spec.eigenvectors.items()) or "none"
    else:
        also = "the covariates and, in part, for confounders that vary smoothly in space"
        answer.append(f"This model adjusts for {also if study.method in FIELDS else 'the covariates only'}.")
    if not binary:
        answer.append("Weights and balance are shown only for a yes-or-no treatment, and this one is a dose.")
    if study.method == "gp" and study.places is not None:
        facts["Unit of the lengthscale"] = study.places.plane.unit
        facts["Solver"] = spec.solver_in_words
    tables = []
    if binary:
        caption = "The estimate is a difference between two weighted means of the outcome."
        tables.append(Table("Weights", caption, regression.weight_summary(idata)))
        if len(balance := regression.balance(idata)):
            caption = "The weighted means describe the population that the estimate is about. Differences are in sds."
            tables.append(Table("Balance", caption, balance))
    checks = checklist(idata)
    return Page(
        title=f"The effect of {spec.treatment} on {spec.outcome}",
        answer=answer,
        checks=checks,
        summary=Table("Estimates", "Intervals are 95%, equal-tailed.", summary),
        plots=_plots(idata, study),
        facts=facts,
        tables=tables,
    )


def _plots(idata: ArvizData, study: Study) -> list[Plot]:
    binary, spatial = study.record.spec.binary_treatment, study.method in FIELDS
    candidates = [
        (True, "The effect", "Its posterior distribution.", regression.plot_effect),
        (binary and study.places, "Which units count", "Area shows each weight's size.", regression.plot_unit_weights),
        (
            binary and (study.covariates.size or study.is_weighting),
            "Balance",
            "How far the arms differ, before and after weighting.",
            regression.plot_balance,
        ),
        (
            binary and spatial,
            "Hidden covariates",
            "The model also balances spatial patterns, the broadest ones best.",
            regression.plot_imbalance,
        ),
        (
            binary and spatial,
            "What a confounder could do",
            "The smoother it is, the less bias it can cause. This is a worst case.",
            regression.plot_bias_bound,
        ),
    ]
    return [Plot(title, caption, partial(draw, idata)) for wanted, title, caption, draw in candidates if wanted]
