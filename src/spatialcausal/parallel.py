"""Many independent tasks, through joblib."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from spatialcausal.progress import silenced, step

Task = TypeVar("Task")
Result = TypeVar("Result")


def _quietly(function: Callable[[Task], Result], task: Task) -> Result:
    with silenced():
        return function(task)


def run_each(
    function: Callable[[Task], Result], tasks: Sequence[Task], description: str, *, prefer: str | None
) -> list[Result]:
    """`prefer` is "threads", "processes", or None for work too small to share. `joblib.parallel_config` overrides it.

    Each task must carry its own random numbers, so that the results do not depend on the number of workers.
    """
    workers = -1 if prefer else None  # one for each core, or joblib's default of one
    results = []
    with step(description, len(tasks)) as tick, threadpool_limits(1):
        pool = Parallel(workers, prefer=prefer, return_as="generator")
        for result in pool(delayed(_quietly)(function, task) for task in tasks):
            results.append(result)
            tick()
    return results
