"""What a worker has of this machine: its number, one thread, and a core to itself."""

import math
import os
from contextlib import suppress
from pathlib import Path

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENMM_CPU_THREADS"), "1"
)
NUMBER_VARIABLE = "OPENMM_TSS_WORKER"
_BYTES_PER_WORKER = 400 * 2**20


def worker_number() -> int:
    """0 in the driver's process, which is the worker when there is only one."""
    return int(os.environ.get(NUMBER_VARIABLE, 0))


def affordable_workers(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """One per core. A container sees all of its host's cores, so its quotas count too."""
    limits: list[float] = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # No such file, or "max".
            quota, period = (int(word) for name in names for word in (cgroup / name).read_text().split())
            limits += [math.ceil(quota / period)] if quota > 0 else []
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int((cgroup / name).read_text()) / _BYTES_PER_WORKER - 1)
    return max(1, int(min(limits)))
