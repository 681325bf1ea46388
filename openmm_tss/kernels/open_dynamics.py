"""Guided dynamics of a System with no box, in one compiled loop: Python would take longer than the steps."""

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.kernels.compiling import kernel
from openmm_tss.kernels.constraints import Constraints
from openmm_tss.kernels.guidance import NOWHERE, Restraint, Stops, region_of, restraint_slopes
from openmm_tss.kernels.langevin import langevin_step
from openmm_tss.kernels.open_forces import OpenTerms, open_forces
from openmm_tss.kernels.variables import VariableTable, add_variable_forces, evaluate_variables

TORN = -2


@kernel
def run_open_system(
    terms: OpenTerms,
    constraints: Constraints,
    inverse_masses: Floats,
    bath: tuple[float, float, float],
    table: VariableTable,
    restraint: Restraint,
    stops: Stops,
    positions: Floats,
    velocities: Floats,
    rng: np.random.Generator,
    interval: int,
    trace: Floats,
) -> tuple[int, int]:
    """Fill each row of `trace` after `interval` more steps. `bath` is the time step, friction and kT.

    Returns the steps taken and the region that stopped them, or NOWHERE, or TORN if a constraint failed.
    """
    forces, noise = np.empty(positions.shape), np.empty(positions.shape, np.float32)
    values, slopes, gradients = (
        np.empty(trace.shape[1]),
        np.empty(trace.shape[1]),
        np.empty(table.reference.shape),
    )
    no_box, (timestep, friction, thermal_energy) = np.zeros((3, 3)), bath
    evaluate_variables(table, positions, no_box, values, gradients)
    for step in range(1, len(trace) * interval + 1):
        open_forces(terms, positions, forces)
        restraint_slopes(restraint, values, slopes)
        add_variable_forces(table, slopes, gradients, forces)
        for atom in range(len(noise)):
            for axis in range(3):
                noise[atom, axis] = rng.standard_normal()
        if not langevin_step(
            positions,
            velocities,
            forces,
            noise,
            inverse_masses,
            constraints,
            timestep,
            friction,
            thermal_energy,
        ):
            return step, TORN
        evaluate_variables(table, positions, no_box, values, gradients)
        for v in range(len(values)):
            trace[(step - 1) // interval, v] = values[v]
        region = region_of(stops, restraint.periods, values) if step % stops.interval == 0 else NOWHERE
        if region != NOWHERE:
            return step, region
    return len(trace) * interval, NOWHERE
