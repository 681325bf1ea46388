"""Guided dynamics on one of OpenMM's own platforms, in one long-lived Context."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.errors import UnstableError
from openmm_tss.md.engine import Dynamics
from openmm_tss.md.guided import Guidance, Stretch
from openmm_tss.md.holding import REGION_GROUP, holding_langevin, holding_overdamped
from openmm_tss.md.stock_engine import StockEngine, translated_errors
from openmm_tss.variables.stock import region_force, restraint_force, restraint_parameters, ties


class GuidedStockEngine(StockEngine):
    def __init__(
        self,
        system: openmm.System,
        dynamics: Dynamics,
        guidance: Guidance,
        platform: str,
        properties: Mapping[str, str],
    ) -> None:
        system, variables, stops = copy.deepcopy(system), guidance.variables, guidance.stops
        shape = (system.getNumParticles(), system.usesPeriodicBoundaryConditions())
        if shape[1]:
            system.addForce(ties(variables))
        for force in system.getForces():
            force.setForceGroup(0)
        force = region_force(variables, stops, *shape) if stops else restraint_force(variables, *shape)
        force.setForceGroup(REGION_GROUP if stops else 0)
        self._guidance, self._force_index, self._sound = guidance, system.addForce(force), False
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
        integrator, holding = self._integrator, self._guidance.stops is not None
        force = self.context.getSystem().getForce(self._force_index)
        trace: list[tuple[float, ...]] = []
        # A Context that has blown up is not used again.
        self._sound = False
        with translated_errors():
            if holding:
                integrator.setGlobalVariableByName("region", 0)
                integrator.setGlobalVariableByName("taken", 0)
            region = 0
            while len(trace) < intervals and not region:
                integrator.step(interval)
                trace.append(force.getCollectiveVariableValues(self.context))
                region = round(integrator.getGlobalVariableByName("region")) if holding else 0
        if not np.isfinite(trace).all():
            raise UnstableError("a variable is no longer a finite number")
        self.configuration()  # Not every platform notices a NaN.
        self._sound = True
        steps = round(integrator.getGlobalVariableByName("taken")) if holding else intervals * interval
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
        if (stops := self._guidance.stops) is None:
            return super()._new_integrator()
        scheme = holding_overdamped if self._guidance.overdamped else holding_langevin
        return scheme(self._dynamics, stops.interval)
