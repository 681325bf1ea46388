"""The 12-6 coefficients of a CustomNonbondedForce, measured so that any way of writing it works."""

import copy

import numpy as np
import openmm
from openmm import unit

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError

# The first two distances give the coefficients; the others test the form, from overlap to the tail.
_DISTANCES = np.array([0.25, 0.6, 0.08, 0.17, 0.33, 0.45, 0.85, 1.3])
_TOLERANCE = 1e-8


def probe_coefficients(force: openmm.CustomNonbondedForce, parameters: Floats) -> tuple[Floats, Floats]:
    """C12 and C6 for every pair of rows of per-particle `parameters`."""
    with np.errstate(all="ignore"):
        pushes, energies = _measure(force, parameters)
        repulsion, attraction = 12 / _DISTANCES**13, -6 / _DISTANCES**7
        inverse = np.linalg.inv(np.stack([repulsion[:2], attraction[:2]], axis=1))
        c12, c6 = np.einsum("cd,dij->cij", inverse, pushes[:2])
        terms = np.stack([np.multiply.outer(repulsion, c12), np.multiply.outer(attraction, c6)])
        powers = np.stack([np.outer(_DISTANCES**-12, c12.sum(1)), -np.outer(_DISTANCES**-6, c6.sum(1))])
        symmetric = _adds_up(terms, pushes.transpose(0, 2, 1))
        if not (symmetric and _adds_up(terms, pushes) and _adds_up(powers, energies)):
            raise InputError(
                f"the CustomNonbondedForce '{force.getEnergyFunction()}' is not a 12-6 Lennard-Jones "
                "potential. Other forms, such as 12-6-4 and Buckingham, are not supported."
            )
    # A coefficient that is zero comes out of the solve as rounding noise of the other.
    negligible = np.abs(terms[:, 0]) < 1e-11 * np.abs(terms[:, 0]).sum(axis=0)
    c12[negligible[0]], c6[negligible[1]] = 0.0, 0.0
    return (c12 + c12.T) / 2, (c6 + c6.T) / 2


def _adds_up(terms: Floats, total: Floats) -> bool:
    return bool(np.all(np.abs(terms.sum(axis=0) - total) <= _TOLERANCE * np.abs(terms).sum(axis=0)))


def _measure(force: openmm.CustomNonbondedForce, parameters: Floats) -> tuple[Floats, Floats]:
    """The force on each type [distance, centre, type] from one centre particle, and the total energy."""
    count = len(parameters)
    probe = _without_particles(force)
    system = openmm.System()
    for row in (parameters[0], *parameters):
        system.addParticle(1.0)
        probe.addParticle(row.tolist())
    probe.addInteractionGroup([0], list(range(1, count + 1)))
    system.addForce(probe)
    pushes, energies = np.empty((len(_DISTANCES), count, count)), np.empty((len(_DISTANCES), count))
    positions = np.zeros((count + 1, 3))
    try:
        context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
        for centre, row in enumerate(parameters):
            probe.setParticleParameters(0, row.tolist())
            probe.updateParametersInContext(context)
            for step, distance in enumerate(_DISTANCES):
                positions[1:, 0] = distance
                context.setPositions(positions)
                state = context.getState(energy=True, forces=True)
                forces = state.getForces(asNumpy=True).value_in_unit_system(unit.md_unit_system)
                pushes[step, centre] = forces[1:, 0]
                energies[step, centre] = state.getPotentialEnergy().value_in_unit(unit.kilojoule_per_mole)
    except openmm.OpenMMException as error:
        raise InputError(f"the CustomNonbondedForce cannot be evaluated: {error}.") from None
    return pushes, energies


def _without_particles(force: openmm.CustomNonbondedForce) -> openmm.CustomNonbondedForce:
    empty = openmm.CustomNonbondedForce(force.getEnergyFunction())
    for i in range(force.getNumPerParticleParameters()):
        empty.addPerParticleParameter(force.getPerParticleParameterName(i))
    for i in range(force.getNumGlobalParameters()):
        empty.addGlobalParameter(force.getGlobalParameterName(i), force.getGlobalParameterDefaultValue(i))
    for i in range(force.getNumComputedValues()):
        empty.addComputedValue(*force.getComputedValueParameters(i))
    for i in range(force.getNumTabulatedFunctions()):
        function = copy.deepcopy(force.getTabulatedFunction(i))
        empty.addTabulatedFunction(force.getTabulatedFunctionName(i), function)
    return empty
