"""Reading the files in which NumPy, SciPy and R's Matrix package save a matrix."""

from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from scipy import io, sparse

from spatialcausal.errors import InputError
from spatialcausal.inputs.graphs.links import Links
from spatialcausal.inputs.graphs.matrices import from_bare_matrix


def read_stored_matrix(path: Path) -> Links:
    """A .npz file from scipy.sparse.save_npz, a .npy file, or else a Matrix Market file."""
    suffix = path.suffix.lower()
    try:
        if suffix == ".npz":
            matrix = sparse.load_npz(path)
        elif suffix == ".npy":
            matrix = np.load(path, allow_pickle=False)
        else:
            matrix = io.mmread(path, spmatrix=False)
    except (ValueError, KeyError, OSError, EOFError, BadZipFile) as error:
        raise InputError(f"{path} cannot be read as a matrix ({error}). Export it again.") from None
    return from_bare_matrix(matrix)
