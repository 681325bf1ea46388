"""The state of a hydration calculation's sampler, and how it is laid out in the store."""

import math
from dataclasses import dataclass, fields

import numpy as np

from openmm_tss.arrays import Snapshot
from openmm_tss.jobs.checkpoints import part_of
from openmm_tss.jobs.hydration.protocol import HydrationProtocol
from openmm_tss.md.engine import Dynamics
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import Analysis, Coordinator, Samples, TssOptions, analyze, line_graph

# The first rung is the molecule in water and the last is the molecule in vacuum.
GAS_TO_WATER = (-1, 0)


@dataclass(frozen=True)
class Schedule:
    dynamics: Dynamics
    replicas: int
    steps_per_move: int
    steps_per_cycle: int  # Summed over replicas.
    equilibration_steps: int

    @classmethod
    def of(cls, protocol: HydrationProtocol) -> "Schedule":
        settings, tss = protocol.dynamics, protocol.tss
        assert tss.replicas is not None
        timestep = settings.timestep.value
        per_move = round(tss.move_interval.value / timestep)
        dynamics = Dynamics(
            protocol.temperature.value,
            timestep,
            settings.friction.value,
            protocol.pressure.value,
            settings.barostat_interval,
        )
        per_cycle = per_move * tss.moves_per_update * tss.replicas
        return cls(
            dynamics, tss.replicas, per_move, per_cycle, round(settings.equilibration.value / timestep)
        )

    def time_of(self, cycles: int) -> float:
        return cycles * self.steps_per_cycle * self.dynamics.timestep

    def cycles_for(self, time: float) -> int:
        return math.ceil(time / self.time_of(1) - 1e-9)


def start_rungs(rungs: int, replicas: int) -> list[int]:
    """Spread along the whole path, so that a barrier shows as a disagreement and is not just missed."""
    return [round(position) for position in np.linspace(0, rungs - 1, replicas)]


def open_coordinator(protocol: HydrationProtocol, stored: StoredCalculation) -> Coordinator:
    tss, rungs = protocol.tss, len(stored.record.facts["rungs"])
    assert tss.replicas is not None
    options = TssOptions(**tss.model_dump(exclude={"replicas", "move_interval", "window_size"}))
    graph = line_graph(rungs, tss.window_size)
    coordinator = Coordinator(graph, options, start_rungs(rungs, tss.replicas), stored.record.facts["seed"])
    if stored.checkpoint is not None:
        coordinator.restore(part_of(stored.checkpoint, "tss"))
    return coordinator


def analyze_samples(coordinator: Coordinator, stored: StoredCalculation, *uncommitted: Samples) -> Analysis:
    chunks = [Samples(**columns) for columns in stored.sample_chunks()]
    return analyze(coordinator, Samples.concatenate([*chunks, *uncommitted]), GAS_TO_WATER)


def columns_of(samples: Samples) -> Snapshot:
    return {column.name: getattr(samples, column.name) for column in fields(samples)}
