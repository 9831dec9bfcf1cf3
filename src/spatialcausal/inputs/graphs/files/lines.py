"""The words of a text file, with their line numbers for error messages."""

from pathlib import Path
from typing import NamedTuple

from spatialcausal.errors import InputError
from spatialcausal.inputs.tables.text import decoded


class Line(NamedTuple):
    number: int
    words: list[str]


def read_lines(path: Path) -> list[Line]:
    """The lines that are neither blank nor a comment."""
    text = decoded(path, path.read_bytes())
    lines = [Line(number, line.split()) for number, line in enumerate(text.splitlines(), 1)]
    lines = [line for line in lines if line.words and line.words[0] != "#"]
    if not lines:
        raise InputError(f"{path} is empty.")
    return lines


def geoda_header(words: list[str]) -> tuple[int, str | None] | None:
    """The number of areas and the id column, from `n` or from `0 n map id`. None if the line is neither."""
    count = words[0] if len(words) == 1 else words[1]
    if not count.isdecimal():
        return None
    key = words[-1] if len(words) >= 4 else None
    return int(count), key
