"""Opening a saved fit."""

import os

from spatialcausal.errors import warn
from spatialcausal.inference.record import Record
from spatialcausal.inference.spec import Spec
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.storage import read_fit


def load(path: str | os.PathLike[str]) -> ArvizData:
    """Read a saved fit into memory. Nothing stored in the file is evaluated.

    It warns if the fit comes from an earlier release, and shows signs of a fault that made its numbers wrong.
    """
    idata = read_fit(path)
    for fault in faults_of(idata):
        warn(fault)
    return idata


def faults_of(idata: ArvizData) -> list[str]:
    """A warning for each corrected fault that the fit shows."""
    if Record.read(idata, Spec).spec.format > 1:
        return []
    from spatialcausal.saved.faults import release_1_faults  # imports all three questions, which takes a second

    return release_1_faults(idata)
