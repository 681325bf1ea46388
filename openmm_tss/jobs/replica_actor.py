"""An alchemical replica on a worker, put back on its feet when it blows up."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import openmm

from openmm_tss.alchemy.replica import AlchemicalReplica
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.arrays import Snapshot
from openmm_tss.errors import CalculationError, UnstableError
from openmm_tss.md.engine import Dynamics
from openmm_tss.md.platforms import Backend
from openmm_tss.tss import Order, Report, run_cycle

MAX_ATTEMPTS = 4
# Water models are at most about this much less dense than at room temperature while still liquid.
_BOILED = 1.6
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class ReplicaPlan:
    system_xml: str
    rungs: list[dict[str, float]]
    dynamics: Dynamics
    steps_per_move: int
    backend: Backend
    liquid_volume: float


class ReplicaActor:
    def __init__(self, plan: ReplicaPlan, snapshot: Snapshot, seed: tuple[int, ...]) -> None:
        system = openmm.XmlSerializer.deserialize(plan.system_xml)
        self._seed, self._retries = seed, int(snapshot.get("retries", 0))
        self._liquid_volume = plan.liquid_volume
        self._replica = AlchemicalReplica(
            plan.backend.engine(system, plan.dynamics),
            WindowEnergies(system, plan.rungs),
            plan.rungs,
            plan.steps_per_move,
            plan.dynamics.thermal_energy,
            (*seed, self._retries),
        )
        self._replica.restore(snapshot)

    def minimize(self) -> None:
        self._with_retries(0, lambda: self._replica.minimize(0))

    def equilibrate(self, rung: int, steps: int) -> None:
        self._with_retries(rung, lambda: self._replica.advance(rung, steps))

    def cycle(self, order: Order) -> Report:
        return self._with_retries(order.rung, lambda: run_cycle(self._replica, order))

    def save(self) -> Snapshot:
        return {**self._replica.save(), "retries": np.array(self._retries)}

    def energy_seconds(self) -> float:
        """Time spent on window energies since the last call."""
        seconds, self._replica.energy_seconds = self._replica.energy_seconds, 0.0
        return seconds

    def _with_retries(self, rung: int, work: Callable[[], Outcome]) -> Outcome:
        last_good = self._replica.save()
        if (expansion := last_good["box"].diagonal().prod() / self._liquid_volume) > _BOILED:
            raise CalculationError(
                f"The water has boiled: the box has grown to {expansion:.1f} times its first volume. "
                "Lower the temperature, or raise the pressure with --set pressure=200bar."
            )
        # The old velocities may already be on their way to the same crash.
        del last_good["velocities"]
        for attempt in range(MAX_ATTEMPTS):
            try:
                # While the first estimates are poor, a move can land on a hard rung with water in the core.
                if attempt >= 2:
                    self._replica.minimize(rung)
                return work()
            except UnstableError as error:
                cause = str(error).rstrip(".")
                self._retries += 1
                self._replica.seed = (*self._seed, self._retries)
                self._replica.restore(last_good)
        raise CalculationError(
            f"A replica blew up {MAX_ATTEMPTS} times in a row from the same state ({cause}). Check the "
            "molecule's parameters and coordinates, or start a new run with --set dynamics.timestep=2fs."
        )
