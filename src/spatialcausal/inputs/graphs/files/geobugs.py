"""Reading the adjacency of GeoBUGS, as it exports it or as R's dput and dump write it."""

import re
from pathlib import Path

import numpy as np

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.graphs.links import WEIGHTS_NOTE, Links, counted, looks_aligned
from spatialcausal.inputs.tables.text import decoded

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


def read_geobugs(path: Path) -> Links:
    """`num` counts each area's neighbours, and `adj` lists them in turn, with the areas numbered from 1."""
    text = re.sub(r"#.*", "", decoded(path, path.read_bytes()))
    counts = _whole_numbers(text, "num", path)
    adjacent = _whole_numbers(text, "adj", path)
    if np.count_nonzero(adjacent) == counts.sum():  # spdep writes 0 for an island's neighbour
        adjacent = adjacent[adjacent != 0]

    where = f"Line {_line_of(text, 'adj')} of {path}"
    if len(adjacent) != counts.sum():
        raise InputError(
            f"{where} starts adj, which has {len(adjacent):,} entries, but num adds up to {counts.sum():,}. Export the "
            "file again."
        )
    total = _vector(text, "sumNumNeigh", path)
    if total is not None and total.tolist() != [len(adjacent)]:
        raise InputError(f"{where} starts adj, whose {len(adjacent):,} entries disagree with sumNumNeigh. Correct it.")
    strangers = adjacent[(adjacent < 1) | (adjacent > len(counts))]
    if len(strangers):
        raise InputError(
            f"{where} starts adj, which names area {strangers[0]}, but num has areas 1 to {len(counts):,}. Correct it."
        )

    areas = np.repeat(np.arange(len(counts)), counts)
    links = Links(counted(len(counts), 1), areas, adjacent - 1, numbered=True)
    if not looks_aligned(links):
        raise InputError(f"{where} starts adj, most of whose neighbours are not mutual. Check that num belongs to it.")
    weights = _vector(text, "weights", path)
    if weights is None:
        return links
    if len(weights) != len(adjacent):
        raise InputError(
            f"Line {_line_of(text, 'weights')} of {path} starts {len(weights):,} weights, but adj has "
            f"{len(adjacent):,} entries. Correct it."
        )
    if not np.isin(weights, [0, 1]).all():
        links = links.noting(WEIGHTS_NOTE)
    return links.only(weights != 0)


def assignment(text: str, name: str) -> re.Match[str] | None:
    """Where R's `name =` or `name <-` stands."""
    return re.search(rf"""(?<![\w.]){name}["'`]?\s*(?:=|<-)\s*""", text, re.IGNORECASE)


def _line_of(text: str, name: str) -> int:
    found = assignment(text, name)
    return text.count("\n", 0, found.start() if found else 0) + 1


def _whole_numbers(text: str, name: str, path: Path) -> Array:
    values = _vector(text, name, path)
    if values is None:
        raise InputError(f"{path} has no {name}, and GeoBUGS needs both num and adj. It may be cut short.")
    if (values % 1 != 0).any() or (values < 0).any():
        raise InputError(f"Line {_line_of(text, name)} of {path} starts {name}, which must hold whole numbers.")
    return values.astype(np.int64)


def _vector(text: str, name: str, path: Path) -> Array | None:
    """The numbers assigned to `name`, written as c(1, 2L, 3:5), rep(1, 9), 3:5 or 7."""
    found = assignment(text, name)
    if found is None:
        return None
    rest = text[found.end() :]
    repeated = re.match(rf"rep\(\s*({_NUMBER})L?\s*,\s*(\d+)L?\s*\)", rest)
    if repeated:
        return np.full(int(repeated[2]), float(repeated[1]))
    where = f"Line {_line_of(text, name)} of {path} starts {name}"
    written = re.match(r"(?:structure\(\s*)?c\s*\(([^()]*)\)", rest) or re.match(r"([\d:L.]+)", rest)
    if written is None:
        raise InputError(f"{where}, which is not a closed list of numbers. It may be cut short: export it again.")

    values: list[float] = []
    for entry in written[1].replace(",", " ").split():
        run = re.fullmatch(r"(\d+)L?:(\d+)L?", entry)
        if run:
            values.extend(range(int(run[1]), int(run[2]) + 1))
        elif re.fullmatch(f"{_NUMBER}L?", entry):
            values.append(float(entry.removesuffix("L")))
        else:
            raise InputError(f"{where}, in which {entry!r} is not a number. Correct it.")
    return np.array(values, dtype=float)
