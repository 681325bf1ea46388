"""One step of the scheme of OpenMM's LangevinMiddleIntegrator. With no friction it is leapfrog."""

import numpy as np

from openmm_tss.arrays import Floats, Singles
from openmm_tss.kernels.compiling import shared
from openmm_tss.kernels.constraints import Constraints, constrain_positions, constrain_velocities


@shared
def langevin_step(
    positions: Floats,
    velocities: Floats,
    forces: Floats,
    noise: Singles,
    inverse_masses: Floats,
    constraints: Constraints,
    timestep: float,
    friction: float,
    thermal_energy: float,
) -> bool:
    """Advance in place, with standard normal `noise`. False if the constraints cannot be met."""
    atoms = len(positions)
    for atom in range(atoms):
        for axis in range(3):
            velocities[atom, axis] += timestep * inverse_masses[atom] * forces[atom, axis]
    constrain_velocities(constraints, inverse_masses, positions, velocities)

    retained = np.exp(-friction * timestep)
    before = np.empty((atoms, 3))
    for atom in range(atoms):
        spread = np.sqrt(thermal_energy * inverse_masses[atom] * (1 - retained * retained))
        for axis in range(3):
            old = velocities[atom, axis]
            new = retained * old + spread * noise[atom, axis]
            before[atom, axis] = positions[atom, axis]
            positions[atom, axis] += timestep * (old + new) / 2
            # What remains after the constrained displacement is added below.
            velocities[atom, axis] = (new - old) / 2
    satisfied = constrain_positions(constraints, inverse_masses, before, positions)
    for atom in range(atoms):
        for axis in range(3):
            velocities[atom, axis] += (positions[atom, axis] - before[atom, axis]) / timestep
    return satisfied
