"""How many threads the numerics may use."""

import math
import os
from contextlib import AbstractContextManager, suppress
from pathlib import Path

import scipy.linalg  # noqa: F401  (SciPy ships a BLAS of its own, which must be loaded to be limited)
from threadpoolctl import threadpool_limits


def limit_blas_threads(threads: int = 1) -> AbstractContextManager[object]:
    """Hold BLAS to this many threads from now on, or until the `with` block ends.

    A frame's products are too small to share out; frames in parallel use cores better.
    """
    limiter: AbstractContextManager[object] = threadpool_limits(threads, user_api="blas")
    return limiter


def usable_cores(cgroups: Path = Path("/sys/fs/cgroup")) -> int:
    """The cores that this process may run on, or its container's CPU quota if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        # No quota is spelt "max" by cgroup v2 and -1 by v1.
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join((cgroups / name).read_text() for name in files).split())
            if quota > 0:
                return min(cores, math.ceil(quota / period))
    return cores
