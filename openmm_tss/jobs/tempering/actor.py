"""A replica whose rungs are temperatures, on a worker."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.jobs.ladder.actor import LadderActor
from openmm_tss.jobs.ladder.sampling import Schedule
from openmm_tss.jobs.tempering.engines import tempered_engine
from openmm_tss.md.engine import GAS_CONSTANT
from openmm_tss.md.platforms import Backend
from openmm_tss.workers.numbering import worker_number


@dataclass(frozen=True)
class TemperingPlan:
    system_xml: str
    temperatures: Floats
    schedule: Schedule
    backend: Backend


class TemperedReplica:
    seed: Sequence[int]
    _temperature: float  # That of the present velocities.

    def __init__(self, plan: TemperingPlan) -> None:
        system, self._plan = openmm.XmlSerializer.deserialize(plan.system_xml), plan
        self.engine = tempered_engine(
            plan.backend.for_worker(worker_number()), system, plan.schedule.dynamics
        )

    def advance(self, rung: int, steps: int | None = None) -> None:
        """Velocities are scaled with the temperature, so the kinetic energy has no say in a move."""
        temperature = self._plan.temperatures.item(rung)
        self.engine.heat(temperature, math.sqrt(temperature / self._temperature))
        self._temperature = temperature
        self.engine.step(self._plan.schedule.steps_per_move if steps is None else steps)

    def minimize(self, rung: int) -> None:
        self.engine.minimize()

    def reduced_potentials(self, rungs: Ints) -> Floats:
        self._energy = self.engine.potential_energy()
        return self._energy / (GAS_CONSTANT * self._plan.temperatures[rungs])

    def observables(self, rungs: Ints) -> list[float]:
        """The potential energy in kJ/mol, where the reduced potentials were last taken."""
        return [self._energy]

    def save(self) -> Snapshot:
        return {**self.engine.save(), "temperature": np.array(self._temperature)}

    def restore(self, snapshot: Snapshot) -> None:
        self.engine.restore(snapshot, self.seed)
        # An engine draws missing velocities at the temperature that it was made for.
        lowest = self._plan.schedule.dynamics.temperature
        self._temperature = float(snapshot["temperature"]) if "velocities" in snapshot else lowest


class TemperingActor(LadderActor[TemperedReplica]):
    def __init__(self, plan: TemperingPlan, snapshot: Snapshot, seed: tuple[int, ...]) -> None:
        super().__init__(TemperedReplica(plan), snapshot, seed)
