"""Replicas whose rungs are the centres of a restraint."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints, Snapshot
from openmm_tss.md.cv_engine import CvTracking
from openmm_tss.md.platforms import Backend
from openmm_tss.sampling.cv.actor import dynamics_of, variables_of
from openmm_tss.sampling.cv.settings import CvProtocol
from openmm_tss.sampling.ladder.actor import LadderActor
from openmm_tss.sampling.ladder.calculation import LadderCalculation, Standing
from openmm_tss.sampling.ladder.sampler import Ladder, Schedule
from openmm_tss.sampling.ladder.settings import LadderProtocol
from openmm_tss.sampling.umbrellas.ladder_pmf import OUT_OF_REACH, _is_ring, assess, biases, offsets
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import Order, Report, RungGraph, line_graph
from openmm_tss.umbrella.grid import Axis
from openmm_tss.variables.definition import Variable
from openmm_tss.workers.pool import Pool
from openmm_tss.workers.resources import worker_number

# An input outside the range is pulled in by one spacing at a time, with this many steps after each.
_STEPS_PER_PULL, _MOST_PULLS = 250, 200
_CHECK_TIME = 500.0  # ps.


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
        self.engine = backend.cv_engine(system, dynamics, CvTracking([plan.variable]))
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


class UmbrellaLadderCalculation(LadderCalculation):
    def __init__(self, protocol: LadderProtocol, stored: StoredCalculation) -> None:
        super().__init__(protocol, stored, open_ladder(protocol, stored), _CHECK_TIME)
        self._axis = axis_of(stored)
        self._values: list[list[float]] = []  # For each report since the last commit.

    def checkpoint(self, pool: Pool) -> tuple[Snapshot, Snapshot | None]:
        committed, self._values = super().checkpoint(pool), []
        return committed

    def _actors(
        self, system_xml: str, backend: Backend, start: Snapshot
    ) -> tuple[type[RestrainedActor], UmbrellaPlan]:
        (variable,), (value,) = variables_of(self._opened), self._opened.record.facts["starts"]
        return RestrainedActor, UmbrellaPlan(system_xml, variable, self._axis, value, self._schedule, backend)

    def _run_cycle(self, pool: Pool, orders: list[Order]) -> list[Report]:
        outcomes = pool.call("traced_cycle", [(order,) for order in orders])
        self._values += [values for _, values in outcomes]
        return [report for report, _ in outcomes]

    def _new_columns(self) -> Snapshot:
        return super()._new_columns() | {"value": np.ravel(self._values)}

    def _assess(self, columns: Snapshot) -> Standing:
        _, curve, doubts = assess(self._sampler, self._axis, columns)
        if curve is None:
            return Standing()
        return Standing(not doubts, curve.typical_error, f"typical error {curve.typical_error:.2f} kT")


def axis_of(stored: StoredCalculation) -> Axis:
    return Axis(**stored.record.facts["axes"][0])


def open_ladder(protocol: LadderProtocol, stored: StoredCalculation) -> Ladder:
    axis, size = axis_of(stored), protocol.tss.window_size
    assert size is not None
    graph = _ring_graph(axis.windows, size) if _is_ring(axis) else line_graph(axis.windows, size)
    nearest = int(biases(axis, stored.record.facts["starts"][0], axis.centers).argmin())
    return Ladder(
        protocol, stored, graph, dynamics_of(cast(CvProtocol, protocol), stored).pressure, home=nearest
    )


def _ring_graph(n_rungs: int, window_size: int) -> RungGraph:
    rungs, count = np.arange(n_rungs), n_rungs // window_size
    neighbors = np.column_stack([np.roll(rungs, 1), np.roll(rungs, -1)])[:, None]
    if count < 2:
        return RungGraph([rungs], neighbors)
    tilings = (np.array_split(np.roll(rungs, shift), count) for shift in (0, window_size // 2))
    return RungGraph([window for tiling in tilings for window in tiling], neighbors)
