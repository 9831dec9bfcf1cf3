"""Reading delimited text, whatever its encoding, separator and preamble."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from spatialcausal.errors import InputError, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = "\t;|,"


def read_cells(path: Path, content: bytes) -> tuple[Iterator[list[str]], str]:
    """The file's rows, one for each line, and its separator."""
    text = _decode(path, content).rstrip("\x1a\x00")
    if declared := re.match(r'"?sep=(.)"?\s*?(\r\n|\r|\n)', text):
        separator, text = declared[1], "\n" + text[declared.end() :]
    else:
        separator = max(_SEPARATORS, key=lambda option: _regularity(text[:100_000], option))
    return _rows(path, text, separator), separator


def _rows(path: Path, text: str, separator: str) -> Iterator[list[str]]:
    try:
        yield from _reader(text, separator)
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table ({error}). Look for an unclosed quote.") from None


def _reader(text: str, separator: str) -> "csv.Reader":  # type: ignore[name-defined]
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)


def _regularity(sample: str, separator: str) -> int:
    """How many lines have the commonest number of fields, with a header that has as many."""
    rows = [row for row in _reader(sample, separator) if len(row) > 1]
    return max(Counter(map(len, rows)).values(), default=0)


def _decode(path: Path, content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8-sig")
    head = content[:400]
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 4:
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        if "\x00" not in text:
            warn(f"{path.name} is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8.")
    if "\x00" in text.rstrip("\x00"):
        raise InputError(f"{path} is not a text table. Save it as CSV, Parquet, xlsx, Stata or GeoPackage.")
    return text
