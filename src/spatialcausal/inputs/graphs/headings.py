"""What the name of a column in an edge list says about it."""

import re
from collections.abc import Hashable
from dataclasses import dataclass


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_AREA = _words("from src source focal origin orig in input ego left")
_NEIGHBOR = _words("to dst dest destination target neighbor neighbour neighbors neighbours nbr nb nid near alter right")
_NEIGHBOR |= _words("adjacent adj")
# Words that mark the ends only as a pair, with the rest of the two names the same.
_PAIRED = [("i", "j"), ("a", "b"), ("u", "v"), ("o", "d"), ("row", "col"), ("row", "column"), ("1", "2")]
_ID = _words("id code fips geoid name key")
_PLACE = _words("area region county district tract zone unit node")
_WEIGHT = _words("weight weights wt wgt w wij")
_YES_OR_NO = _words("neighbor neighbour neighbors neighbours adjacent adjacency adj contig contiguous contiguity")
_YES_OR_NO |= _words("touch touches touching border borders link linked edge connected queen rook value freq x data")
_PERIOD = _words("year yr period date wave")
_MEASURE = _words("dist distance length len km mi miles meters metres perimeter time minutes cost flow rank order")
_MEASURE |= _words("count num value freq")
# Under these names, columns 1 and 2 may be an area's first and second neighbours.
_SERIES = _words("v x n nn k var col column field") | _NEIGHBOR


@dataclass(frozen=True)
class Heading:
    """A column's name, split into lower-case words. A column without a name has none."""

    words: tuple[str, ...]

    @classmethod
    def of(cls, label: Hashable) -> "Heading":
        if not isinstance(label, str) or re.fullmatch(r"column_\d+|Unnamed: \d+|[VXv]?\d+", label):
            return cls(())
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower()
        spaced = re.sub(r"(neighbou?rs?|nbr)", r" \1 ", spaced)
        spaced = re.sub(r"\b(from|to|src|dst)(id|fips|node|code)\b", r"\1 \2", spaced)
        return cls(tuple(re.findall(r"[^\W\d_]+|\d+", spaced)))

    def _has(self, vocabulary: frozenset[str]) -> bool:
        return not vocabulary.isdisjoint(self.words)

    @property
    def is_weight(self) -> bool:
        return self._has(_WEIGHT) and not self._has(_ID)

    @property
    def is_period(self) -> bool:
        return self._has(_PERIOD)

    @property
    def is_measure(self) -> bool:
        """Whether it is a quantity, such as a weight, a distance or a year. `dist_id` is a district."""
        return self._has(_WEIGHT | _PERIOD | _MEASURE) and not self._has(_ID)

    @property
    def is_yes_or_no(self) -> bool:
        """Whether a column of 0s and 1s with this name says which pairs are neighbours."""
        return self._has(_YES_OR_NO) and not self._has(_MEASURE - _YES_OR_NO)

    @property
    def is_neighbor(self) -> bool:
        return self._has(_NEIGHBOR) and not self.is_measure

    @property
    def unnumbered(self) -> tuple[str, ...]:
        return tuple(word for word in self.words if not word.isdecimal())

    def names_an_area(self, id_name: "Heading") -> bool:
        """Whether it is called as the data's id column is, or just `county`, `area_id` or the like."""
        return bool(self.words) and (self == id_name or (_PLACE | _ID).issuperset(self.words))

    def mentions(self, other: "Heading") -> bool:
        return bool(other.words) and set(other.words) <= set(self.words)

    def pairs_with(self, other: "Heading") -> bool:
        """Whether the two names differ only in saying which end they are, as `src_FIPS` and `nbr_FIPS` do."""
        ours = set(self.words) - set(other.words)
        theirs = set(other.words) - set(self.words)
        if ours <= _AREA and theirs and theirs <= _NEIGHBOR:
            return bool(self.words)
        if ours == {"1"} and _SERIES.issuperset(self.unnumbered):
            return False
        return any(ours == {area} and theirs == {neighbor} for area, neighbor in _PAIRED)
