"""Reading numbers that were written as text, in either convention for the decimal mark."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from spatialcausal.arrays import Array

TEXT = pd.StringDtype("pyarrow")
MISSING = ["", "na", "n/a", "#n/a", "nan", "<na>", "null", ".", "-", "–", "—"]

_ABSENT = ["missing", "not applicable", "not available"]  # missing among numbers, but possible categories

_DECORATION = "[$€£¥]|(?<=\\d)[ \u00a0\u202f'’](?=\\d{3}(?:\\D|$))"
_PLAIN = r"-?(?:[0-9]+(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][+-]?[0-9]+)?"
_WORDY = "[a-dghj-mo-zA-DF-HJ-Z]"  # letters that are in no number


def _pattern(decimal: str) -> str:
    mark, group = re.escape(decimal), re.escape("," if decimal == "." else ".")
    whole = rf"(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}|\d+)"
    return rf"[+-]?(?:(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?|[iI]nf)"


def trimmed(column: pd.Series) -> pd.Series:
    """The column as text without padding, with the usual spellings of "missing" made missing."""
    text = column.astype(TEXT).str.strip()
    if text.str.contains(r"[^\x00-\x7f]").any():
        text = text.str.normalize("NFC").str.replace("\xa0", " ")
    return text.mask(text.str.lower().isin(MISSING))


def _bare(text: pd.Series) -> pd.Series:
    bare = text.str.replace(_DECORATION, "", regex=True).str.replace("−", "-").str.strip()
    return bare.str.replace(r"^\((.*[.,].*)\)$", r"-\1", regex=True)  # accountants' negatives


def parse(text: pd.Series, decimal: str = ".") -> pd.Series:
    """Trimmed text as floats, missing wherever it is not a number."""
    values = np.full(len(text), np.nan)
    plain = text.str.fullmatch(_PLAIN.format(mark=re.escape(decimal))).to_numpy(dtype=bool, na_value=False)
    values[plain] = text[plain].str.replace(",", ".").astype("float64[pyarrow]").to_numpy(dtype=float)
    # Most values are plain numbers or plain words, and only the rest need the slow patterns.
    if (rest := ~plain & ~text.str.contains(_WORDY).to_numpy(dtype=bool, na_value=True)).any():
        codes, distinct = pd.factorize(text[rest])
        values[rest] = _decorated(pd.Series(distinct), decimal)[codes]
    return pd.Series(values, index=text.index, name=text.name)


def _decorated(text: pd.Series, decimal: str) -> Array:
    bare = _bare(text)
    bare = bare.where(bare.str.fullmatch(_pattern(decimal)).fillna(False))
    bare = bare.str.replace("," if decimal == "." else ".", "").str.replace(",", ".")
    return bare.to_numpy(dtype=object, na_value="nan").astype(float)


def decimal_marks(columns: Iterable[pd.Series]) -> set[str]:
    """The decimal marks for which some value can be read in no other way."""
    marks = set()
    for text in columns:
        bare = _bare(pd.Series(text.dropna().unique()[:2000], dtype=TEXT))
        point, comma = (bare.str.fullmatch(_pattern(mark)) for mark in ".,")
        if (point | comma).sum() > len(bare) / 2:
            marks |= {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
    return marks


def stray(text: pd.Series, values: pd.Series) -> Array:
    """Where text that was parsed to `values` is neither a number nor a way to write that there is none."""
    failed = (values.isna() & text.notna()).to_numpy(copy=True)
    failed[failed] = ~text[failed].str.lower().isin(_ABSENT).to_numpy()
    return failed


def ambiguous(text: pd.Series, separator: str) -> pd.Series:
    """Where a value such as 1.234 or 1,234 could be meant either way, in a file with this separator."""
    marks = {",": None, ";": "[.,]"}.get(separator, ",")
    if marks is None:
        return pd.Series(False, index=text.index)
    return text.str.fullmatch(rf"[-+−€ ]*[1-9]\d{{0,2}}{marks}\d{{3}}[€ ]*").fillna(False)
