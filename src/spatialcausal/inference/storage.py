"""A fit as a netCDF file."""

import io
import os
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import quote

import h5py
import xarray as xr

from spatialcausal.errors import InputError, listing
from spatialcausal.files import write_together
from spatialcausal.inference.joining import DERIVED_GROUPS, joinable
from spatialcausal.inference.record import Record
from spatialcausal.inference.spec import Spec
from spatialcausal.inference.stack import ArvizData, from_groups, to_groups

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CONTENTS = "spatialcausal_contents"


def save(idata: ArvizData, path: str | os.PathLike[str]) -> None:
    """Write a fit to a netCDF file that `load`, or plain ArviZ, opens on either stack."""
    content = to_bytes(idata)  # first, so that swapped arguments get its message
    write_together({Path(path): content})


def read_fit(path: str | os.PathLike[str]) -> ArvizData:
    """The fit in a file, in memory. A foreign, damaged or partial file is refused."""
    path = Path(path)
    _require_netcdf(path)
    try:
        with h5py.File(path) as file:  # h5netcdf prints a traceback of its own if the root is damaged
            listed = str(file.attrs.get(_CONTENTS, "")).split()
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            groups = {name: group.load().drop_encoding() for name, group in to_groups(tree).items()}
        record = Record.read(from_groups(groups), Spec)
        lost = _lost(record, listed)
    except InputError as error:
        raise InputError(f"{path} cannot be used. {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # what HDF5 raises depends on which bytes are wrong
        raise InputError(f"{path} is truncated or damaged. Copy it again, or rerun the fit. ({error})") from None
    if lost:
        raise InputError(f"{path} has lost {listing(sorted(lost), 5)} since it was saved. Use the original file.")
    return from_groups(joinable(record.groups, record.spec))


def _require_netcdf(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"There is no file at {path}.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read. Check its permissions.")
    with path.open("rb") as start:
        if start.read(len(_HDF5_SIGNATURE)) != _HDF5_SIGNATURE:
            raise InputError(f"{path} is not a saved fit: it is not a netCDF-4 file. Pass a posterior.nc.")


def _lost(record: Record[Spec], listed: list[str]) -> set[str]:
    """The groups that the fit should have and lacks, or else the `listed` variables that it lacks."""
    # Another program that saves the file again may drop the list of its contents.
    needed = {"observed_data", *(name for question, name in DERIVED_GROUPS.items() if question == record.spec.question)}
    lost_groups = needed - set(record.groups)
    if lost_groups:
        return lost_groups
    return set(listed) - set(_contents(record.groups))


def _contents(groups: Mapping[str, xr.Dataset]) -> list[str]:
    """Each variable as group/name, with no spaces."""
    return [quote(f"{name}/{variable}") for name, group in groups.items() for variable in group.data_vars]


def to_bytes(idata: ArvizData) -> bytes:
    """The file's content. It is built in memory, because HDF5 can crash the interpreter when a disk fills under it."""
    groups = {name: group.drop_encoding() for name, group in Record.read(idata, Spec).groups.items()}
    for group in groups.values():
        for variable in group.variables.values():
            is_array_of_numbers = variable.ndim and variable.size and variable.dtype.kind in "biuf"
            if is_array_of_numbers:
                variable.encoding = {"fletcher32": True}  # a checksum, so that damage cannot pass for other numbers
    tree = xr.DataTree.from_dict(groups)
    tree.attrs[_CONTENTS] = " ".join(_contents(groups))
    buffer = io.BytesIO()
    # xarray's hints leave out file objects, which its h5netcdf engine accepts.
    tree.to_netcdf(buffer, engine="h5netcdf")  # type: ignore[call-overload]
    return buffer.getvalue()
