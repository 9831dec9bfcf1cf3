"""Reading INLA's graph files, which spdep's nb2INLA writes too."""

import re
from dataclasses import replace
from pathlib import Path

from spatialcausal.errors import InputError
from spatialcausal.inputs.graphs.files.lines import read_lines
from spatialcausal.inputs.graphs.links import Links, from_lists


def read_inla(path: Path) -> Links:
    """The number of areas, then `area count neighbours...` for each, counted from 0 or 1. Lines may break anywhere."""
    numbers, line_of = _whole_numbers(path)
    size = numbers[0]
    neighbors: dict[int, list[int]] = {}
    line_of_area = {}
    position = 1
    while position < len(numbers):
        area = numbers[position]
        where = f"Line {line_of[position]} of {path}"
        if len(neighbors) == size:
            raise InputError(f"{where} comes after all {size} declared areas. Correct the counts above it.")
        if area in neighbors:
            raise InputError(f"{where} lists area {area} a second time. Correct it, or a count above it.")
        line_of_area[area] = line_of[position]
        start = position + 2
        if start > len(numbers) or start + numbers[position + 1] > len(numbers):
            raise InputError(
                f"{where} starts area {area}, but the file ends before its neighbours do. Export it again."
            )
        position = start + numbers[position + 1]
        neighbors[area] = numbers[start:position]
    if len(neighbors) < size:
        raise InputError(
            f"{path} declares {size} areas but ends on line {line_of[-1]} after {len(neighbors)}. It may be cut short: "
            "export it again."
        )

    first = 0 if 0 in neighbors else 1
    for area, listed in neighbors.items():
        for number in (area, *listed):
            if not first <= number < first + size:
                raise InputError(
                    f"Line {line_of_area[area]} of {path} starts an entry that names area {number}, but the areas are "
                    f"numbered from {first} to {first + size - 1}. Correct it."
                )
    return replace(from_lists(neighbors), numbered=True)


def _whole_numbers(path: Path) -> tuple[list[int], list[int]]:
    """The file's numbers, and the line of each."""
    numbers = []
    line_of = []
    for line in read_lines(path):
        for word in line.words:
            if word.startswith("#"):
                break
            if not re.fullmatch(r"\d{1,15}|\de\+0\d", word):  # R writes 100000 as 1e+05
                raise InputError(
                    f"Line {line.number} of {path} has {word!r}, but an INLA graph holds whole numbers. Correct it."
                )
            numbers.append(int(float(word)))
            line_of.append(line.number)
    if not numbers:
        raise InputError(f"{path} is empty.")
    return numbers, line_of
