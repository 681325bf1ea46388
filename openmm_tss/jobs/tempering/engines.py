"""Engines whose thermostat can be moved, at constant volume."""

import openmm

from openmm_tss.md.engine import GAS_CONSTANT, Dynamics
from openmm_tss.md.guided import Guidance
from openmm_tss.md.guided_kernels import GuidedKernelEngine
from openmm_tss.md.platforms import Backend
from openmm_tss.md.stock_engine import StockEngine, translated_errors
from openmm_tss.molecules.plain import number
from openmm_tss.variables.definition import Variable

# The compiled loop for small systems follows a variable. This one costs nothing, and is never restrained.
_BYSTANDER = Variable("x", "projection", "nm", 0.0, [[], [0]], [[], [1.0]], [1.0, 0.0, 0.0])


class TemperedKernelEngine(GuidedKernelEngine):
    def __init__(self, system: openmm.System, dynamics: Dynamics) -> None:
        super().__init__(system, dynamics, Guidance([_BYSTANDER]))
        self.system_forces.bias = None

    def step(self, steps: int) -> None:
        self.run(1, steps)

    def heat(self, temperature: float, velocity_scale: float) -> None:
        self._bath = (*self._bath[:2], GAS_CONSTANT * temperature)
        self._velocities *= velocity_scale

    def potential_energy(self) -> float:
        return self.system_forces.compute(self._positions, self._box, with_energy=True)


class TemperedStockEngine(StockEngine):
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
) -> TemperedKernelEngine | TemperedStockEngine:
    if backend.kernels:
        return TemperedKernelEngine(system, dynamics)
    return TemperedStockEngine(system, dynamics, backend.platform, backend.properties)
