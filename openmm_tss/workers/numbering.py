"""Which of the pool's workers this process is."""

import os

NUMBER_VARIABLE = "OPENMM_TSS_WORKER"


def worker_number() -> int:
    """0 in the driver's process, which is the worker when there is only one."""
    return int(os.environ.get(NUMBER_VARIABLE, 0))
