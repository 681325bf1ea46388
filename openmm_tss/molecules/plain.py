"""OpenMM's quantities as plain numbers in nm, dalton, e and kJ/mol."""

from typing import Any

import numpy as np
import openmm
from openmm import unit

from openmm_tss.arrays import Floats


def number(quantity: Any) -> float:
    """A value returned by a System or a Force.

    These are always in OpenMM's own units, and converting them costs 20 times the call itself.
    """
    return float(quantity._value)


def nanometres(quantity: Any) -> Floats:
    return np.array(quantity.value_in_unit(unit.nanometer), dtype=np.float64)


def as_quantity(positions: Floats) -> Any:
    return unit.Quantity([openmm.Vec3(*row) for row in positions.tolist()], unit.nanometer)


def masses_of(system: openmm.System) -> Floats:
    return np.array([number(system.getParticleMass(i)) for i in range(system.getNumParticles())])


def particle_parameters(nonbonded: openmm.NonbondedForce) -> Floats:
    """One row of charge, sigma and epsilon per particle."""
    rows = (nonbonded.getParticleParameters(i) for i in range(nonbonded.getNumParticles()))
    return np.array([[number(value) for value in row] for row in rows]).reshape(-1, 3)


def exception_pairs(nonbonded: openmm.NonbondedForce) -> list[tuple[int, int]]:
    rows = (nonbonded.getExceptionParameters(i) for i in range(nonbonded.getNumExceptions()))
    return [ordered(row[0], row[1]) for row in rows]


def constraint_lengths(system: openmm.System) -> dict[tuple[int, int], float]:
    rows = (system.getConstraintParameters(i) for i in range(system.getNumConstraints()))
    return {ordered(i, j): number(length) for i, j, length in rows}


def bond_lengths(system: openmm.System) -> dict[tuple[int, int], float]:
    """The rest length of every pair that a harmonic term or a constraint holds."""
    lengths = {}
    for force in forces_of(system, openmm.HarmonicBondForce):
        for index in range(force.getNumBonds()):
            i, j, length, stiffness = force.getBondParameters(index)
            if number(stiffness):
                lengths[ordered(i, j)] = number(length)
    return lengths | constraint_lengths(system)


def forces_of(system: openmm.System, kind: Any) -> list[Any]:
    return [force for force in system.getForces() if isinstance(force, kind)]


def ordered(i: int, j: int) -> tuple[int, int]:
    return (i, j) if i < j else (j, i)
