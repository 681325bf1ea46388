"""Where a run's work is done: on which workers, and with what on them."""

import logging
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from openmm_tss.errors import InputError
from openmm_tss.md.platforms import GPU_PLATFORMS, TINY_SYSTEM, Backend, choose_backend
from openmm_tss.runs.settings import MAX_REPLICAS, ComputeSettings
from openmm_tss.workers.resources import affordable_workers

if TYPE_CHECKING:
    from openmm_tss.workers.cluster import Cluster

logger = logging.getLogger(__name__)

MOST_LOSSES = 5  # Of workers, with nothing committed in between. Then the work itself is what kills them.
_SCHEDULER_TIMEOUT, _QUEUE_TIMEOUT = 600.0, 7 * 86400.0  # s.


@contextmanager
def cluster_of(compute: ComputeSettings) -> Iterator["Cluster | None"]:
    """None for processes on this machine."""
    slurm = None if compute.scheduler else compute.slurm
    if slurm and not shutil.which("sbatch"):
        logger.warning("This machine has no sbatch, so compute.slurm is not used and the work is done here.")
        slurm = None
    if not slurm and compute.scheduler in (None, "local"):
        yield None
        return
    if not all(map(find_spec, ["distributed", *["dask_jobqueue"] * bool(slurm)])):
        raise InputError("A cluster needs Dask. Install it with: pip install 'openmm-tss[cluster]'")
    from openmm_tss.workers.cluster import Cluster, client_of

    default = _QUEUE_TIMEOUT if slurm else _SCHEDULER_TIMEOUT
    timeout = compute.worker_timeout.value if compute.worker_timeout else default
    with ExitStack() as stack:
        scheduler, expected, summon = compute.scheduler, compute.workers, None
        if slurm:
            from openmm_tss.runs.slurm import slurm_cluster, submit

            scheduler = stack.enter_context(slurm_cluster(slurm))
            expected, summon = slurm.jobs * slurm.workers_per_job, partial(submit, scheduler, slurm)
        client = stack.enter_context(client_of(scheduler))
        yield stack.enter_context(Cluster(client, compute.workers or MAX_REPLICAS, timeout, expected, summon))


def may_choose_processor(compute: ComputeSettings) -> bool:
    return compute.platform == "auto" and compute.device is None


def is_tiny(compute: ComputeSettings, facts: Iterable[dict[str, Any]]) -> bool:
    """Whether a GPU, which the user has not asked for, would only slow these calculations down."""
    atoms = [each["atoms"] for each in facts]
    return may_choose_processor(compute) and bool(atoms) and max(atoms) <= TINY_SYSTEM


def backend_for(compute: ComputeSettings, tiny: bool, cluster: "Cluster | None") -> Backend:
    """A cluster's workers are asked themselves, since this machine may have no GPU."""
    wishes = ("CPU" if tiny else compute.platform, compute.kernels, compute.device)
    if cluster is None or wishes[0] in ("CPU", "Reference"):
        return replace(choose_backend(*wishes), threads=compute.threads or 1)
    if not cluster.free():
        logger.info("Waiting for the cluster's first worker.")
        cluster.wait()
    pool = cluster.take(cluster.size)
    try:
        found: list[Backend] = pool.everywhere(choose_backend, *wishes)
    finally:
        cluster.give_back(pool)
    if len(platforms := sorted({backend.platform for backend in found})) > 1:
        raise InputError(
            f"The cluster's workers would run on different platforms ({' and '.join(platforms)}). "
            "Choose one that all of them have with --platform."
        )
    return replace(min(found, key=lambda backend: len(backend.devices)), threads=compute.threads or 1)


def local_capacity(compute: ComputeSettings, backend: Backend) -> int:
    cores = max(affordable_workers() // backend.threads, 1)
    return compute.workers or (len(backend.devices) if backend.platform in GPU_PLATFORMS else cores)


def with_spare_cores(compute: ComputeSettings, backend: Backend, workers: int) -> Backend:
    """Whoever names a number of workers or threads may want the other cores for something else."""
    if compute.workers or compute.threads:
        return backend
    return replace(backend, threads=max(affordable_workers() // workers, 1))
