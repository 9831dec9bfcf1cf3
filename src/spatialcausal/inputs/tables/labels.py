"""Columns of codes with value labels, as Stata, SPSS and R's haven keep them.

A column whose values are labelled becomes categories that know their codes. A measurement with a few labelled codes
stays a column of numbers.
"""

import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from spatialcausal.arrays import Array
from spatialcausal.errors import listing, warn

ValueLabels: TypeAlias = Mapping[Any, str]

_KEY = "spatialcausal_labelled_codes"
_NO_ANSWER = re.compile(
    r"\b(refus\w*|declined|missing|unknown|skip\w*|inap\w*|unavailable|suppressed|withheld|(do not|don.?t) know"
    r"|no (answer|data|response)|non.?response|dk|n/?a|niu"
    r"|not (applicable|answered|ascertained|asked|available|in universe|known|reported|stated))\b",
    re.IGNORECASE,
)


class Label(str):
    """A category's name together with its code, which so lasts through any selection or merge of rows."""

    code: float


def with_labels(path: Path, table: pd.DataFrame, labels: Mapping[str, ValueLabels]) -> pd.DataFrame:
    """The table of codes with each column's labels applied."""
    table = table.copy()
    blanked = []
    kept = {}
    for name, of_column in labels.items():
        column = table[name]
        if not is_numeric_dtype(column):  # text speaks for itself
            continue
        present = {code: of_column[code] for code in np.sort(column.dropna().unique()) if code in of_column}
        if not present:
            continue
        if _is_categorical(column, present):
            table[name] = _categories(column, present)
            continue

        no_answers = _no_answers(column, present)
        others = {code: label for code, label in present.items() if code not in no_answers}
        if no_answers:
            table[name] = column.mask(column.isin(list(no_answers)))
            blanked.append(f"{name} ({_described(no_answers)})")
        if others and not table[name].dropna().isin([0, 1]).all():
            kept[name] = [(float(code), str(label)) for code, label in others.items()]

    if blanked:
        warn(
            f"In {path.name}, codes whose labels say that there is no answer were read as missing: {listing(blanked)}."
        )
    if kept:
        table.attrs[_KEY] = kept
        columns = [f"{name} ({_described(dict(pairs))})" for name, pairs in kept.items()]
        warn(f"In {path.name}, these columns label only a few of their values, so stay numbers: {listing(columns)}.")
    return table


def codes(column: pd.Series) -> Array | None:
    """The code of each row of a labelled column, NaN where it is missing. None for any other column."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    categories = column.cat.categories.tolist()
    if not all(isinstance(category, Label) for category in categories):
        return None
    lookup = np.array([*(category.code for category in categories), np.nan])  # a missing value has position -1
    return lookup[column.cat.codes.to_numpy()]


def warn_of_labelled_codes(column: pd.Series) -> None:
    """A labelled code that is about to be used as a number may not be a measurement."""
    labelled = column.attrs.get(_KEY, {}).get(column.name, [])
    used = {code: label for code, label in labelled if (column == code).any()}
    if used:
        warn(
            f"Column {column.name!r} holds labelled codes, which were used as numbers: {_described(used)}. If they "
            "are not measurements, make them missing or leave their rows out (--query)."
        )


def _is_categorical(column: pd.Series, labels: ValueLabels) -> bool:
    """Whether most real answers have a label. Surveys give negative codes to the rest, in any language."""
    answers = column.dropna()
    if answers.isin(list(labels)).all():
        return True
    not_answers = [code for code, label in labels.items() if code < 0 or _NO_ANSWER.search(label)]
    answers = answers[~answers.isin(not_answers)]
    return bool(answers.drop_duplicates().isin(list(labels)).mean() > 2 / 3)


def _no_answers(column: pd.Series, labels: ValueLabels) -> ValueLabels:
    """The codes that say there is no answer and lie outside the measurements. 0 "No teeth missing" is an answer."""
    measurements = column[~column.isin(list(labels))]
    lowest = min(measurements.min(), 0)
    highest = measurements.max()
    return {code: label for code, label in labels.items() if _NO_ANSWER.search(label) and not lowest <= code <= highest}


def _categories(column: pd.Series, labels: ValueLabels) -> pd.Categorical:
    positions, distinct = pd.factorize(column, sort=True)
    names = [labels.get(code) or f"{code:.15g}" for code in distinct]
    uses = Counter(names)
    categories = []
    for code, name in zip(distinct, names, strict=True):
        # Two counties called Washington are still two.
        label = Label(name if uses[name] == 1 else f"{name} ({code:.15g})")
        label.code = float(code)
        categories.append(label)
    return pd.Categorical.from_codes(positions, pd.Index(categories, dtype=object), ordered=True)


def _described(labels: ValueLabels) -> str:
    return listing((f"{code:.15g} {str(label)!r}" for code, label in labels.items()), 5)
