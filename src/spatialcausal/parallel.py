"""Many independent tasks, through joblib."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from spatialcausal.progress import silenced, step

Result = TypeVar("Result")


def _quietly(function: Callable[[Any], Result], task: Any) -> Result:
    with silenced():
        return function(task)


def run_each(
    function: Callable[[Any], Result], tasks: Sequence[Any], description: str, *, prefer: str | None
) -> list[Result]:
    """`prefer` is "threads", "processes", or None for work too small to share. `joblib.parallel_config` overrides it.

    Each task must carry its own random numbers, so that the results do not depend on the number of workers.
    """
    results = []
    with step(description, len(tasks)) as tick, threadpool_limits(1):
        pool = Parallel(-1 if prefer else None, prefer=prefer, return_as="generator")
        for result in pool(delayed(_quietly)(function, task) for task in tasks):
            results.append(result)
            tick()
    return results
