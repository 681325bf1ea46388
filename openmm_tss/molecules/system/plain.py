"""OpenMM's quantities as plain numbers in nm, dalton, e and kJ/mol."""

import functools
from typing import Any

import numpy as np
import openmm
from openmm import unit

from openmm_tss.arrays import Floats


def plain(value: Any) -> Any:
    """A value in nm, ps, kJ/mol and dalton, without its unit. An array that is in these is not copied."""
    if not isinstance(value, unit.Quantity):
        return value
    # What OpenMM returns is in its own units already, and converting that costs 20 times the call itself.
    return value._value if _is_own(value.unit) else value.value_in_unit_system(unit.md_unit_system)


@functools.cache
def _is_own(kind: Any) -> bool:
    return bool(kind.conversion_factor_to(kind.in_unit_system(unit.md_unit_system)) == 1)


def number(quantity: Any) -> float:
    return float(plain(quantity))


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
