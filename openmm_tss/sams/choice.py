"""TSS or SAMS, according to the options given."""

from collections.abc import Sequence

from openmm_tss.sams.coordinator import SamsCoordinator
from openmm_tss.sams.options import SamsOptions
from openmm_tss.tss import Coordinator, RungGraph, Sampler, TssOptions


def make_coordinator(
    graph: RungGraph,
    options: TssOptions | SamsOptions,
    start_rungs: Sequence[int],
    seed: int,
    n_observables: int = 0,
) -> Sampler:
    if isinstance(options, SamsOptions):
        return SamsCoordinator(graph, options, start_rungs, seed, n_observables)
    return Coordinator(graph, options, start_rungs, seed, n_observables)
