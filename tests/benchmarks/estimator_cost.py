"""What a cycle costs the coordinator, in orders and update, for 400 rungs in 58 windows with 32 replicas."""

import argparse
import sys
import time

import numpy as np

from openmm_tss.models import HarmonicStates
from openmm_tss.sams import SamsOptions, make_coordinator
from openmm_tss.tss import TssOptions, run_cycle, star_graph

EDGES, RUNGS_PER_EDGE, REPLICAS, CYCLES = 8, 50, 32, 2000
MOST_SECONDS = 2e-3


def cycle_seconds(graph, options):
    """From the start, when the estimates are poorest, but without the first few cycles, which compile."""
    edge, step = np.divmod(np.arange(graph.n_rungs), RUNGS_PER_EDGE)
    angle = 2 * np.pi * edge / EDGES
    centers = 0.1 * step[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    replicas = [
        HarmonicStates(centers, 1.0, np.random.default_rng(index), 0.1 * step * (edge - 2), 0.3)
        for index in range(REPLICAS)
    ]
    coordinator = make_coordinator(graph, options, [0] * REPLICAS, seed=1)
    seconds = []
    for _ in range(CYCLES):
        began = time.process_time()
        orders = coordinator.orders()
        ordered = time.process_time()
        reports = [run_cycle(*job) for job in zip(replicas, orders, strict=True)]
        reported = time.process_time()
        coordinator.update(reports)
        seconds.append(ordered - began + time.process_time() - reported)
    return np.array(seconds[3:])


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    graph = star_graph(EDGES, RUNGS_PER_EDGE, 10)
    print(f"{graph.n_rungs} rungs, {graph.n_windows} windows, {REPLICAS} replicas; processor time per cycle")
    means = []
    for name, options in (("TSS", TssOptions()), ("SAMS", SamsOptions())):
        seconds = cycle_seconds(graph, options)
        means.append(seconds.mean())
        print(f"{name:4} mean {1e3 * means[-1]:.2f} ms, 99% under {1e3 * np.quantile(seconds, 0.99):.2f} ms")
    sys.exit(0 if max(means) < MOST_SECONDS else 1)


if __name__ == "__main__":
    main()
