"""Dynamics that follows collective variables, on one of OpenMM's own platforms, in one long-lived Context.

With stops, the integrator holds a walker where it first touches a region. Force group 0 moves the atoms. The
energy of _REGION_GROUP is the number of the region that the walker is in, or 0. The global variable `region`
keeps the first such number, and `taken` counts the steps made until then. Setting both to 0 lets it go on.

OpenMM's barostats move all the atoms of a variable as one rigid molecule. If those are the lipids of a
bilayer, its area could not change, so the box is then moved from here, between steps.
"""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.errors import UnstableError
from openmm_tss.md.barostats import MembraneBarostat, molecule_of_atom
from openmm_tss.md.cv_engine import CvTracking, Stretch
from openmm_tss.md.engine import Dynamics
from openmm_tss.md.openmm_engine import OpenMMEngine, translated_errors
from openmm_tss.molecules.system.plain import plain
from openmm_tss.variables.forces import region_force, restraint_force, restraint_parameters, ties

_REGION_GROUP = 1
# Variables may join this many molecules to others before that hinders OpenMM's barostat.
_MOST_JOINED = 3
_BOX_STREAM = 4


class CvOpenMMEngine(OpenMMEngine):
    def __init__(
        self,
        system: openmm.System,
        dynamics: Dynamics,
        tracking: CvTracking,
        platform: str,
        properties: Mapping[str, str],
    ) -> None:
        # It is kept even if OpenMM moves the box, so that snapshots hold the same things on every platform.
        self._barostat = MembraneBarostat(system, dynamics) if dynamics.membrane else None
        system, variables, stops = copy.deepcopy(system), tracking.variables, tracking.stops
        shape = (system.getNumParticles(), system.usesPeriodicBoundaryConditions())
        if shape[1]:
            system.addForce(ties(variables))
        for force in system.getForces():
            force.setForceGroup(0)
        force = region_force(variables, stops, *shape) if stops else restraint_force(variables, *shape)
        force.setForceGroup(_REGION_GROUP if stops else 0)
        self._tracking, self._force_index, self._sound = tracking, system.addForce(force), False
        self._moves_box = False
        if self._barostat and dynamics.membrane:
            joined = self._barostat.molecules - (molecule_of_atom(system).max() + 1)
            self._moves_box = dynamics.membrane.shapeless or bool(joined > _MOST_JOINED)
        super().__init__(system, dynamics, platform, properties)

    def restore(self, snapshot: Snapshot, seed: Sequence[int]) -> None:
        if self._sound:
            self._load(snapshot, seed)
        else:
            super().restore(snapshot, seed)
            self._sound = True
        if self._barostat:
            self._barostat.restore(snapshot)
            self._rng = np.random.default_rng([_BOX_STREAM, int(snapshot["steps"]), *seed])

    def save_coordinates(self) -> Snapshot:
        return super().save_coordinates() | (self._barostat.save() if self._barostat else {})

    def restrain(self, centers: Floats, springs: Floats) -> None:
        self.set_parameters(restraint_parameters(centers.tolist(), springs.tolist()))

    def run(self, intervals: int, interval: int) -> Stretch:
        integrator, has_stops = self._integrator, self._tracking.stops is not None
        force = self.context.getSystem().getForce(self._force_index)
        trace: list[tuple[float, ...]] = []
        # A Context that has blown up is not used again.
        self._sound = False
        with translated_errors():
            if has_stops:
                integrator.setGlobalVariableByName("region", 0)
                integrator.setGlobalVariableByName("taken", 0)
            region = 0
            while len(trace) < intervals and not region:
                self._advance(interval)
                trace.append(force.getCollectiveVariableValues(self.context))
                region = round(integrator.getGlobalVariableByName("region")) if has_stops else 0
        if not np.isfinite(trace).all():
            raise UnstableError("a variable is no longer a finite number")
        box = self.configuration()[1]  # Not every platform notices a NaN.
        self._sound = True
        if membrane := self._dynamics.membrane:
            membrane.check_room(box)
        steps = round(integrator.getGlobalVariableByName("taken")) if has_stops else intervals * interval
        return Stretch(np.array(trace), steps, region - 1)

    def coast(self, intervals: int, interval: int) -> Stretch:
        integrator = self._integrator
        retained = integrator.getGlobalVariableByName("retained")
        integrator.setGlobalVariableByName("retained", 1.0)
        try:
            return self.run(intervals, interval)
        finally:
            integrator.setGlobalVariableByName("retained", retained)

    def _advance(self, steps: int) -> None:
        integrator, period = self._integrator, self._dynamics.barostat_interval
        if not (self._barostat and self._moves_box):
            integrator.step(steps)
            return
        while steps:
            until_move = period - self.context.getStepCount() % period
            integrator.step(taken := min(steps, until_move))
            steps -= taken
            is_held = self._tracking.stops is not None and integrator.getGlobalVariableByName("region")
            if taken == until_move and not is_held:
                self._move_box(self._barostat)

    def _move_box(self, barostat: MembraneBarostat) -> None:
        def place(positions: Floats, box: Floats) -> None:
            self.context.setPeriodicBoxVectors(*box.tolist())
            self.context.setPositions(positions)

        def energy() -> float:
            return float(plain(self.context.getState(energy=True, groups={0}).getPotentialEnergy()))

        def energy_at(positions: Floats, box: Floats) -> float:
            place(positions, box)
            return energy()

        positions, box = self.configuration()
        self._fetched = None
        if not barostat.attempt(energy_at, energy(), positions, box, self._rng):
            place(positions, box)

    def _new_barostat(self) -> openmm.Force | None:
        return None if self._moves_box else super()._new_barostat()

    def _new_integrator(self) -> openmm.Integrator:
        if (stops := self._tracking.stops) is None:
            return super()._new_integrator()
        scheme = overdamped_with_stops if self._tracking.overdamped else langevin_with_stops
        return scheme(self._dynamics, stops.interval)


def langevin_with_stops(dynamics: Dynamics, interval: int = 1) -> openmm.CustomIntegrator:
    """The scheme of LangevinMiddleIntegrator. The region is looked at every `interval` steps.

    The global variable `retained` is the share of the velocity that a step's friction leaves.
    """
    integrator = openmm.CustomIntegrator(dynamics.timestep)
    integrator.addGlobalVariable("retained", math.exp(-dynamics.friction * dynamics.timestep))
    kick = f"sqrt({dynamics.thermal_energy!r} * (1 - retained^2) / m) * gaussian"
    integrator.addPerDofVariable("unconstrained", 0)
    with _unless_stopped(integrator, interval):
        integrator.addComputePerDof("v", "v + dt * f0 / m")
        integrator.addConstrainVelocities()
        integrator.addComputePerDof("x", "x + dt / 2 * v")
        integrator.addComputePerDof("v", f"retained * v + {kick}")
        integrator.addComputePerDof("x", "x + dt / 2 * v")
        integrator.addComputePerDof("unconstrained", "x")
        integrator.addConstrainPositions()
        integrator.addComputePerDof("v", "v + (x - unconstrained) / dt")
    return integrator


def overdamped_with_stops(dynamics: Dynamics, interval: int = 1) -> openmm.CustomIntegrator:
    """Euler–Maruyama steps with the diffusion constant kT / (mass × friction), as BrownianIntegrator."""
    mobility = f"(dt / ({dynamics.friction!r} * m))"
    integrator = openmm.CustomIntegrator(dynamics.timestep)
    with _unless_stopped(integrator, interval):
        integrator.addComputePerDof(
            "x", f"x + {mobility} * f0 + sqrt({2 * dynamics.thermal_energy!r} * {mobility}) * gaussian"
        )
        integrator.addConstrainPositions()
    return integrator


@contextmanager
def _unless_stopped(integrator: openmm.CustomIntegrator, interval: int) -> Iterator[None]:
    integrator.setIntegrationForceGroups({0})
    integrator.addGlobalVariable("region", 0)
    integrator.addGlobalVariable("taken", 0)
    integrator.addGlobalVariable("since_look", 0)
    integrator.beginIfBlock("region = 0")
    integrator.addUpdateContextState()
    yield
    integrator.addComputeGlobal("taken", "taken + 1")
    integrator.addComputeGlobal("since_look", f"taken - {interval} * floor((taken + 0.5) / {interval})")
    integrator.beginIfBlock("since_look = 0")
    integrator.addComputeGlobal("region", f"energy{_REGION_GROUP}")
    integrator.endBlock()
    integrator.endBlock()
