"""Reading a table with a row and a column for each area."""

import re
from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from spatialcausal.arrays import Array
from spatialcausal.errors import InputError
from spatialcausal.inputs.graphs.distances import refuse_distances
from spatialcausal.inputs.graphs.links import Links, counted, from_weights, looks_aligned, mutual_share
from spatialcausal.inputs.graphs.numbering import first_number
from spatialcausal.inputs.tables.columns import identifier, identifiers, numeric

_FEWEST_AREAS = 4  # a smaller square could as well be an edge list
_WIDEST_EDGE_LIST = 20
_WORDS = {"true": 1.0, "false": 0.0, "na": np.nan, "nan": np.nan}


def from_matrix(weights: Array | sparse.sparray, areas: pd.Index) -> Links:
    links = from_weights(weights, areas)
    refuse_distances(weights)
    return links


def from_bare_matrix(weights: Array | sparse.sparray) -> Links:
    """A matrix with no labels, whose areas are numbered from 1."""
    if weights.ndim != 2 or weights.shape[0] != weights.shape[1]:
        raise InputError(f"A neighbour matrix must be square, but this one has shape {weights.shape}.")
    return replace(from_matrix(weights, counted(weights.shape[0], 1)), numbered=True)


def is_matrix(table: pd.DataFrame, ids: pd.Index) -> bool:
    """Whether most columns stand for areas, going by the header."""
    rows, width = table.shape
    if width < _FEWEST_AREAS:
        return False
    named_areas = ids.isin(_as_areas(table.columns, ids)).sum()
    if width - rows in (0, 1, 2):
        return named_areas > width / 2 or _column_numbers(table.columns[2:]) is not None or _header_is_a_row(table)
    return width > _WIDEST_EDGE_LIST and (named_areas > width / 2 or _header_is_a_row(table))


def from_matrix_table(table: pd.DataFrame, ids: pd.Index) -> Links:
    """The labels may be on the rows, the columns, both or neither. `ids` help to undo R's changes to names."""
    rows, width = table.shape
    if _header_is_a_row(table):
        return _from_headerless(table)
    if width - rows not in (0, 1, 2):
        raise _not_square(rows, width)
    weights = _numbers(table.iloc[:, -rows:])
    header = table.columns[-rows:]
    row_labels = _row_labels(table, ids)
    column_numbers = _column_numbers(header)

    if row_labels is None:
        if column_numbers is None:
            return _aligned([_labelled(weights, _as_areas(header, ids))])
        return _aligned([_numbered(weights[:, np.argsort(column_numbers)], header)])

    _require_distinct(row_labels)
    readings = []
    columns = _as_areas(header, row_labels)
    rows_are_counted = _counts_in_order(row_labels)
    if column_numbers is not None and rows_are_counted:
        return _aligned([_numbered(weights[:, np.argsort(column_numbers)], header)])
    if columns.is_unique and columns.isin(row_labels).all():
        readings.append(_labelled(weights[:, columns.get_indexer(row_labels)], row_labels))
    if column_numbers is not None:  # V1, V2 and so on: column k is the area of row k
        readings.append(_labelled(weights[:, np.argsort(column_numbers)], row_labels))
    elif rows_are_counted:  # R and pandas number the rows of a table that has no row names
        readings.append(_labelled(weights, _as_areas(header, ids)))
    if not readings:
        raise InputError("The rows and the columns of a neighbour matrix must name the same areas, once each.")
    if len(readings) == 1 and column_numbers is None and not rows_are_counted:
        return readings[0]
    return _aligned(readings)


def _labelled(weights: Array, areas: pd.Index) -> Links:
    _require_distinct(areas)
    return from_matrix(weights, areas)


def _numbered(weights: Array, header: pd.Index) -> Links:
    """Columns called V1, V2 are positions. Those called 1, 2 or 0, 1 may be ids, and pandas writes the latter."""
    start = first_number(pd.Index(identifiers(header)))
    if start is None:
        return from_bare_matrix(weights)
    links = from_matrix(weights, counted(len(header), start))
    return replace(links, maybe_numbered=start == 0)


def _aligned(readings: list[Links]) -> Links:
    """The reading in which rows and columns are the same areas, which shows in the matrix being symmetric."""
    sound = [links for links in readings if looks_aligned(links)]
    sound.sort(key=lambda links: mutual_share(links.first, links.second), reverse=True)
    if not sound:
        raise InputError(
            "The neighbour matrix is far from symmetric, so its rows and columns may be in different orders. Put the "
            "areas' ids on both the rows and the columns."
        )
    return sound[0]


def _from_headerless(table: pd.DataFrame) -> Links:
    """The first row was taken for a header. Each row may begin with its area's id."""
    size = len(table) + 1
    if table.shape[1] not in (size, size + 1):
        raise _not_square(size, table.shape[1])
    top = [_weight_in(label) for label in table.columns[-size:]]
    weights = np.vstack([top, _numbers(table.iloc[:, -size:])])
    if table.shape[1] == size:
        return _aligned([from_bare_matrix(weights)])
    labels = pd.Index(pd.concat([identifiers(table.columns[:1]), identifiers(table.iloc[:, 0])]))
    links = _aligned([_labelled(weights, labels)])
    return replace(links, numbered=_counts_in_order(labels))


def _header_is_a_row(table: pd.DataFrame) -> bool:
    """Whether the header holds weights: numbers that, unlike ids, repeat or include fractions and a zero."""
    labels = table.columns[1:]
    weights = [_weight_in(label) for label in labels]
    if not all(isinstance(label, str) for label in labels) or None in weights:
        return False
    blanks = any(weight != weight for weight in weights)
    starts_at_zero = _weight_in(table.columns[0]) == 0 and _column_numbers(table.columns) is None
    return blanks or labels.has_duplicates or (starts_at_zero and table.shape[1] == len(table) + 1)


def _weight_in(label: Hashable) -> float | None:
    """The number in a cell that was read as a column's name: NaN for a blank, and None for a word."""
    text = str(label).strip().lower()
    if re.fullmatch(r"column_\d+", text):
        return np.nan
    try:
        return _WORDS[text] if text in _WORDS else float(text.replace(",", "."))
    except ValueError:
        return None


def _numbers(table: pd.DataFrame) -> Array:
    columns = []
    for position in range(table.shape[1]):
        column = table.iloc[:, [position]]
        if column.dtypes.iloc[0].kind not in "biuf":  # R writes a logical matrix as TRUE and FALSE
            column = column.astype(object).map(lambda cell: _WORDS.get(str(cell).lower(), cell))
        columns.append(numeric(column, column.columns[0]))
    return np.column_stack(columns)


def _row_labels(table: pd.DataFrame, ids: pd.Index) -> pd.Index | None:
    """From the leading column that holds the most ids, or else from an index that does more than count."""
    leading = [pd.Index(identifiers(table.iloc[:, position])) for position in range(table.shape[1] - len(table))]
    if leading:
        return max(reversed(leading), key=lambda labels: labels.isin(ids).sum())
    if table.index.name == "line" or table.index.equals(pd.RangeIndex(len(table))):
        return None
    return pd.Index(identifiers(table.index))


def _counts_in_order(labels: pd.Index) -> bool:
    return any(labels.tolist() == counted(len(labels), start).tolist() for start in (0, 1))


def _column_numbers(header: pd.Index) -> Array | None:
    """The numbers in names such as V1, X2 or 3, if together they count the columns."""
    matches = [re.fullmatch(r"(?:[VvXx]|\[,)?(\d+)\]?", str(label).strip()) for label in header]
    numbers = [int(match[1]) for match in matches if match]
    if len(numbers) < len(header) or sorted(numbers) not in (list(range(len(header))), list(range(1, len(header) + 1))):
        return None
    return np.array(numbers)


def _as_areas(header: pd.Index, known: pd.Index) -> pd.Index:
    """The header in the spelling of `known`, from which R's make.names gives X6037 for 6037 and St..Louis."""
    originals = pd.Series(known, index=[_as_r_name(label) for label in known])
    originals = originals[~originals.index.duplicated(keep=False)].to_dict()
    labels = [identifier(label) for label in header]
    spelled = [label if label in known else originals.get(_as_r_name(label), label) for label in labels]
    return pd.Index(spelled, dtype="string")


def _as_r_name(label: str) -> str:
    without_prefix = re.sub(r"^[XVv](?=\d)", "", str(label))
    return re.sub(r"\W", ".", identifier(without_prefix))


def _require_distinct(labels: pd.Index) -> None:
    if labels.has_duplicates or labels.hasnans:
        raise InputError("The rows and the columns of a neighbour matrix must name the same areas, once each.")


def _not_square(rows: int, width: int) -> InputError:
    return InputError(
        f"The neighbours look like a matrix, but have {rows:,} rows and {width:,} columns. A matrix needs one row "
        "and one column for each area. It may be cut short: export it again."
    )
