"""Opening a saved fit."""

import os

from spatialcausal.errors import warn
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData
from spatialcausal.inference.storage import read_fit
from spatialcausal.saved.faults import old_faults


def load(path: str | os.PathLike[str]) -> ArvizData:
    """Read a saved fit into memory. Nothing stored in the file is evaluated.

    It warns if the fit comes from an earlier release, and shows signs of a fault that made its numbers wrong.
    """
    idata = read_fit(path)
    for fault in old_faults(Record.read(idata)):
        warn(fault)
    return idata
