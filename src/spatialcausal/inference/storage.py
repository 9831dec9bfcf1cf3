"""Saving and loading fits, and writing files so that a failure leaves the old ones whole."""

import io
import os
import signal
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import h5py
import xarray as xr

from spatialcausal.errors import InputError, listing
from spatialcausal.inference.record import Record
from spatialcausal.inference.stack import ArvizData, from_groups, to_groups

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CONTENTS = "spatialcausal_contents"
_DERIVED_GROUPS = {"border": ["border_effects"], "regression": ["regression_effects"]}


def save(idata: ArvizData, path: str | os.PathLike[str]) -> None:
    """Write a fit to a netCDF file that `load`, or plain ArviZ, opens on either stack."""
    content = to_bytes(idata)  # first, so that swapped arguments get its message
    write_together({Path(path): content})


def read_fit(path: str | os.PathLike[str]) -> ArvizData:
    """The fit in a file, in memory. A foreign, damaged or partial file is refused."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no file at {path}.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read. Check its permissions.")
    with path.open("rb") as start:
        if start.read(8) != _HDF5_SIGNATURE:
            raise InputError(f"{path} is not a saved fit: it is not a netCDF-4 file. Pass a posterior.nc.")
    try:
        with h5py.File(path) as file:  # h5netcdf prints a traceback of its own if the root is damaged
            listed = str(file.attrs.get(_CONTENTS, "")).split()
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
            idata = from_groups({name: group.load().drop_encoding() for name, group in to_groups(tree).items()})
        record = Record.read(idata)
        # Another program that saves the file again may drop the list of its contents.
        needed = {"observed_data", *_DERIVED_GROUPS.get(record.meta["question"], ())}
        lost = needed - set(record.groups) or set(listed) - set(_contents(record.groups))
    except InputError as error:
        raise InputError(f"{path} cannot be used. {error}") from None
    except MemoryError:
        raise
    except Exception as error:  # what HDF5 raises depends on which bytes are wrong
        raise InputError(f"{path} is truncated or damaged. Copy it again, or rerun the fit. ({error})") from None
    if lost:
        raise InputError(f"{path} has lost {listing(sorted(lost), 5)} since it was saved. Use the original file.")
    return idata


def _contents(groups: Mapping[str, xr.Dataset]) -> list[str]:
    return [quote(f"{name}/{variable}") for name, group in groups.items() for variable in group.data_vars]


def to_bytes(idata: ArvizData) -> bytes:
    # Built in memory, because HDF5 can crash the interpreter when a disk fills under it.
    groups = {name: group.drop_encoding() for name, group in Record.read(idata).groups.items()}
    for group in groups.values():
        for variable in group.variables.values():
            if variable.ndim and variable.size and variable.dtype.kind in "biuf":
                variable.encoding = {"fletcher32": True}  # a checksum, so that damage cannot pass for other numbers
    tree, buffer = xr.DataTree.from_dict(groups), io.BytesIO()
    tree.attrs[_CONTENTS] = " ".join(_contents(groups))
    tree.to_netcdf(buffer, engine="h5netcdf")  # type: ignore[call-overload]
    return buffer.getvalue()


def write_together(files: Mapping[Path, bytes]) -> None:
    """Replace all the files, or, if any cannot be written, none."""
    staged = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part") for path in files}
    for path in files:
        if path.is_dir():
            raise InputError(f"Cannot write {path}: a folder has that name.")
        if obstacle := next((parent for parent in path.parents if parent.is_file()), None):
            raise InputError(f"Cannot write {path}: {obstacle} is a file, not a folder.")
    try:
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with staged[path].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        with _uninterrupted():
            _swap_in(staged)
    finally:
        for temporary in staged.values():
            if temporary.exists():
                temporary.unlink()


def _swap_in(staged: Mapping[Path, Path]) -> None:
    """Undone if one file is refused, as Windows refuses a summary that is open in a spreadsheet."""
    earlier = {path: staged[path].with_suffix(".old") for path in list(staged)[:-1] if path.exists()}
    placed = []
    try:
        for path, temporary in staged.items():
            if path in earlier:
                path.replace(earlier[path])
            temporary.replace(path)
            placed.append(path)
    except OSError:
        for path in placed:
            path.unlink()
        for path, aside in earlier.items():
            if aside.exists():
                aside.replace(path)
        raise
    for aside in earlier.values():
        aside.unlink()


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {s: signal.signal(s, lambda number, _: held.append(number)) for s in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
