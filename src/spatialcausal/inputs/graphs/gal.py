"""Reading GAL files, the neighbour lists of GeoDa, spdep and PySAL."""

from itertools import islice
from pathlib import Path

import pandas as pd

from spatialcausal.errors import InputError
from spatialcausal.inputs.tables.text import decoded


def read_gal(path: Path) -> pd.DataFrame:
    """An edge list, in which an island has a row with no neighbour."""
    if not path.is_file():
        raise InputError(f"There is no file at {path}.")
    header, *lines = [line.split() for line in decoded(path, path.read_bytes()).strip().splitlines()] or [[""]]
    if not (declared := header[len(header) > 1]).isdecimal():
        raise InputError(f"{path} is not a GAL file: its first line should give the number of areas.")
    edges: list[tuple[str, str | None]] = []
    remaining, areas = ((number, words) for number, words in enumerate(lines, 2) if words), 0
    for number, words in remaining:
        if len(words) != 2 or not words[1].isdecimal():
            raise InputError(f"Line {number} of {path} should hold an id and its number of neighbours. Correct it.")
        listed = [other for _, others in islice(remaining, int(words[1]) > 0) for other in others]
        if len(listed) != int(words[1]):
            raise InputError(
                f"Line {number} of {path} gives {words[0]} {words[1]} neighbours, but {len(listed)} follow. "
                "Correct it, or export the file again."
            )
        edges += [(words[0], other) for other in listed] or [(words[0], None)]
        areas += 1
    if areas != int(declared):
        raise InputError(f"{path} declares {declared} areas but lists {areas}. It may be cut short: export it again.")
    return pd.DataFrame(edges, columns=["area", "neighbor"])
