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
_UNLIKE_LABELS = "The rows and the columns of a neighbour matrix must name the same areas, once each."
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
    is_square = width - rows in (0, 1, 2)  # up to two columns of labels
    if width < _FEWEST_AREAS or not (is_square or width > _WIDEST_EDGE_LIST):
        return False
    names_areas = ids.isin(_as_areas(table.columns, ids)).sum() > min(width, len(ids)) / 2
    return names_areas or _counts_the_columns(table.columns[-rows:]) or _header_is_a_row(table)


def from_matrix_table(table: pd.DataFrame, ids: pd.Index) -> Links:
    """The labels may be on the rows, the columns, both or neither. `ids` help to undo R's changes to names."""
    size, width = table.shape
    if _header_is_a_row(table):
        return _from_headerless(table)
    if width - size not in (0, 1, 2):
        raise _not_square(size, width)
    weights = _numbers(table.iloc[:, -size:])
    header = table.columns[-size:]
    rows = _row_labels(table, ids)

    # R and pandas number the rows and the columns that have no names.
    rows_are_counted = rows is None or _counts_in_order(rows)
    columns_are_counted = _counts_the_columns(header)
    if rows_are_counted and columns_are_counted:
        return _numbered(weights, header)

    readings = []
    if rows is not None:
        _require_distinct(rows)
        columns = _as_areas(header, rows)
        if columns.is_unique and columns.isin(rows).all():
            by_labels = _labelled(weights[:, columns.get_indexer(rows)], rows)
            may_only_count = rows_are_counted or columns_are_counted
            same_spelling = identifiers(header).isin(rows).all()
            if not may_only_count or (same_spelling and looks_aligned(by_labels)):
                return by_labels
            readings.append(by_labels)
        if columns_are_counted:  # column k is the area of row k
            readings.append(_labelled(weights, rows))
    if rows_are_counted:  # row k is the area of column k
        readings.append(_labelled(weights, _as_areas(header, ids)))
    if not readings:
        raise InputError(_UNLIKE_LABELS)
    return _aligned(readings)


def _labelled(weights: Array, areas: pd.Index) -> Links:
    _require_distinct(areas)
    return from_matrix(weights, areas)


def _numbered(weights: Array, header: pd.Index) -> Links:
    """Columns called V1, V2 are positions. Those called 1, 2 or 0, 1 may be ids, and pandas writes the latter."""
    start = first_number(pd.Index(identifiers(header)))
    if start is None:
        return _aligned([from_bare_matrix(weights)])
    links = from_matrix(weights, counted(len(header), start))
    return replace(links, maybe_numbered=start == 0)


def _aligned(readings: list[Links]) -> Links:
    """The reading in which rows and columns are the same areas, which shows in the matrix being symmetric."""
    sound = [links for links in readings if looks_aligned(links)]
    shares = [mutual_share(links.first, links.second) for links in sound]
    advice = "Put the areas' ids on both the rows and the columns."
    if not sound:
        raise InputError(
            f"The neighbour matrix is far from symmetric, so its rows and columns may be in different orders. {advice}"
        )
    if shares.count(max(shares)) > 1:
        raise InputError(f"The numbers on the neighbour matrix could be ids or positions, which differ. {advice}")
    return sound[np.argmax(shares)]


def _from_headerless(table: pd.DataFrame) -> Links:
    """The first row was taken for a header. Each row may begin with its area's id."""
    size = len(table) + 1
    if table.shape[1] not in (size, size + 1):
        raise _not_square(size, table.shape[1])
    top = np.array([_weight_in(label) for label in table.columns[-size:]], dtype=float)
    weights = np.vstack([top, _numbers(table.iloc[:, -size:])])
    if table.shape[1] == size:
        return _aligned([from_bare_matrix(weights)])
    labels = pd.Index(pd.concat([identifiers(table.columns[:1]), identifiers(table.iloc[:, 0])]))
    links = _aligned([_labelled(weights, labels)])
    return replace(links, numbered=_counts_in_order(labels))


def _header_is_a_row(table: pd.DataFrame) -> bool:
    """Whether the header holds weights: numbers that, unlike ids, repeat, or start with the diagonal's zero."""
    labels = table.columns[1:]  # the first may be a row's id
    if not all(isinstance(label, str) and _weight_in(label) is not None for label in labels):
        return False
    weights = pd.Series([_weight_in(label) for label in labels], dtype=float).fillna(0)
    mostly_repeats = weights.duplicated(keep=False).mean() > 0.5
    starts_at_zero = _weight_in(table.columns[0]) == 0 and not _counts_the_columns(table.columns)
    is_one_row_short = table.shape[1] == len(table) + 1
    return mostly_repeats or (starts_at_zero and is_one_row_short)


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


def _counts_the_columns(header: pd.Index) -> bool:
    """Whether the names run V1, V2, or X1, X2, or 1, 2, or the same from 0."""
    return _counts_in_order(pd.Index([_as_r_name(label) for label in header]))


def _as_areas(header: pd.Index, known: pd.Index) -> pd.Index:
    """The header in the spelling of `known`, from which R's make.names gives X6037 for 6037 and St..Louis."""
    originals = pd.Series(known, index=[_as_r_name(label) for label in known])
    originals = originals[~originals.index.duplicated(keep=False)].to_dict()
    labels = [identifier(label) for label in header]
    spelled = [label if label in known else originals.get(_as_r_name(label), label) for label in labels]
    return pd.Index(spelled, dtype="string")


def _as_r_name(label: Hashable) -> str:
    """One spelling for a label and for what R makes of it."""
    without_prefix = re.sub(r"^[XVv](?=\d)", "", str(label))
    return re.sub(r"\W", ".", identifier(without_prefix))


def _require_distinct(labels: pd.Index) -> None:
    if labels.has_duplicates or labels.hasnans:
        raise InputError(_UNLIKE_LABELS)


def _not_square(rows: int, width: int) -> InputError:
    return InputError(
        f"The neighbours look like a matrix, but have {rows:,} rows and {width:,} columns. A matrix needs one row "
        "and one column for each area. It may be cut short: export it again."
    )
