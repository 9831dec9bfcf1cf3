"""Splitting delimited text into cells, whatever its separator."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from spatialcausal.errors import InputError, warn
from spatialcausal.inputs.tables.text import decoded

_SEPARATORS = "\t;|,"
_SAMPLE_LENGTH = 100_000
_LONGEST_CELL = 2**31 - 1  # the csv module's own limit is shorter than a county's outline as WKT


def read_cells(path: Path, content: bytes) -> tuple[Iterator[list[str]], str]:
    """The file's rows, one for each line, and its separator."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    text = decoded(path, content)
    declared = re.match(r'"?sep=(.)"?\s*?(\r\n|\r|\n)', text)
    if declared:
        separator = declared[1]
        text = "\n" + text[declared.end() :]  # the blank line keeps the line numbers
    else:
        separator = _separator(text[:_SAMPLE_LENGTH])
        text = _with_row_names_headed(path, text, separator)
    return _rows(path, text, separator), separator


def _separator(sample: str) -> str:
    if re.match(r'"[^"\n]*"( "[^"\n]*")+\r?\n', sample):  # the header of R's write.table
        return " "
    best = max(_SEPARATORS, key=lambda option: _regularity(sample, option))
    if _regularity(sample, best):
        return best
    lines = sample.strip().splitlines()
    if len(lines) > 2 and " " in lines[0].strip():
        lines = lines[1:]  # the header may be one name short
    is_spaced = _regularity("\n".join(lines), " ") > 0.9 * len(lines)
    return " " if is_spaced else best


def _regularity(sample: str, separator: str) -> int:
    """How many lines have the commonest number of fields."""
    widths = Counter(len(row) for row in _split(sample, separator) if len(row) > 1)
    return max(widths.values(), default=0)


def _with_row_names_headed(path: Path, text: str, separator: str) -> str:
    """R's write.table starts each row with its name, and has no cell for those in the header. This adds one."""
    sample = text[:_SAMPLE_LENGTH]
    rows = [row for row in _split(sample.replace('\\"', "'"), separator) if row]
    if len(text) > len(sample):
        rows = rows[:-1]  # it was cut short
    if len(rows) < 3:
        return text
    header, *body = rows
    one_name_short = len(header) > 1 and all(len(row) == len(header) + 1 for row in body)
    names_differ = len({row[0] for row in body}) == len(body)
    if not (one_name_short and names_differ and any(row[-1].strip() for row in body)):
        return text

    names_are_quoted = all(line.startswith('"') for line in sample.splitlines()[:3])
    if names_are_quoted:
        text = re.sub(r'\\"(?![\r\n]|\Z)', '""', text)  # R escapes a quote with a backslash
    elif separator == ",":  # more likely a decimal comma without quotes, which is refused later
        return text
    else:
        warn(
            f"The header of {path.name} is one name short, so each row's first value was read as its name, as R "
            f"writes them, and {header[0]!r} begins with {body[0][1]!r}. If that is wrong, name every column."
        )
    return f'""{separator}{text}'


def _rows(path: Path, text: str, separator: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    lines_read = 0
    try:
        for row in reader:
            spans_lines = reader.line_num > lines_read + 1
            if spans_lines and _holds_rows(row, separator):
                raise csv.Error("a quoted value runs on through the rows below")
            lines_read = reader.line_num
            yield row
    except csv.Error as error:
        raise InputError(
            f"Line {lines_read + 1} of {path} cannot be read: {error}. Look for an unclosed quote."
        ) from None


def _holds_rows(row: list[str], separator: str) -> bool:
    """Whether a value of several lines is really rows: its first line and most others have separators enough."""
    counts = [line.count(separator) for line in separator.join(row).splitlines() if line.strip()]
    if len(counts) < 2:
        return False
    lower_quartile = sorted(counts)[len(counts) // 4]
    return min(counts[0], lower_quartile) >= max(len(row) - 1, 1)


def _split(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
