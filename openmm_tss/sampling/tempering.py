"""Simulated tempering: replicas whose rungs are temperatures, at constant volume."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.md.cv_engine import CvTracking
from openmm_tss.md.cv_kernels import CvKernelEngine
from openmm_tss.md.engine import GAS_CONSTANT, Dynamics
from openmm_tss.md.openmm_engine import OpenMMEngine, translated_errors
from openmm_tss.md.platforms import Backend
from openmm_tss.molecules.system.plain import number
from openmm_tss.sampling.ladder.actor import LadderActor
from openmm_tss.sampling.ladder.calculation import LadderCalculation, Standing
from openmm_tss.sampling.ladder.sampler import Ladder, Schedule, samples_in
from openmm_tss.sampling.ladder.settings import LadderProtocol
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import analyze, line_graph
from openmm_tss.variables.definition import Variable
from openmm_tss.workers.resources import worker_number

# The compiled loop for small systems follows a variable. This one costs nothing, and is never restrained.
_BYSTANDER = Variable("x", "projection", "nm", 0.0, [[], [0]], [[], [1.0]], [1.0, 0.0, 0.0])
_CHECK_TIME = 500.0  # ps.


class TemperedKernelEngine(CvKernelEngine):
    def __init__(self, system: openmm.System, dynamics: Dynamics) -> None:
        super().__init__(system, dynamics, CvTracking([_BYSTANDER]))
        self.system_forces.bias = None

    def step(self, steps: int) -> None:
        self.run(1, steps)

    def heat(self, temperature: float, velocity_scale: float) -> None:
        self._bath = (*self._bath[:2], GAS_CONSTANT * temperature)
        self._velocities *= velocity_scale

    def potential_energy(self) -> float:
        return self.system_forces.compute(self._positions, self._box, with_energy=True)


class TemperedOpenMMEngine(OpenMMEngine):
    def heat(self, temperature: float, velocity_scale: float) -> None:
        self._integrator.setTemperature(temperature)
        if velocity_scale != 1:
            velocities = self.context.getState(velocities=True).getVelocities(asNumpy=True)
            self.context.setVelocities(velocities * velocity_scale)

    def potential_energy(self) -> float:
        with translated_errors():
            return number(self.context.getState(energy=True).getPotentialEnergy())


def tempered_engine(
    backend: Backend, system: openmm.System, dynamics: Dynamics
) -> TemperedKernelEngine | TemperedOpenMMEngine:
    if backend.kernels:
        return TemperedKernelEngine(system, dynamics)
    return TemperedOpenMMEngine(system, dynamics, backend.platform, backend.properties)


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


def open_ladder(protocol: LadderProtocol, stored: StoredCalculation) -> Ladder:
    graph = line_graph(len(stored.record.facts["temperatures"]), protocol.tss.window_size)
    return Ladder(protocol, stored, graph, pressure=None, n_observables=1)


class TemperingCalculation(LadderCalculation):
    def __init__(self, protocol: LadderProtocol, stored: StoredCalculation) -> None:
        super().__init__(protocol, stored, open_ladder(protocol, stored), _CHECK_TIME)

    def _actors(
        self, system_xml: str, backend: Backend, start: Snapshot
    ) -> tuple[type[TemperingActor], TemperingPlan]:
        temperatures = np.array(self._opened.record.facts["temperatures"])
        return TemperingActor, TemperingPlan(system_xml, temperatures, self._schedule, backend)

    def _assess(self, columns: Snapshot) -> Standing:
        analysis = analyze(self._sampler, samples_in(columns))
        if analysis.headline is None:
            return Standing()
        value, error = analysis.headline
        return Standing(analysis.converged, error, f"{value:.3f} ± {error:.3f} kT")
