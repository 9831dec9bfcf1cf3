"""Standing a plain name in for each column of a formula, so that any column name is usable."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from spatialcausal.errors import InputError
from spatialcausal.inputs.tables.reading import find_column

STRING = r"\"[^\"]*\"|'[^']*'"
PLACEHOLDER = r"_c\d+_"

_KEYWORDS = ("True", "False", "None", "and", "or", "not", "in")
_R_CONSTANTS = {"TRUE": "True", "FALSE": "False", "T": "True", "F": "False"}


class Placeholders:
    """The table's column at position 3 is `_c3_`. `labels` holds those that the formula has used so far."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._table = table
        self.labels: dict[str, Any] = {}

    def key(self, label: Any) -> str:
        key = f"_c{list(self._table.columns).index(label)}_"
        self.labels[key] = label
        return key

    def keys_in(self, text: str) -> list[str]:
        return [key for key in self.labels if key in text]

    def substitute(self, text: str) -> str:
        """The text with a placeholder for each column's name."""
        names = [str(label).strip() for label in self._table.columns]
        with_spaces = [name for name in names if re.fullmatch(r"[^\W\d][\w.]*( +[\w.]+)+", name)]
        longest_first = sorted(with_spaces, key=len, reverse=True)
        spaced = "".join(rf"{re.escape(name)}(?![\w.])|" for name in longest_first)
        tokens = rf"Q\((?P<q>{STRING})\)|{STRING}|`(?P<quoted>[^`]+)`|(?<![\w.])(?P<name>{spaced}[^\W\d][\w.]*)"
        return re.sub(tokens, self._swap, text, flags=re.IGNORECASE)

    def expand_dot(self, text: str, others: Sequence[Any]) -> str:
        """The text with R's lone dot replaced by the columns `others`."""

        def swap(match: re.Match[str]) -> str:
            if match[0] != ".":
                return match[0]
            return f"({' + '.join(map(self.key, others)) or '1'})"

        return re.sub(rf"{STRING}|(?<![\w.)\]])\.(?![\w.])", swap, text)

    def restore(self, text: str) -> str:
        """The text with each column's own name."""
        return re.sub(PLACEHOLDER, lambda match: str(self.labels.get(match[0], match[0])).strip(), text)

    def _swap(self, match: re.Match[str]) -> str:
        if match["q"] or match["quoted"]:
            return self.key(find_column(self._table, match["quoted"] or match["q"][1:-1]))
        name = match["name"]
        if not name or name in _KEYWORDS or name.startswith(("np.", "contr.")):
            return match[0]
        before, after = match.string[: match.start()], match.string[match.end() :]
        if re.match(r"\s*(\(|=(?!=))", after):  # a function, or the name of its argument
            return name
        if name in _R_CONSTANTS and name not in self._table.columns and before.rstrip().endswith("="):
            return _R_CONSTANTS[name]
        try:
            return self.key(find_column(self._table, name))
        except InputError:
            if name[:2] in ("i.", "c.") and name[2:] in self._table.columns:
                spelling = f"C({name[2:]})" if name.startswith("i.") else name[2:]
                raise InputError(f"For Stata's {name}, write {spelling}. An interaction is written a:b.") from None
            raise
