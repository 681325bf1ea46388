"""How many processor cores this process may use."""

import math
import os
from contextlib import suppress
from pathlib import Path

CGROUP = Path("/sys/fs/cgroup")


def usable_cores(cgroup: Path = CGROUP) -> int:
    """A container sees all of its host's cores, so its quota counts too."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # No such file, or "max".
            quota, period = (int(word) for name in names for word in (cgroup / name).read_text().split())
            limits += [math.ceil(quota / period)] if quota > 0 else []
    return min(limits)
