"""Checks of a border fit and of its design."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spatialcausal.border.study import Study
from spatialcausal.inference.checks import Check, fit_checks
from spatialcausal.inference.stack import ArvizData

_WIDEST_GAP = 5  # in typical distances between neighbouring units


def checks(idata: ArvizData) -> list[Check]:
    """Convergence, numerical accuracy, and whether the units can speak to the border at all."""
    study = Study.read(idata)
    return [*fit_checks(study.record), *design_checks(study)]


def design_checks(study: Study) -> list[Check]:
    return [_coverage(study), _separation(study)]


def _coverage(study: Study) -> Check:
    unit, rows = study.plane.unit, {}
    for label, side in zip(study.record.meta["labels"], (study.treated, ~study.treated), strict=True):
        sites = np.unique(study.points[side], axis=0)
        tree = KDTree(sites)
        spacing = np.median(tree.query(sites, k=2)[0][:, 1]) if len(sites) > 1 else 0.0
        rows[label] = side.sum(), study.line.project(sites)[1].min(), spacing
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["units", "nearest_to_border", "typical_spacing"])
    far = table[table["nearest_to_border"] > _WIDEST_GAP * table["typical_spacing"]]["nearest_to_border"]
    if len(far):
        sentence = (
            f"The nearest unit on the side of {far.idxmax()} is {far.max():,.4g} {unit} from the border, so the "
            "surface is extrapolated over that distance. The jump includes whatever changes across that gap."
        )
        return Check("Units near the border", "warn", sentence, table)
    sentence = f"Both sides have units within {table['nearest_to_border'].max():,.3g} {unit} of the border."
    return Check("Units near the border", "pass", sentence, table)


def _separation(study: Study) -> Check:
    neighbour = KDTree(study.points).query(study.points, k=2)[1]
    crossing = (study.treated[neighbour] != study.treated[:, None]).any(axis=1).mean()
    by_chance = 2 * study.treated.mean() * (1 - study.treated.mean())
    table = pd.DataFrame(
        {"observed": [crossing], "if_shuffled": [by_chance]}, index=["nearest neighbour on the other side"]
    )
    if crossing > 0.6 * by_chance:
        sentence = (
            f"{crossing:.0%} of units have their nearest neighbour on the other side, and random assignment would "
            f"give {by_chance:.0%}. Unless every unit hugs the border, treatment is not decided by one: see regression."
        )
        return Check("Sides are separate", "warn", sentence, table)
    return Check(
        "Sides are separate",
        "pass",
        f"{crossing:.1%} of units have their nearest neighbour on the other side.",
        table,
    )
