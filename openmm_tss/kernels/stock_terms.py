"""Cheap forces that have no kernel, evaluated on OpenMM's Reference platform."""

import copy
from collections.abc import Callable, Mapping, Sequence

import openmm

from openmm_tss.arrays import Floats
from openmm_tss.kernels.reading import plain

# Adds to the forces, given positions and box, and returns its energy.
Bias = Callable[[Floats, Floats, Floats], float]


def reference_context(system: openmm.System) -> openmm.Context:
    return openmm.Context(
        system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatformByName("Reference")
    )


class StockTerms:
    def __init__(self, forces: Sequence[openmm.Force], masses: Sequence[float]) -> None:
        system = openmm.System()
        for mass in masses:
            system.addParticle(mass)
        for force in forces:
            system.addForce(copy.deepcopy(force))
        self._context = reference_context(system)
        self._context.setPositions([(0, 0, 0)] * len(masses))

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        for name in parameters.keys() & self._context.getParameters().keys():
            self._context.setParameter(name, parameters[name])

    def energy(self, box: Floats) -> float:
        self._context.setPeriodicBoxVectors(*box.tolist())
        return float(plain(self._context.getState(energy=True).getPotentialEnergy()))

    def add_forces(self, positions: Floats, box: Floats, forces: Floats) -> float:
        self._context.setPeriodicBoxVectors(*box.tolist())
        self._context.setPositions(positions)
        state = self._context.getState(energy=True, forces=True)
        forces += plain(state.getForces(asNumpy=True))
        return float(plain(state.getPotentialEnergy()))
