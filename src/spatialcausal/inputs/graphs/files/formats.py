"""Recognising a graph file by its suffix or, since many are called .txt, by how it begins."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from spatialcausal.errors import InputError
from spatialcausal.inputs.graphs.files.gal import read_gal
from spatialcausal.inputs.graphs.files.geobugs import assignment, read_geobugs
from spatialcausal.inputs.graphs.files.gwt import read_gwt
from spatialcausal.inputs.graphs.files.inla import read_inla
from spatialcausal.inputs.graphs.files.stored_matrices import read_stored_matrix
from spatialcausal.inputs.graphs.links import Links

Reader: TypeAlias = Callable[[Path], Links]

_BY_SUFFIX: dict[str, Reader] = {
    ".gal": read_gal,
    ".gwt": read_gwt,
    ".kwt": read_gwt,
    ".mtx": read_stored_matrix,
    ".npy": read_stored_matrix,
    ".npz": read_stored_matrix,
}
_INLA_SUFFIXES = (".graph", ".adj", ".inla")
_HEAD_BYTES = 20_000


def read_graph_file(path: Path) -> Links | None:
    """The file's links, or None if it is not in one of these formats, and so may be a table."""
    if not path.exists():
        raise InputError(f"There is no file at {path}.")
    if path.is_dir():
        return None
    reader = _BY_SUFFIX.get(path.suffix.lower()) or _by_content(path)
    return None if reader is None else reader(path)


def _by_content(path: Path) -> Reader | None:
    with path.open("rb") as file:
        # These formats are marked by ASCII alone, so any encoding will do once the rest is dropped.
        head = file.read(_HEAD_BYTES).decode("ascii", "ignore").replace("\0", "")
    if head.startswith("%%MatrixMarket"):
        return read_stored_matrix
    uncommented = re.sub(r"#.*", "", head)
    is_r_code = re.match(r"""\s*(list\s*\(|structure\s*\(|["'`]?[\w.]+["'`]?\s*(=|<-)\s*\w)""", uncommented)
    if is_r_code and any(assignment(uncommented, name) for name in ("num", "adj", "weights")):
        return read_geobugs

    lines = [line.split() for line in uncommented.splitlines() if line.strip()]
    if len(head) > _HEAD_BYTES / 2 and len(lines) > 1:
        lines.pop()  # it may have been cut
    if not lines:
        return None
    top, *body = lines
    widths = {len(words) for words in body}
    if len(top) == 4 and top[0] in ("0", "1") and top[1].isdecimal() and not top[3].isdecimal() and body:
        if len(body[0]) == 2:
            return read_gal
        if len(body[0]) == 3 and 4 not in widths:
            return read_gwt
    if not all(word.isdecimal() for word in top):
        return None
    # A table has the same number of fields on every line, even under a title.
    is_ragged = len(widths) > 1 and len(top) == 1
    is_one_line = not body and len(top) > 3
    is_inla_by_name = path.suffix.lower() in _INLA_SUFFIXES and (len(top) == 1 or widths != {len(top)})
    if is_ragged or is_one_line or is_inla_by_name or _holds_inla_entries(lines):
        return read_inla
    return None


def _holds_inla_entries(lines: list[list[str]]) -> bool:
    """Whether the numbers run `n, 1, count, neighbours, 2, count, ...` for several areas, however they are wrapped."""
    words = [word for line in lines for word in line]
    if len(words) < 2 or words[1] not in ("0", "1") or not all(word.isdecimal() for word in words):
        return False
    size = int(words[0])
    position = 1
    for area in range(int(words[1]), int(words[1]) + min(size, 10)):
        if position + 1 >= len(words) or int(words[position]) != area:
            return False
        position += 2 + int(words[position + 1])
    return size > 2
