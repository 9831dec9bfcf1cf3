"""Refusing a job that cannot fit in memory, before it starts."""

from pathlib import Path

import psutil

from spatialcausal.errors import InputError


def _limit() -> float:
    """In bytes: the least of the machine's memory, a container's share of it and the process's own cap."""
    limits = [psutil.virtual_memory().total]
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists():
        share = container.read_text().strip()
        if share.isdigit():  # otherwise "max"
            limits.append(int(share))
    if hasattr(psutil, "RLIMIT_AS"):
        soft_cap, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
        if soft_cap > 0:
            limits.append(soft_cap)
    return min(limits)


def require_memory(needed_bytes: float, job: str, way_out: str) -> None:
    limit = _limit()
    if needed_bytes > limit:
        raise InputError(
            f"{job} needs about {needed_bytes / 1e9:,.1f} GB of memory, "
            f"and this machine allows {limit / 1e9:,.1f} GB. {way_out}"
        )
