"""Refusing a job that cannot fit in memory, before it starts."""

from pathlib import Path

import psutil

from spatialcausal.errors import InputError


def _limit() -> float:
    limits = [psutil.virtual_memory().total]
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (text := container.read_text().strip()).isdigit():
        limits.append(int(text))
    if hasattr(psutil, "RLIMIT_AS") and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(cap)
    return min(limits)


def require_memory(needed_bytes: float, job: str, way_out: str) -> None:
    if needed_bytes > (limit := _limit()):
        raise InputError(
            f"{job} needs about {needed_bytes / 1e9:,.1f} GB of memory, "
            f"and this machine allows {limit / 1e9:,.1f} GB. {way_out}"
        )
