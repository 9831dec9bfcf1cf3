"""Reading the columns that say how noisy each unit is: precision `weights`, and the levels of `noise_by`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError, listing, warn
from spatialcausal.inputs.geometry.names import labels_called
from spatialcausal.inputs.screening import describe_codes
from spatialcausal.inputs.tables.columns import categories, numeric
from spatialcausal.inputs.tables.reading import find_column, row_names

SIDE = "side"  # as `noise_by`, it stands for the side of the border that a unit is on
WEIGHT = "precision_weight"  # the names of the stored arrays
LEVEL = "noise_level"

_FEWEST_IN_A_LEVEL = 3
_EXTREME_WEIGHT = 1e30
_WIDEST_WEIGHT_RATIO = 1e12  # past it, the lightest units are lost to rounding


@dataclass(frozen=True)
class UnitNoise:
    """What a fit keeps of the two columns: arrays for its data, fields for its spec, and doubts for its notes."""

    variables: dict[str, tuple[str, Array]] = field(default_factory=dict)
    spec_fields: dict[str, Any] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class NoiseColumns:
    """The builders' options of the same names."""

    weights: str | None = None
    noise_by: str | None = None

    def labels(self, table: pd.DataFrame) -> tuple[Any, ...]:
        """The columns that they take, which can then be neither coordinates nor part of a formula's dot."""
        named = [name for name in (self.weights, self.noise_by) if name is not None]
        columns = [find_column(table, name) for name in named if not _is_side(name)]
        return (*columns, *labels_called(table, *filter(_is_side, named)))

    def read(self, table: pd.DataFrame, keep: Array, sides: Array | None = None) -> UnitNoise:
        """Check the columns on the rows to `keep`. None of those is dropped: a row that cannot be used is an error.

        Args:
            table: All the rows.
            keep: A mask of those that the model uses.
            sides: At a border, the name of each kept unit's side.
        """
        found = UnitNoise()
        if self.weights is not None:
            label = find_column(table, self.weights)
            weights = _weights(table[keep], label)
            found.variables[WEIGHT] = "unit", weights
            found.spec_fields["weights"] = str(label)
            found.doubts.extend(_doubts(weights, label))
        if self.noise_by is not None:
            name, groups = _groups(table[keep], self.noise_by, sides)
            levels, codes = _levels(groups, name)
            found.variables[LEVEL] = "unit", codes
            found.spec_fields.update(noise_by=name, noise_levels=levels)
        return found


EVEN = NoiseColumns()


def _is_side(name: object) -> bool:
    return isinstance(name, str) and name == SIDE


def _weights(table: pd.DataFrame, label: Any) -> Array:
    way_out = "Correct them, or leave those rows out (--query)."
    weights = numeric(table, label, f"Weights must be positive numbers. {way_out}")
    faults = {
        "missing": np.isnan(weights),
        "infinite": np.isinf(weights),
        "zero": weights == 0,
        "negative": np.isfinite(weights) & (weights < 0),
    }
    found = [f"{fault} on {row_names(table.index[rows], 5)}" for fault, rows in faults.items() if rows.any()]
    if found:
        raise InputError(f"Weights must be positive and finite, but {label!r} is {'; '.join(found)}. {way_out}")

    least, greatest = weights.min(), weights.max()
    if greatest / _WIDEST_WEIGHT_RATIO > least:
        lightest, heaviest = (row_names(table.index[weights == end], 3) for end in (least, greatest))
        raise InputError(
            f"The weights in {label!r} run from {least:.3g} ({lightest}) to {greatest:.3g} ({heaviest}), which is too "
            f"wide a range to compute with. {way_out}"
        )
    if not 1 / _EXTREME_WEIGHT < greatest < _EXTREME_WEIGHT:
        raise InputError(f"The weights in {label!r} reach {greatest:.3g}, too extreme to compute with. Rescale them.")
    return weights


def _doubts(weights: Array, label: Any) -> list[str]:
    """Of codes such as 9999, which would give a few units nearly all the weight."""
    sentence = describe_codes(weights, label)
    if not sentence:
        return []
    warn(sentence)
    return [sentence]


def _groups(table: pd.DataFrame, noise_by: str, sides: Array | None) -> tuple[str, Array]:
    """The name of the grouping, and each unit's level as text."""
    means_sides = sides is not None and _is_side(noise_by)
    if sides is not None and means_sides and not labels_called(table, SIDE):
        return SIDE, sides
    label = find_column(table, noise_by)
    groups = categories(table, label)
    missing = groups.isna().to_numpy()
    if missing.any():
        raise InputError(
            f"noise_by needs a level for every unit, but {label!r} is missing on {row_names(table.index[missing], 5)}. "
            'Fill those in, with a level such as "unknown" if need be, or leave the rows out (--query).'
        )
    text = groups.to_numpy(str)
    if means_sides and not np.array_equal(pd.factorize(text)[0], pd.factorize(sides)[0]):
        raise InputError(
            f'noise_by="{SIDE}" can mean the sides of the border or the column {label!r}, and they differ. '
            "Rename that column."
        )
    return str(label), text


def _levels(groups: Array, name: str) -> tuple[list[str], Array]:
    """The levels, and each unit's position among them.

    The largest comes first, because the others are measured against it. How they are spelled plays no part.
    """
    codes, levels = pd.factorize(groups)
    counts = np.bincount(codes)
    if len(levels) == 1:
        raise InputError(
            f"noise_by needs two levels or more, but {name!r} is {levels[0]} for every unit. Leave it out."
        )
    scarce = counts < _FEWEST_IN_A_LEVEL
    if scarce.any():
        raise InputError(
            f"noise_by needs {_FEWEST_IN_A_LEVEL} units or more in a level to learn its sd, but these levels of "
            f"{name!r} have fewer: {listing(levels[scarce])}. Merge each with another level or, if the "
            "column measures precision, pass it as weights (--weights)."
        )
    order = np.argsort(-counts, kind="stable")
    return [str(level) for level in levels[order]], np.argsort(order)[codes]
