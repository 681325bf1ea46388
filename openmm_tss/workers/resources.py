"""What a worker has of this machine: its number, one thread, and a core to itself."""

import os
from contextlib import suppress
from pathlib import Path

from openmm_tss.cores import CGROUP, usable_cores

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OPENMM_CPU_THREADS"), "1"
)
NUMBER_VARIABLE = "OPENMM_TSS_WORKER"
_BYTES_PER_WORKER = 400 * 2**20


def worker_number() -> int:
    """0 in the driver's process, which is the worker when there is only one."""
    return int(os.environ.get(NUMBER_VARIABLE, 0))


def affordable_workers(cgroup: Path = CGROUP) -> int:
    """One per core, as far as a container's memory allows."""
    limits: list[float] = [usable_cores(cgroup)]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int((cgroup / name).read_text()) / _BYTES_PER_WORKER - 1)
    return max(1, int(min(limits)))
