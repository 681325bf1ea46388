"""Dynamics that follows collective variables, on one of OpenMM's own platforms, in one long-lived Context.

With stops, the integrator holds a walker where it first touches a region. Force group 0 moves the atoms. The
energy of _REGION_GROUP is the number of the region that the walker is in, or 0. The global variable `region`
keeps the first such number, and `taken` counts the steps made until then. Setting both to 0 lets it go on.
"""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.errors import UnstableError
from openmm_tss.md.cv_engine import CvTracking, Stretch
from openmm_tss.md.engine import Dynamics
from openmm_tss.md.openmm_engine import OpenMMEngine, translated_errors
from openmm_tss.variables.forces import region_force, restraint_force, restraint_parameters, ties

_REGION_GROUP = 1


class CvOpenMMEngine(OpenMMEngine):
    def __init__(
        self,
        system: openmm.System,
        dynamics: Dynamics,
        tracking: CvTracking,
        platform: str,
        properties: Mapping[str, str],
    ) -> None:
        system, variables, stops = copy.deepcopy(system), tracking.variables, tracking.stops
        shape = (system.getNumParticles(), system.usesPeriodicBoundaryConditions())
        if shape[1]:
            system.addForce(ties(variables))
        for force in system.getForces():
            force.setForceGroup(0)
        force = region_force(variables, stops, *shape) if stops else restraint_force(variables, *shape)
        force.setForceGroup(_REGION_GROUP if stops else 0)
        self._tracking, self._force_index, self._sound = tracking, system.addForce(force), False
        super().__init__(system, dynamics, platform, properties)

    def restore(self, snapshot: Snapshot, seed: Sequence[int]) -> None:
        if self._sound:
            self._load(snapshot, seed)
        else:
            super().restore(snapshot, seed)
            self._sound = True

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
                integrator.step(interval)
                trace.append(force.getCollectiveVariableValues(self.context))
                region = round(integrator.getGlobalVariableByName("region")) if has_stops else 0
        if not np.isfinite(trace).all():
            raise UnstableError("a variable is no longer a finite number")
        self.configuration()  # Not every platform notices a NaN.
        self._sound = True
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
