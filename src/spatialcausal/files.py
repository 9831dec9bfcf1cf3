"""Writing files so that a failure or an interrupt leaves the old ones whole."""

import os
import signal
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from spatialcausal.errors import InputError


def write_together(files: Mapping[Path, bytes]) -> None:
    """Replace all the files, or, if any cannot be written, none."""
    for path in files:
        _require_free(path)
    staged = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part") for path in files}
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


def _require_free(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"Cannot write {path}: a folder has that name.")
    for parent in path.parents:
        if parent.is_file():
            raise InputError(f"Cannot write {path}: {parent} is a file, not a folder.")


def _swap_in(staged: Mapping[Path, Path]) -> None:
    """Undone if one file is refused, as Windows refuses a summary that is open in a spreadsheet."""
    all_but_last = list(staged)[:-1]  # nothing can fail after the last, so its old version need not be kept
    earlier = {path: staged[path].with_suffix(".old") for path in all_but_last if path.exists()}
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

    def hold(number: int, _: object) -> None:
        held.append(number)

    handlers = {number: signal.signal(number, hold) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
