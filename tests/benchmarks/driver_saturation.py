"""What the driver costs in a TSS cycle, with a stand-in for MD that only waits.

The driver, sampler, store and analysis are the real ones, on methane's ladder and with its snapshots. A few
workers host all the replicas, so the cost of one more worker's messages is measured apart and added.
"""

import argparse
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from openmm_tss.runs.job import JobSetup

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.molecular import METHANE
from support.waiting import WaitingActor

from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.jobs.hydration import preparation
from openmm_tss.md.platforms import choose_backend
from openmm_tss.runs.driver import Driver
from openmm_tss.runs.placement import cluster_of
from openmm_tss.runs.settings import ComputeSettings
from openmm_tss.runs.signals import StopRequest
from openmm_tss.sampling.ladder.calculation import LadderCalculation
from openmm_tss.settings.yaml_reader import Document
from openmm_tss.store.writer import RunWriter
from openmm_tss.workers.pool import Pool

WORKERS, WAIT = 4, 0.05  # A cycle of 100 steps takes about as long on a GPU.
LEAST_EFFICIENCY_AT_32 = 0.8


class Waiting(preparation.DecouplingCalculation):
    _run_cycle, seconds = LadderCalculation._run_cycle, LadderCalculation.seconds
    checkpoint = LadderCalculation.checkpoint

    def _actors(self, system_xml, backend, start):
        return WaitingActor, (WAIT, WORKERS)


def cycle_costs(pool, replicas, seconds, directory):
    """The wall time and this process's CPU time of a cycle, commits and estimates included."""
    settings = {
        "job": "hydration",
        "molecules": METHANE,
        "time": "1 us",
        "seed": 1,
        "tss": {"replicas": replicas},
    }
    settings |= {"dynamics": {"equilibration": "0 ps"}, "compute": {"commit_interval": f"{seconds} s"}}
    protocol, marks = protocol_from(Document(settings, "benchmark")).resolved(1), []

    def note(progress):
        if progress.simulated:
            marks.append((time.perf_counter(), time.process_time()))

    def is_over(progress):
        return bool(marks) and time.perf_counter() - marks[0][0] > seconds

    with (
        RunWriter.create(
            directory, protocol.model_dump(mode="json"), {}, preparation.prepare(protocol)
        ) as writer,
        patch.object(preparation, "SETUP", JobSetup(preparation.prepare, Waiting)),
    ):
        Driver(writer, pool, choose_backend("CPU"), StopRequest(), note).run(protocol, is_over)
    return [(last - first) / (len(marks) - 1) for first, last in zip(marks[0], marks[-1], strict=True)]


def message_cost(pool, calls=200):
    pool.create(WaitingActor, [((0, 0), {}, (0, 0))] * pool.size)
    began = time.process_time()
    for _ in range(calls):
        pool.call("minimize", [(0,)] * pool.size)
    return (time.process_time() - began) / calls / pool.size


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--dask", action="store_true")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if arguments.dask:
            from support.dask_cluster import LoopbackCluster

            file = stack.enter_context(LoopbackCluster(scratch, WORKERS)).wait().file
            cluster = stack.enter_context(cluster_of(ComputeSettings(scheduler=str(file))))
            pool = cluster.take(cluster.free())
        else:
            pool = stack.enter_context(Pool(WORKERS))
        message, efficiencies = message_cost(pool), {}
        print(f"messages: {1000 * message:.2f} ms of the driver's CPU for each worker")
        cycle_costs(pool, 32, 1, scratch / "warming")
        for replicas in (32, 256):
            wall, cpu = cycle_costs(pool, replicas, arguments.seconds, scratch / str(replicas))
            efficiencies[replicas], spread = WAIT / wall, cpu + (replicas - WORKERS) * message
            print(
                f"{replicas} replicas: a cycle is {1000 * wall:.1f} ms for {1000 * WAIT:g} ms of waiting, "
                f"and {1000 * cpu:.1f} ms of the driver's CPU; {1000 * spread:.1f} ms with a worker each"
            )
    print(f"With a worker each, the driver's share equals the waiting at {256 * WAIT / spread:.0f} replicas.")
    return 0 if efficiencies[32] >= LEAST_EFFICIENCY_AT_32 else 1


if __name__ == "__main__":
    sys.exit(main())
