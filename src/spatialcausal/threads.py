"""Sharing the cores among our own threads.

On many small or middling matrices that beats BLAS's threads, which also slow to a crawl on a busy machine.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks for it)
from joblib import cpu_count
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

_cores: ContextVar[int | None] = ContextVar("cores", default=None)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def own_threads() -> Iterator[int]:
    """Hold BLAS to one thread, and take over as many as it had. So any limit that the user set on it binds us too."""
    count = _cores.get()
    if count is not None:  # an outer call has done it
        yield count
        return
    blas_limits = [library["num_threads"] for library in _blas().info()]
    count = min([cpu_count(), *blas_limits])
    token = _cores.set(count)
    try:
        with _blas().limit(limits=1):
            yield count
    finally:
        _cores.reset(token)


def thread_count() -> int:
    with own_threads() as count:
        return count


def in_threads(function: Callable[[Task], Result], tasks: Iterable[Task]) -> list[Result]:
    """For functions that release the interpreter while they work. Any threads of theirs run one at a time."""
    tasks = list(tasks)
    with own_threads() as count:
        if count == 1 or len(tasks) < 2:
            return [function(task) for task in tasks]
        with ThreadPoolExecutor(count, initializer=_cores.set, initargs=(1,)) as pool:
            return list(pool.map(function, tasks))
