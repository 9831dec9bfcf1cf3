"""Splitting delimited text into cells, whatever its separator."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from spatialcausal.errors import InputError
from spatialcausal.inputs.tables.text import decoded

_SEPARATORS = "\t;|,"


def read_cells(path: Path, content: bytes) -> tuple[Iterator[list[str]], str]:
    """The file's rows, one for each line, and its separator."""
    text = decoded(path, content)
    if declared := re.match(r'"?sep=(.)"?\s*?(\r\n|\r|\n)', text):
        separator, text = declared[1], "\n" + text[declared.end() :]
    else:
        sample = text[:100_000]
        separator = max(_SEPARATORS, key=lambda option: _regularity(sample, option))
        if not _regularity(sample, separator) and _regularity(sample, " ") > 0.9 * len(sample.strip().splitlines()):
            separator = " "
    return _rows(path, text, separator), separator


def _rows(path: Path, text: str, separator: str) -> Iterator[list[str]]:
    reader, line = _reader(text, separator), 0
    try:
        for row in reader:
            if reader.line_num > line + 1 and _holds_rows(row, separator):
                raise csv.Error("a quoted value runs on through the rows below")
            line = reader.line_num
            yield row
    except csv.Error as error:
        raise InputError(f"Line {line + 1} of {path} cannot be read: {error}. Look for an unclosed quote.") from None


def _holds_rows(row: list[str], separator: str) -> bool:
    """Whether a value of several lines is really rows: its lines have separators enough to be."""
    counts = [line.count(separator) for line in separator.join(row).splitlines() if line.strip()]
    return len(counts) > 1 and min(counts[0], sorted(counts)[len(counts) // 4]) >= max(len(row) - 1, 1)


def _reader(text: str, separator: str) -> "csv.Reader":  # type: ignore[name-defined]
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)


def _regularity(sample: str, separator: str) -> int:
    """How many lines have the commonest number of fields."""
    rows = [row for row in _reader(sample, separator) if len(row) > 1]
    return max(Counter(map(len, rows)).values(), default=0)
