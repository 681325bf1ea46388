"""A Dask scheduler in this process, whose workers are Slurm jobs."""

import asyncio
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask.utils
import dask_jobqueue
import distributed

from openmm_tss.errors import InputError
from openmm_tss.runs.settings import SlurmSettings
from openmm_tss.workers.cluster import muted

# Dask's servers open an HTTP port even with no dashboard, and by default on every network.
_LOOPBACK = "127.0.0.1:0"


@contextmanager
def slurm_cluster(settings: SlurmSettings) -> Iterator[Any]:
    """No job is submitted yet. Those that are submitted later are cancelled at the end."""
    security, count = distributed.Security(), settings.workers_per_job
    try:
        cluster = dask_jobqueue.SLURMCluster(
            job_name="openmm-tss",
            cores=count,
            processes=count,
            memory=f"{math.ceil(count * dask.utils.parse_bytes(settings.memory))} B",
            walltime=settings.walltime,
            queue=settings.queue,
            account=settings.account,
            job_extra_directives=[f"--gres=gpu:{settings.gpus}"] * bool(settings.gpus)
            + [*settings.directives],
            job_script_prologue=list(settings.prologue) or None,
            interface=settings.interface,
            security=security if security.require_encryption else None,
            worker_extra_args=["--no-dashboard", "--dashboard-address", _LOOPBACK],
            scheduler_options={"dashboard": False, "dashboard_address": _LOOPBACK},
            silence_logs=logging.ERROR,
        )
    except (ValueError, RuntimeError, OSError) as error:
        cause = error.__cause__ or error
        raise InputError(f"compute.slurm: the scheduler cannot start: {str(cause).rstrip('.')}.") from None
    try:
        yield cluster
    finally:
        with suppress(
            AssertionError
        ):  # Dask asserts that every job had started, which a refused one has not.
            cluster.close()


def submit(cluster: Any, settings: SlurmSettings) -> None:
    """Keep `jobs` jobs in the queue, so that one that reaches its wall time is followed by another."""

    async def first_jobs() -> None:
        cluster.scale(jobs=settings.jobs)
        await cluster

    with muted("tornado.application"):
        try:
            cluster.sync(first_jobs)
        except RuntimeError as error:
            cluster.sync(asyncio.sleep, 0.01)  # The event loop reports it a moment later.
            cause = str(error).rpartition("stderr:")[2].strip().rstrip(".")
            raise InputError(f"compute.slurm: sbatch refused the job: {cause}.") from None
    cluster.adapt(minimum_jobs=settings.jobs, maximum_jobs=settings.jobs)
