"""Reading numbers that were written as text, in either convention for the decimal mark.

Text is held by Arrow, whose regular expressions (RE2) cannot look ahead or behind. On pandas 2 a pattern for
`fullmatch` must also keep its alternatives inside a group.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from spatialcausal.arrays import Array

TEXT = pd.StringDtype("pyarrow")
MISSING = ["", "na", "n/a", "#n/a", "nan", "<na>", "null", ".", "-", "–", "—"]

_ABSENT = ["missing", "not applicable", "not available"]  # missing among numbers, but possible categories

_DECORATION = re.compile(r"[$€£¥]|(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?:\D|$))")  # for Python's engine, not Arrow's
_IN_BRACKETS = r"^\((.*[.,].*)\)$"  # how accountants write a negative number
_PLAIN = r"-?(?:[0-9]+(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][+-]?[0-9]+)?"
_WORDY = "[a-dghj-mo-zA-DF-HJ-Z]"  # letters that are in no number


def trimmed(column: pd.Series) -> pd.Series:
    """The column as text without padding, with the usual spellings of "missing" made missing."""
    text = _as_text(column).str.strip()
    if text.str.contains(r"[^\x00-\x7f]").any():
        text = text.str.normalize("NFC").str.replace("\xa0", " ")
    return text.mask(text.str.lower().isin(MISSING))


def parse(text: pd.Series, decimal: str = ".") -> pd.Series:
    """Trimmed text as floats, missing wherever it is not a number."""
    values = np.full(len(text), np.nan)
    plain = matches(text, _PLAIN.format(mark=re.escape(decimal)))
    values[plain] = text[plain].str.replace(",", ".").astype("float64[pyarrow]").to_numpy(dtype=float)

    # Most values are plain numbers or plain words, and only the rest need the slow patterns.
    wordy = text.str.contains(_WORDY).to_numpy(dtype=bool, na_value=True)
    rest = ~plain & ~wordy
    if rest.any():
        codes, distinct = pd.factorize(text[rest])
        values[rest] = _parse_decorated(pd.Series(distinct), decimal)[codes]
    return pd.Series(values, index=text.index, name=text.name)


def matches(text: pd.Series, pattern: str) -> Array:
    """Where the whole of a value fits the pattern. A missing value does not."""
    return text.str.fullmatch(f"(?:{pattern})").to_numpy(dtype=bool, na_value=False)


def decimal_marks(columns: Iterable[pd.Series]) -> set[str]:
    """The decimal marks for which some value can be read in no other way."""
    marks = set()
    for text in columns:
        bare = _undecorated(pd.Series(text.dropna().unique()[:2000], dtype=TEXT))
        with_point = matches(bare, _number_pattern("."))
        with_comma = matches(bare, _number_pattern(","))
        if np.sum(with_point | with_comma) <= len(bare) / 2:
            continue
        if np.any(with_point & ~with_comma):
            marks.add(".")
        if np.any(with_comma & ~with_point):
            marks.add(",")
    return marks


def stray(text: pd.Series, values: pd.Series) -> Array:
    """Where text that was parsed to `values` is neither a number nor a way to write that there is none."""
    failed = (values.isna() & text.notna()).to_numpy(copy=True)
    failed[failed] = ~text[failed].str.lower().isin(_ABSENT).to_numpy()
    return failed


def ambiguous(text: pd.Series, separator: str) -> pd.Series:
    """Where a value such as 1.234 or 1,234 could be meant either way, in a file with this separator."""
    if separator == ",":
        return pd.Series(False, index=text.index)
    mark = "[.,]" if separator == ";" else ","
    return pd.Series(matches(text, rf"[-+−€ ]*[1-9]\d{{0,2}}{mark}\d{{3}}[€ ]*"), index=text.index)


def _as_text(column: pd.Series) -> pd.Series:
    try:
        return column.astype(TEXT)
    except ValueError:  # bytes that are not text, such as binary geometry
        return column.astype(object).map(str, na_action="ignore").astype(TEXT)


def _number_pattern(decimal: str) -> str:
    mark = re.escape(decimal)
    group = re.escape(_thousands_mark(decimal))
    in_threes = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    in_lakhs = rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}"
    whole = rf"(?:{in_threes}|{in_lakhs}|\d+)"
    return rf"[+-]?(?:(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?|[iI]nf)"


def _thousands_mark(decimal: str) -> str:
    return "," if decimal == "." else "."


def _undecorated(text: pd.Series) -> pd.Series:
    """Without currency signs or spaces between thousands, and with a plain minus sign."""
    bare = pd.Series([_DECORATION.sub("", value) for value in text.tolist()], dtype=TEXT)
    bare = bare.str.replace("−", "-").str.strip()
    return bare.str.replace(_IN_BRACKETS, r"-\1", regex=True)


def _parse_decorated(text: pd.Series, decimal: str) -> Array:
    bare = _undecorated(text)
    bare = bare.where(matches(bare, _number_pattern(decimal)))
    bare = bare.str.replace(_thousands_mark(decimal), "").str.replace(",", ".")
    return bare.to_numpy(dtype=object, na_value="nan").astype(float)
