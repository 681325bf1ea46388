"""One long-lived engine on a worker, which takes up any state that it is handed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import openmm

from openmm_tss.arrays import Snapshot
from openmm_tss.errors import CalculationError, UnstableError
from openmm_tss.md.cv_engine import CvTracking
from openmm_tss.md.engine import Dynamics, without_velocities
from openmm_tss.md.platforms import Backend
from openmm_tss.molecules.system.pressure import membrane_of
from openmm_tss.runs.stored_system import checked_system_xml, stored_system_xml
from openmm_tss.sampling.cv.settings import CvProtocol
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.variables.definition import Variable
from openmm_tss.workers.resources import worker_number

MAX_ATTEMPTS = 4
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class ActorPlan:
    system_xml: str
    dynamics: Dynamics
    tracking: CvTracking
    backend: Backend
    seed: int

    @classmethod
    def of(
        cls, protocol: CvProtocol, stored: StoredCalculation, tracking: CvTracking, backend: Backend
    ) -> "ActorPlan":
        system_xml = stored_system_xml(stored)
        backend = backend.for_system(openmm.XmlSerializer.deserialize(system_xml))
        plan = cls(system_xml, dynamics_of(protocol, stored), tracking, backend, stored.record.facts["seed"])
        return plan.with_tracking(tracking)

    def with_tracking(self, tracking: CvTracking) -> "ActorPlan":
        backend = self.backend
        if tracking.overdamped and backend.kernels:
            system = openmm.XmlSerializer.deserialize(self.system_xml)
            backend = backend.without_kernels(system, "its dynamics are overdamped")
        return replace(self, tracking=tracking, backend=backend)


def dynamics_of(protocol: CvProtocol, stored: StoredCalculation) -> Dynamics:
    settings, in_water = protocol.dynamics, stored.record.facts["solvent"] == "water"
    # The solvent of a coarse-grained bilayer is not known as water.
    membrane = membrane_of(stored.record.facts) if protocol.pressure else None
    pressure = protocol.pressure.value if protocol.pressure and (in_water or membrane) else None
    return Dynamics(
        protocol.temperature.value,
        settings.timestep.value,
        settings.friction.value,
        pressure,
        settings.barostat_interval,
        membrane,
    )


def variables_of(stored: StoredCalculation) -> list[Variable]:
    def checked(force_xml: str) -> str:
        return force_xml and checked_system_xml(force_xml.encode(), Path(stored.directory))

    facts = stored.record.facts["variables"]
    return [Variable(**{**each, "force_xml": checked(each["force_xml"])}) for each in facts]


def steps_per_piece(stored: StoredCalculation) -> int:
    """About a second on one core. It depends on the size alone, so that any machine cuts a run alike."""
    atoms = stored.record.facts["atoms"]
    return max(500, min(10**5, 10**6 // atoms if stored.record.facts["periodic"] else 5 * 10**7 // atoms**2))


class CvActor:
    def __init__(self, plan: ActorPlan) -> None:
        system = openmm.XmlSerializer.deserialize(plan.system_xml)
        backend = plan.backend.for_worker(worker_number())
        self.engine, self.seed = backend.cv_engine(system, plan.dynamics, plan.tracking), plan.seed
        self._slack = np.zeros(len(plan.tracking.variables))

    def attempt(
        self, state: Snapshot, stream: tuple[int, ...], work: Callable[[], Outcome]
    ) -> tuple[Snapshot, Outcome, int]:
        """Work from a state, again if it blows up. Returns the new state, the outcome and the retries.

        `stream` must differ between copies of one state. One that has taken no step is minimised first.
        """
        is_new = not state["steps"]
        for retries in range(MAX_ATTEMPTS):
            try:
                self.engine.restore(state, (self.seed, retries, *stream))
                if is_new:
                    self.engine.restrain(self._slack, self._slack)
                    self.engine.minimize()
                outcome = work()
                return self.engine.save(), outcome, retries
            except UnstableError as error:
                cause = str(error).rstrip(".")
                if retries:  # The old velocities may lead to the same crash whatever the noise.
                    state = without_velocities(state)
        raise CalculationError(
            f"The simulation blew up {MAX_ATTEMPTS} times in a row from the same state ({cause}). Check the "
            "structure and the ranges of the variables, or start a new run with a shorter dynamics.timestep."
        )
