"""Progress on standard error for any step that turns out to be slow.

Set the environment variable `SPATIALCAUSAL_QUIET=1` to silence it.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

_PATIENCE_SECONDS = 1.0
_silent: ContextVar[bool] = ContextVar("silent", default=False)


@contextmanager
def silenced(silent: bool = True) -> Iterator[None]:
    """Hide the steps within. `silent=False` does not undo an outer silence."""
    token = _silent.set(silent or _silent.get())
    try:
        yield
    finally:
        _silent.reset(token)


@contextmanager
def step(description: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Announce a step once it has run for a second. Yields a function to call after each unit of work."""
    asked_for_quiet = os.environ.get("SPATIALCAUSAL_QUIET", "0") not in ("", "0")
    if asked_for_quiet or _silent.get():
        yield lambda: None
        return
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=console, transient=True)
    task = bar.add_task(description, total=total)
    animated = console.is_terminal or console.is_jupyter

    def announce() -> None:
        if animated:
            bar.start()
        else:
            console.print(f"{description}...")

    timer = threading.Timer(_PATIENCE_SECONDS, announce)
    timer.start()
    try:
        with silenced():  # a step within a step would fight over the line
            yield lambda: bar.advance(task)
    finally:
        timer.cancel()
        timer.join()
        if animated:
            bar.stop()
