"""Dynamics that follows variables, with no box, in one compiled loop: Python would outlast the steps."""

import numpy as np

from openmm_tss.arrays import Floats, Singles
from openmm_tss.kernels.compiling import kernel
from openmm_tss.kernels.integration.constraints import Constraints
from openmm_tss.kernels.integration.langevin import langevin_step
from openmm_tss.kernels.small_systems.forces import SmallSystemTerms, small_system_forces
from openmm_tss.kernels.variables import (
    NOWHERE,
    Restraint,
    Stops,
    VariableTable,
    add_variable_forces,
    evaluate_variables,
    region_of,
    restraint_slopes,
)

TORN = -2


@kernel
def run_small_system(
    terms: SmallSystemTerms,
    constraints: Constraints,
    inverse_masses: Floats,
    bath: tuple[float, float, float],
    table: VariableTable,
    restraint: Restraint,
    stops: Stops,
    positions: Floats,
    velocities: Floats,
    noise: Singles,
    done: int,
    interval: int,
    trace: Floats,
) -> tuple[int, int]:
    """One step for each entry of `noise`, after `done` steps. A row of `trace` takes `interval` steps.

    `bath` is the time step, friction and kT. Returns the steps made in all, and the region that stopped them,
    or NOWHERE, or TORN if a constraint failed.
    """
    forces, gradients = np.empty(positions.shape), np.empty(table.reference.shape)
    values, slopes = np.empty(trace.shape[1]), np.empty(trace.shape[1])
    no_box, (timestep, friction, thermal_energy) = np.zeros((3, 3)), bath
    evaluate_variables(table, positions, no_box, values, gradients)
    for step in range(done + 1, done + len(noise) + 1):
        small_system_forces(terms, positions, forces)
        restraint_slopes(restraint, values, slopes)
        add_variable_forces(table, slopes, gradients, forces)
        kicks = noise[step - done - 1]
        if not langevin_step(
            positions,
            velocities,
            forces,
            kicks,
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
    return done + len(noise), NOWHERE
