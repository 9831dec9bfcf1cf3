"""Keeping count of the rows that are left out, and why."""

from collections.abc import Mapping

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, warn


class RowFilter:
    """A row is counted once, under the first cause that removes it."""

    def __init__(self, size: int, earlier: Mapping[str, int] | None = None) -> None:
        self.keep = np.ones(size, dtype=bool)
        self.counts = dict(earlier or {})

    def drop(self, rows: Array, cause: str) -> None:
        """`rows` marks those to leave out, and `cause` follows their count, as in "3 without coordinates"."""
        count = int(np.sum(rows & self.keep))
        if count:
            self.counts[cause] = self.counts.get(cause, 0) + count
            self.keep &= ~rows

    def require_some(self) -> None:
        if not self.keep.any():
            raise InputError(f"No rows are left to analyse. {describe_dropped(self.counts)}")

    def announce(self) -> None:
        if self.counts:
            warn(describe_dropped(self.counts))


def describe_dropped(counts: Mapping[str, int]) -> str:
    total = sum(counts.values())
    causes = "; ".join(f"{count:,} {cause}" for cause, count in counts.items())
    noun = "row" if total == 1 else "rows"
    return f"Dropped {total:,} {noun}: {causes}."
