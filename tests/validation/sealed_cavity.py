"""Water moves fill a sealed cavity as often from full as from empty, and as often as alchemy says.

They must also leave bulk water as it is. Each check is repeated with a move that is broken on purpose.
"""

import argparse
import math
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import openmm

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.cavities import caged
from support.molecular import KT, METHANE, ROOM, solvated

from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.alchemy.moves import waters as water_moves
from openmm_tss.alchemy.moves.sweeps import MovePlan, Sweeps
from openmm_tss.alchemy.replica import AlchemicalReplica
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.estimators.correlation import variance_of_sum
from openmm_tss.md.engine import starting_snapshot
from openmm_tss.md.kernel_engine import KernelEngine
from openmm_tss.models import simulate
from openmm_tss.molecules.system.box import lattice_shifts, volume
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.plain import particle_parameters
from openmm_tss.tss import Coordinator, TssOptions, analyze, line_graph

FIXED_VOLUME, MOST_ERRORS = replace(ROOM, pressure=None), 3.0
# In nm and kJ/mol/nm². The wall holds a decoupled water in the cavity, and a coupled one never reaches it.
INSIDE, WALL, STIFFNESS = 0.3, 0.15, 5000.0


def broken():
    """The densities of the trials are taken to differ by a factor more than they do."""
    return mock.patch.object(water_moves._Region, "volume", property(lambda own: volume(own.box)))


def mean_of(series):
    series = np.array(series, float)[len(series) // 10 :]
    bins = np.array([each.sum() for each in np.array_split((series - series.mean()) / len(series), 64)])
    return series.mean(), math.sqrt(variance_of_sum(bins[None, :, None])[0][0])


def within(radius, positions, box, oxygens, centre):
    offsets = positions[oxygens] - centre
    return np.count_nonzero(np.linalg.norm(offsets - lattice_shifts(offsets, box), axis=1) < radius)


def swept(system, dynamics, state, plan, sweeps, seed):
    """The configuration after each sweep, and how many waters it moved."""
    engine, moves = KernelEngine(system, dynamics), Sweeps(plan, dynamics)
    charges, sigma, epsilon = particle_parameters(nonbonded_force(system)).T
    particles = np.column_stack([charges, sigma / 2, np.sqrt(epsilon), 0 * charges])
    engine.restore(state, [seed])
    engine.minimize()
    for _ in range(sweeps):
        moved = moves.step(engine, plan.interval, lambda: particles, [seed])
        yield *engine.configuration(), moved[0]


def with_centre(system, positions, centre):
    """An atom that nothing feels stands in for the ligand."""
    nonbonded_force(system).addParticle(0.0, 0.1, 0.0)
    return np.array([system.addParticle(0.0)]), np.vstack([positions, centre])


def occupancy(options, is_full, seed):
    system, positions, box, centre, _, waters = caged(options.charge)
    if not is_full:
        positions[waters[0]] += box.diagonal() / 2
    centres, positions = with_centre(system, positions, centre)
    plan, state = MovePlan(waters, centres, interval=100), starting_snapshot(positions, box)
    seen = [
        within(INSIDE, x, b, waters[:, 0], centre)
        for x, b, _ in swept(system, FIXED_VOLUME, state, plan, options.sweeps, seed)
    ]
    value, error = mean_of(seen)
    print(
        f"  {value:.3f} ± {error:.3f}, with {np.abs(np.diff(seen)).sum()} changes in {len(seen)} sweeps",
        flush=True,
    )
    return value, error


def coupling(options, is_inside, nanoseconds):
    """Of one water among the others, in kT. No water can enter the cavity without the moves."""
    system, positions, box, centre, _, waters = caged(options.charge)
    system, rungs = decouple(system, waters[0]), decoupling_path(8, 4 if is_inside else 11)
    beyond = f"periodicdistance(x,y,z,{','.join(map(str, centre))})"
    wall = openmm.CustomExternalForce(
        f"{STIFFNESS / 2}*max({f'{beyond}-{WALL}' if is_inside else f'0.5-{beyond}'},0)^2"
    )
    wall.addParticle(int(waters[0, 0]))
    system.addForce(wall)
    positions[waters[0]] += 0 if is_inside else box.diagonal() / 2
    replica = AlchemicalReplica(
        KernelEngine(system, FIXED_VOLUME), WindowEnergies(system, rungs), rungs, 25, KT, [5]
    )
    replica.restore(starting_snapshot(positions, box))
    replica.minimize(0)
    replica.advance(0, 2500)
    sampler = Coordinator(line_graph(len(rungs), 12), TssOptions(moves_per_update=2), [0], seed=6)
    found = analyze(sampler, simulate(sampler, [replica], round(nanoseconds * 5000)), (-1, 0)).headline
    r = np.linspace(0, 1, 4001)
    excess = np.maximum(r - WALL if is_inside else 0.5 - r, 0)
    weights = np.exp(-STIFFNESS / 2 * excess**2 / KT) - (not is_inside)
    room = 4 * np.pi * np.trapezoid(r**2 * weights, r) + volume(box) * (not is_inside)
    print(f"  {found.value:.2f} ± {found.error:.2f} kT in {room:.4f} nm³", flush=True)
    return found.value - math.log(room * (len(waters) if is_inside else 1)), found.error


def agree(first, second):
    return abs(first[0] - second[0]) < MOST_ERRORS * math.hypot(first[1], second[1])


def cavity_passes(options):
    print("Coupling one water in the cavity, and in the bulk:")
    inside, outside = coupling(options, True, options.ns / 4), coupling(options, False, options.ns)
    share = 1 / (1 + math.exp(inside[0] - outside[0]))
    expected = share, share * (1 - share) * math.hypot(inside[1], outside[1])
    print(f"That is an occupancy of {expected[0]:.3f} ± {expected[1]:.3f}. From full, from empty and broken:")
    full, empty = occupancy(options, True, 1), occupancy(options, False, 2)
    with broken():
        wrong = occupancy(options, True, 3)
    return (
        agree(full, empty) and agree(full, expected) and agree(empty, expected) and not agree(wrong, expected)
    )


def bulk(options, are_moved, seed):
    """The waters about the centre, and per nm³ in the box."""
    system, _, state = solvated(METHANE, cutoff=0.7, image_gap=1.6, box_shape="cube")
    waters = np.arange(5, len(state["positions"])).reshape(-1, 3)
    # The centre is a water too, which only dynamics move.
    plan = MovePlan(waters[1:][: len(waters) * are_moved], waters[:1, 0], interval=50)
    seen = [
        (within(water_moves.RADIUS, x, box, waters[1:, 0], x[waters[0, 0]]), len(waters) / volume(box), moved)
        for x, box, moved in swept(system, ROOM, state, plan, 3 * options.sweeps, seed)
    ]
    *series, moved = np.transpose(seen)
    found = [mean_of(each) for each in series]
    print(
        *(f"  {value:.3f} ± {error:.3f}" for value, error in found),
        f"with {moved.sum():.0f} moved",
        flush=True,
    )
    return found


def bulk_passes(options):
    print("Waters about the centre and per nm³, without the moves, with them and with broken ones:")
    plain, moved = bulk(options, False, 1), bulk(options, True, 2)
    with broken():
        wrong = bulk(options, True, 3)
    return all(map(agree, plain, moved)) and not all(map(agree, plain, wrong))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--charge", type=float, default=0.5, help="of the shell's caps, which draws water in")
    parser.add_argument("--sweeps", type=int, default=1000)
    parser.add_argument("--ns", type=float, default=2.0, help="for decoupling a water in the bulk")
    parser.add_argument("--only", choices=("cavity", "bulk"))
    options = parser.parse_args()
    checks = {"cavity": cavity_passes, "bulk": bulk_passes}
    passed = [check(options) for name, check in checks.items() if options.only in (None, name)]
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
