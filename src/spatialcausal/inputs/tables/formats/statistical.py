"""Reading the files of Stata, SPSS and SAS. Values that a file declares to be missing are read as missing."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from spatialcausal.inputs.tables.formats.extra import require_library
from spatialcausal.inputs.tables.labels import ValueLabels, with_labels


def read_stata(path: Path) -> pd.DataFrame:
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        table = reader.read()
        has_labels = bool(reader.value_labels())
    if not has_labels:
        return table
    return with_labels(path, table, _stata_labels(path, table))


def read_spss(path: Path) -> pd.DataFrame:
    require_library("pyreadstat", path)
    import pyreadstat

    read = pyreadstat.read_por if path.suffix.lower() == ".por" else pyreadstat.read_sav
    table, description = read(str(path))
    return with_labels(path, table, description.variable_value_labels)


def read_sas(path: Path) -> pd.DataFrame:
    """SAS keeps value labels in another file, so its codes stay numbers."""
    require_library("pyreadstat", path)
    import pyreadstat

    read = pyreadstat.read_xport if path.suffix.lower() == ".xpt" else pyreadstat.read_sas7bdat
    try:
        table, _ = read(str(path))
    except UnicodeDecodeError:  # a transport file does not state its encoding
        table, _ = read(str(path), encoding="WINDOWS-1252")
    return table


def _stata_labels(path: Path, codes: pd.DataFrame) -> Mapping[str, ValueLabels]:
    """Each column's labels. pandas does not say which set belongs to which column, except by applying them."""
    try:
        with warnings.catch_warnings(action="ignore"):
            labelled = pd.read_stata(path)
    except ValueError:  # pandas refuses two codes with one label
        require_library("pyreadstat", path)
        import pyreadstat

        return pyreadstat.read_dta(str(path), metadataonly=True)[1].variable_value_labels

    labels: dict[str, ValueLabels] = {}
    for name in labelled.select_dtypes("category"):
        first_uses = ~codes[name].duplicated()
        pairs = zip(codes[name][first_uses], labelled[name][first_uses], strict=True)
        labels[name] = {code: label for code, label in pairs if isinstance(label, str)}
    return labels
