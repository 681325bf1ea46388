"""A replica whose rungs are the centres of a restraint, on a worker."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.jobs.ladder.actor import LadderActor
from openmm_tss.jobs.ladder.sampling import Schedule
from openmm_tss.jobs.umbrella_ladder.sampling import OUT_OF_REACH, biases, offsets
from openmm_tss.md.guided import Guidance
from openmm_tss.md.platforms import Backend
from openmm_tss.tss import Order, Report
from openmm_tss.umbrella.grid import Axis
from openmm_tss.variables.definition import Variable
from openmm_tss.workers.numbering import worker_number

# An input outside the range is pulled in by one spacing at a time, with this many steps after each.
_STEPS_PER_PULL, _MOST_PULLS = 250, 200


@dataclass(frozen=True)
class UmbrellaPlan:
    system_xml: str
    variable: Variable
    axis: Axis
    start: float
    """The variable's value in the input."""
    schedule: Schedule
    backend: Backend


class RestrainedReplica:
    seed: Sequence[int]

    def __init__(self, plan: UmbrellaPlan) -> None:
        system, dynamics = openmm.XmlSerializer.deserialize(plan.system_xml), plan.schedule.dynamics
        backend = plan.backend.for_worker(worker_number())
        self.engine = backend.guided_engine(system, dynamics, Guidance([plan.variable]))
        self._plan, self._centers = plan, plan.axis.centers
        self._springs = np.array([plan.axis.window_spring * dynamics.thermal_energy])
        self.values: list[float] = []
        """The variable after each stretch of dynamics, until it is cleared."""

    def advance(self, rung: int, steps: int | None = None) -> None:
        self._rung = rung
        self.engine.restrain(self._centers[rung : rung + 1], self._springs)
        self.values.append(self.engine.run(1, steps or self._plan.schedule.steps_per_move).trace.item())

    def minimize(self, rung: int) -> None:
        axis, center = self._plan.axis, self._centers[rung]
        is_input = not self.engine.save()["steps"]
        gap = float(offsets(axis, self._plan.start, center)) if is_input else 0.0
        pulls = min(math.floor(abs(gap) / axis.spacing), _MOST_PULLS)
        first, *later = center + np.linspace(gap, 0, pulls + 1)
        self.engine.restrain(np.array([first]), self._springs)
        self.engine.minimize()
        for each in later:
            self.engine.restrain(np.array([each]), self._springs)
            self.engine.run(1, _STEPS_PER_PULL)

    def reduced_potentials(self, rungs: Ints) -> Floats:
        energies = biases(self._plan.axis, self.values[-1], self._centers)
        return np.where(energies > energies[self._rung] + OUT_OF_REACH, np.inf, energies)[rungs]

    def save(self) -> Snapshot:
        return self.engine.save()

    def restore(self, snapshot: Snapshot) -> None:
        self.engine.restore(snapshot, self.seed)


class RestrainedActor(LadderActor[RestrainedReplica]):
    def __init__(self, plan: UmbrellaPlan, snapshot: Snapshot, seed: tuple[int, ...]) -> None:
        super().__init__(RestrainedReplica(plan), snapshot, seed)

    def traced_cycle(self, order: Order) -> tuple[Report, list[float]]:
        """A cycle, and the variable in each of its samples."""
        self._replica.values.clear()
        report = self.cycle(order)
        return report, self._replica.values[-len(report.rungs) :]
