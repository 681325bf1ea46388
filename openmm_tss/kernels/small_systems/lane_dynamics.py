"""Langevin dynamics of sixteen copies of a small molecule at once, by the scheme of `langevin_step`."""

import numpy as np

from openmm_tss.arrays import Floats, Ints, Singles
from openmm_tss.kernels.compiling import inlined, kernel
from openmm_tss.kernels.integration.constraints import Constraints
from openmm_tss.kernels.small_systems.dynamics import TORN
from openmm_tss.kernels.small_systems.forces import SmallSystemTerms
from openmm_tss.kernels.small_systems.lane_forces import between, lane_forces, push
from openmm_tss.kernels.variables import NOWHERE, Stops, VariableTable, evaluate_variables, region_of
from openmm_tss.kernels.vectors.geometry import dot, plus
from openmm_tss.kernels.vectors.simd import LANES, inverse_sqrt, lanes_below, load, masked, store

# Relative, on squared lengths and on their change in a step. It is OpenMM's default.
_TOLERANCE = 2e-5
_MAX_SWEEPS = 100


@kernel
def run_lanes(
    terms: SmallSystemTerms,
    constraints: Constraints,
    inverse_masses: Floats,
    bath: tuple[float, float, float],
    table: VariableTable,
    periods: Floats,
    stops: Stops,
    states: Floats,
    noise: Singles,
    interval: int,
    trace: Floats,
    outcomes: Ints,
    scratch: Singles,
) -> None:
    """Advance up to sixteen `states`, each of positions and velocities, until a region stops it.

    `noise` is copies × steps × coordinates, with no steps if there is no friction. `trace` is copies ×
    intervals × variables, and repeats a stopped copy's last values. `outcomes` gets each copy's steps and
    region. `scratch` has four rows of vectors.
    """
    copies, atoms, steps = len(states), len(inverse_masses), trace.shape[1] * interval
    x, v, forces, kicks = scratch[0], scratch[1], scratch[2], scratch[3]
    # Single precision needs small numbers, and a molecule may have drifted far.
    origins = states[:, 0, 0].copy()
    for lane in range(LANES):
        copy = min(lane, copies - 1)
        for row in range(3 * atoms):
            x[row * LANES + lane] = states[copy, 0, row // 3, row % 3] - origins[copy, row % 3]
            v[row * LANES + lane] = states[copy, 1, row // 3, row % 3]
            kicks[row * LANES + lane] = 0.0
    gradients, no_box = np.empty(table.reference.shape), np.zeros((3, 3))
    moving = 2**copies - 1
    for step in range(1, steps + 1):
        if noise.shape[1]:
            for copy in range(copies):
                for row in range(3 * atoms):
                    kicks[row * LANES + copy] = noise[copy, step - 1, row]
        lane_forces(terms, x, forces)
        torn = _step(constraints, inverse_masses, bath, x, v, forces, kicks)
        looking, mark = step % stops.interval == 0, (step - 1) // interval
        if not (torn or looking or step % interval == 0):
            continue
        for copy in range(copies):
            if not moving >> copy & 1:
                continue
            positions, values = states[copy, 0], trace[copy, mark]
            for atom in table.atoms:
                for axis in range(3):
                    positions[atom, axis] = origins[copy, axis] + x[(3 * atom + axis) * LANES + copy]
            evaluate_variables(table, positions, no_box, values, gradients)
            region = TORN if torn >> copy & 1 else region_of(stops, periods, values) if looking else NOWHERE
            if region != NOWHERE or step == steps:
                moving ^= 1 << copy
                outcomes[copy, 0], outcomes[copy, 1] = step, region
                for later in range(mark + 1, trace.shape[1]):
                    for variable in range(len(values)):
                        trace[copy, later, variable] = values[variable]
                for row in range(3 * atoms):
                    states[copy, 0, row // 3, row % 3] = origins[copy, row % 3] + x[row * LANES + copy]
                    states[copy, 1, row // 3, row % 3] = v[row * LANES + copy]


@inlined
def _step(
    constraints: Constraints,
    inverse_masses: Floats,
    bath: tuple[float, float, float],
    x: Singles,
    v: Singles,
    forces: Singles,
    kicks: Singles,
) -> int:
    """Returns the lanes whose constraints could not be met."""
    timestep, friction, thermal_energy = bath
    retained = np.exp(-friction * timestep)
    for at in range(0, len(x), LANES):
        store(v, at, load(v, at) + timestep * inverse_masses[at // (3 * LANES)] * load(forces, at))
    _constrain_velocities(constraints, inverse_masses, timestep, x, v)
    # `forces` is free to hold the displacements, which single precision resolves far better than positions.
    moves = forces
    for at in range(0, len(x), LANES):
        spread = np.sqrt(thermal_energy * inverse_masses[at // (3 * LANES)] * (1 - retained * retained))
        old = load(v, at)
        new = retained * old + spread * load(kicks, at)
        store(moves, at, timestep / 2 * (old + new))
        store(v, at, 0.5 * (new - old))
    torn = _constrain_moves(constraints, inverse_masses, x, moves)
    for at in range(0, len(x), LANES):
        store(x, at, load(x, at) + load(moves, at))
        store(v, at, load(v, at) + 1 / timestep * load(moves, at))
    return torn


@inlined
def _constrain_velocities(
    constraints: Constraints, inverse_masses: Floats, timestep: float, x: Singles, v: Singles
) -> None:
    for _ in range(_MAX_SWEEPS):
        unmet = 0
        for n in range(len(constraints.pairs)):
            i, j = constraints.pairs[n, 0], constraints.pairs[n, 1]
            d = between(x, i, j)
            rate = dot(d, between(v, i, j)) * (1 / constraints.pair_lengths2[n])
            lanes = lanes_below((_TOLERANCE / (2 * timestep)) ** 2, rate * rate)
            unmet |= lanes
            impulse = masked(lanes, rate * (1 / (inverse_masses[i] + inverse_masses[j])))
            push(v, i, -inverse_masses[i] * impulse, d)
            push(v, j, inverse_masses[j] * impulse, d)
        if not unmet:
            break


@inlined
def _constrain_moves(constraints: Constraints, inverse_masses: Floats, x: Singles, moves: Singles) -> int:
    unmet = 0
    for _ in range(_MAX_SWEEPS):
        unmet = 0
        for n in range(len(constraints.pairs)):
            i, j = constraints.pairs[n, 0], constraints.pairs[n, 1]
            along, length2 = between(x, i, j), constraints.pair_lengths2[n]
            d = plus(along, 1.0, between(moves, i, j))
            missing = length2 - dot(d, d)
            lanes = lanes_below((_TOLERANCE * length2) ** 2, missing * missing)
            unmet |= lanes
            reach = inverse_sqrt(dot(d, along) * (2 * (inverse_masses[i] + inverse_masses[j])))
            shift = masked(lanes, missing * reach * reach)
            push(moves, i, inverse_masses[i] * shift, along)
            push(moves, j, -inverse_masses[j] * shift, along)
        if not unmet:
            break
    return unmet
