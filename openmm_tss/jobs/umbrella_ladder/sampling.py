"""The ladder of umbrella centres."""

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.jobs.guided.actor import dynamics_of
from openmm_tss.jobs.ladder.sampling import Ladder
from openmm_tss.jobs.umbrella_ladder.protocol import UmbrellaLadderProtocol
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import RungGraph, line_graph
from openmm_tss.umbrella.grid import Axis

# In kT. The sampler is told that a bias is infinite when it is this far above the replica's own. A first
# estimate from so far away would send the replica there, and the jolt could flip a peptide bond.
OUT_OF_REACH = 25.0


def axis_of(stored: StoredCalculation) -> Axis:
    return Axis(**stored.record.facts["axes"][0])


def offsets(axis: Axis, values: Floats | float, centers: Floats | float) -> Floats:
    """Values less centres, by the shorter way round."""
    gaps = np.subtract(values, centers)
    return gaps - axis.period * np.rint(gaps / axis.period) if axis.period else gaps


def biases(axis: Axis, values: Floats | float, centers: Floats) -> Floats:
    """In kT."""
    return axis.window_spring / 2 * offsets(axis, values, centers) ** 2


def open_ladder(protocol: UmbrellaLadderProtocol, stored: StoredCalculation) -> Ladder:
    axis, size = axis_of(stored), protocol.tss.window_size
    assert size is not None
    graph = _ring_graph(axis.windows, size) if _is_ring(axis) else line_graph(axis.windows, size)
    nearest = int(biases(axis, stored.record.facts["starts"][0], axis.centers).argmin())
    return Ladder(protocol, stored, graph, dynamics_of(protocol, stored).pressure, home=nearest)


def farthest_pair(axis: Axis) -> tuple[int, int]:
    """The rungs between which round trips are counted."""
    return 0, axis.windows // 2 if _is_ring(axis) else axis.windows - 1


def _is_ring(axis: Axis) -> bool:
    return axis.is_ring and axis.windows > 2


def _ring_graph(n_rungs: int, window_size: int) -> RungGraph:
    rungs, count = np.arange(n_rungs), n_rungs // window_size
    neighbors = np.column_stack([np.roll(rungs, 1), np.roll(rungs, -1)])[:, None]
    if count < 2:
        return RungGraph([rungs], neighbors)
    tilings = (np.array_split(np.roll(rungs, shift), count) for shift in (0, window_size // 2))
    return RungGraph([window for tiling in tilings for window in tiling], neighbors)
