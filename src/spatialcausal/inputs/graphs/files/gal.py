"""Reading GAL files, the neighbour lists of GeoDa, spdep and PySAL."""

from dataclasses import replace
from pathlib import Path

from spatialcausal.errors import InputError
from spatialcausal.inputs.graphs.files.lines import geoda_header, read_lines
from spatialcausal.inputs.graphs.links import Links, from_lists
from spatialcausal.inputs.tables.columns import identifier


def read_gal(path: Path) -> Links:
    """After the header, each area has a line `id count` and then, unless it is an island, a line of neighbours."""
    top, *body = read_lines(path)
    header = geoda_header(top.words)
    if header is None:
        raise InputError(f"{path} is not a GAL file: its first line should give the number of areas.")
    declared, key = header

    neighbors: dict[str, list[str]] = {}
    remaining = iter(body)
    for number, words in remaining:
        if len(words) != 2 or not words[1].isdecimal():
            raise InputError(f"Line {number} of {path} should hold an id and its number of neighbours. Correct it.")
        area = identifier(words[0])
        count = int(words[1])
        following = next(remaining, None) if count else None
        listed = following.words if following else []
        if len(listed) != count:
            raise InputError(
                f"Line {number} of {path} gives {words[0]} {count} neighbours, but {len(listed)} follow. "
                "Correct it, or export the file again."
            )
        if area in neighbors:
            raise InputError(f"Line {number} of {path} lists {area} a second time. Export it with unique ids.")
        neighbors[area] = listed
    if len(neighbors) != declared:
        raise InputError(
            f"{path} declares {declared} areas but lists {len(neighbors)}. It may be cut short: export it again."
        )

    links = from_lists(neighbors)
    undeclared = [area for area in links.areas if area not in neighbors]
    if len(undeclared) == 1 and undeclared[0] == identifier(body[-1].words[-1]):
        raise InputError(
            f"Line {body[-1].number} of {path} ends with {undeclared[0]}, which is none of its areas. It may be cut "
            "short: export it again."
        )
    return replace(links, maybe_numbered=True, key=key)
