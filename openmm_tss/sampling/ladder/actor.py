"""A replica on a worker, put back on its feet when it blows up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
import openmm

from openmm_tss.alchemy.moves.sweeps import MovePlan, Sweeps
from openmm_tss.alchemy.replica import AlchemicalReplica, Energies, Watcher
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.errors import CalculationError, UnstableError
from openmm_tss.md.engine import Dynamics, without_velocities
from openmm_tss.md.openmm_engine import OpenMMEngine
from openmm_tss.md.platforms import Backend
from openmm_tss.tss import Order, Replica, Report, run_cycle
from openmm_tss.workers.resources import worker_number

MAX_ATTEMPTS = 4
Outcome = TypeVar("Outcome")
# Water models are at most about this much less dense than at room temperature while still liquid.
_BOILED = 1.6


class MolecularReplica(Replica, Protocol):
    seed: Sequence[int]
    """Of the random stream that the next `restore` begins."""

    @property
    def engine(self) -> object: ...

    def advance(self, rung: int, steps: int | None = None) -> None:
        """By default, the steps between two rung moves."""

    def minimize(self, rung: int) -> None: ...


Kind = TypeVar("Kind", bound=MolecularReplica)


class LadderActor(Generic[Kind]):
    def __init__(self, replica: Kind, snapshot: Snapshot, seed: tuple[int, ...]) -> None:
        self._replica, self._seed, self._retries = replica, seed, int(snapshot.get("retries", 0))
        self._restore(snapshot)

    def minimize(self, rung: int = 0) -> None:
        self._with_retries(rung, lambda: self._replica.minimize(rung))

    def equilibrate(self, rung: int, steps: int) -> None:
        self._with_retries(rung, lambda: self._replica.advance(rung, steps))

    def cycle(self, order: Order) -> Report:
        return self._with_retries(order.rung, lambda: run_cycle(self._replica, order))

    def save(self) -> Snapshot:
        return {**self._replica.save(), "retries": np.array(self._retries)}

    def _restore(self, snapshot: Snapshot) -> None:
        self._replica.seed = (*self._seed, self._retries)
        self._replica.restore(snapshot)

    def _last_good(self) -> Snapshot:
        """Without velocities, which may already be on their way to a crash. A GPU need not send them."""
        if isinstance(engine := self._replica.engine, OpenMMEngine):
            return engine.save_coordinates()
        return without_velocities(self._replica.save())

    def _with_retries(self, rung: int, work: Callable[[], Outcome]) -> Outcome:
        last_good = self._last_good()
        for attempt in range(MAX_ATTEMPTS):
            try:
                # While the first estimates are poor, a move can land on a hard rung with water in the core.
                if attempt >= 2:
                    self._replica.minimize(rung)
                return work()
            except UnstableError as error:
                cause = str(error).rstrip(".")
                self._retries += 1
                self._restore(last_good)
        raise CalculationError(
            f"A replica blew up {MAX_ATTEMPTS} times in a row from the same state ({cause}). Check the "
            "molecule's parameters and coordinates, or start a new run with a shorter dynamics.timestep."
        )


@dataclass(frozen=True)
class ReplicaPlan:
    system_xml: str
    rungs: list[dict[str, float]]
    dynamics: Dynamics
    steps_per_move: int
    backend: Backend
    liquid_volume: float
    energies: Callable[[openmm.System, list[dict[str, float]]], Energies] = WindowEnergies
    watchers: Sequence[Watcher] = ()
    slow_watchers: Sequence[Watcher] = ()
    """They look once in a cycle, at its end, and all its samples get what they saw."""
    moves: MovePlan | None = None


class ReplicaActor(LadderActor[AlchemicalReplica]):
    def __init__(self, plan: ReplicaPlan, snapshot: Snapshot, seed: tuple[int, ...]) -> None:
        system = openmm.XmlSerializer.deserialize(plan.system_xml)
        self._liquid_volume, self._slow_watchers = plan.liquid_volume, plan.slow_watchers
        replica = AlchemicalReplica(
            plan.backend.for_worker(worker_number()).engine(system, plan.dynamics),
            plan.energies(system, plan.rungs),
            plan.rungs,
            plan.steps_per_move,
            plan.dynamics.thermal_energy,
            seed,
            plan.watchers,
            plan.moves and Sweeps(plan.moves, plan.dynamics),
        )
        super().__init__(replica, snapshot, seed)

    def recorded_cycle(self, order: Order) -> tuple[Report, Floats, Floats]:
        """A cycle, and `whole_path` for its last configuration at the rung that produced it."""
        report = self.cycle(order)
        return report, *self._replica.whole_path(report.rungs[-1])

    def sightings(self, moves: int) -> Snapshot:
        """The columns of the last cycle, which had so many moves."""
        kept = self._replica.sightings
        rows = [kept.pop() for _ in range(moves)][::-1]
        for watcher in self._slow_watchers:
            seen = watcher(*self._replica.engine.configuration())
            rows = [row | seen for row in rows]
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def energy_seconds(self) -> float:
        """Time spent on window energies since the last call."""
        seconds, self._replica.energy_seconds = self._replica.energy_seconds, 0.0
        return seconds

    def _last_good(self) -> Snapshot:
        state = super()._last_good()
        if (expansion := state["box"].diagonal().prod() / self._liquid_volume) > _BOILED:
            raise CalculationError(
                f"The solvent has boiled: the box has grown to {expansion:.1f} times its first volume. "
                "Lower the temperature, or raise the pressure with --set pressure=200bar."
            )
        return state
