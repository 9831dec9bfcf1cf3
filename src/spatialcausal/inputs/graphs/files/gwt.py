"""Reading GWT and KWT files, in which GeoDa, spdep and PySAL keep distance and kernel weights."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.graphs.files.lines import Line, geoda_header, read_lines
from spatialcausal.inputs.graphs.links import WEIGHTS_NOTE, Links, from_pairs, mutual_share


def read_gwt(path: Path) -> Links:
    """After the header, each line is `id neighbour value`. Islands are counted in the header but have no line."""
    lines = read_lines(path)
    header = None if _is_edge(lines[0]) else geoda_header(lines[0].words)
    body = lines if header is None else lines[1:]
    for line in body:
        if not _is_edge(line):
            raise InputError(
                f"Line {line.number} of {path} should hold two ids and a distance or weight. Correct it or, if the "
                "file is cut short, export it again."
            )
    if not body:
        raise InputError(f"{path} lists no neighbours. It may be cut short: export it again.")
    links = from_pairs([line.words[0] for line in body], [line.words[1] for line in body])
    declared, key = header or (len(links.areas), None)
    if len(links.areas) > declared:
        raise InputError(
            f"Line {lines[0].number} of {path} declares {declared} areas, but {len(links.areas)} are listed. Export "
            "it again."
        )

    # Areas that are named only as neighbours show that the file stops early, and then the rest are not islands.
    stops_early = not np.isin(links.second, links.first).all() and mutual_share(links.first, links.second) > 0
    if stops_early:
        links = replace(links, rows_end=f"line {body[-1].number} of {path}")
    else:
        links = replace(links, unlisted=declared - len(links.areas))
    values = np.array([float(line.words[2].replace(",", ".")) for line in body])
    return replace(_without_zero_weights(links, values, path), maybe_numbered=not stops_early, key=key)


def _is_edge(line: Line) -> bool:
    if len(line.words) != 3:
        return False
    try:
        float(line.words[2].replace(",", "."))
    except ValueError:
        return False
    return True


def _without_zero_weights(links: Links, values: Array, path: Path) -> Links:
    """A weight of 0 is no edge, but a distance of 0 joins two units at one place."""
    zeros = (values == 0) & (links.first != links.second)
    is_binary = np.isin(values, [0, 1]).all()
    if not is_binary:
        links = links.noting(WEIGHTS_NOTE)
    if is_binary or path.suffix.lower() == ".kwt":
        return links.only(~zeros)
    if zeros.any():
        return links.noting(
            f"In {path.name}, {zeros.sum():,} pairs with the value 0 were read as neighbours at no distance. If they "
            "are not neighbours, remove their lines."
        )
    return links
