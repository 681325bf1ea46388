"""Water about the centre of local dynamics, against global dynamics of the same box.

The bursts follow one water. They are also run without their confining term, and must then fail.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.spatial import KDTree

from openmm_tss.md import local_engine
from openmm_tss.md.engine import GAS_CONSTANT, Dynamics, starting_snapshot
from openmm_tss.md.kernel_engine import KernelEngine
from openmm_tss.md.local_engine import LocalEngine
from openmm_tss.md.sphere import LocalPlan, has_room
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.box import lattice_shifts
from openmm_tss.molecules.system.masses import lighten_water
from openmm_tss.molecules.system.plain import masses_of

METHANE = Path(__file__).parents[2] / "systems" / "methane" / "methane.prmtop"
RADIUS, CUTOFF, SOLUTE = 0.6, 0.7, 5
DYNAMICS = Dynamics(298.15, 0.004)
SHELLS = np.array([0.0, 0.33, 0.56, 0.76, 0.96])
NAMES = [
    *(f"waters to {edge} nm" for edge in SHELLS[1:]),
    "pair energy, kJ/mol",
    "tetrahedral order",
    "temperature, K",
]
STRIDE, REPEATS, MOST_ERRORS = 50, 12, 3.0
CHARGES = np.array([-0.834, 0.417, 0.417])


def about(centre, waters, box):
    """Each shell's count. Then the inner waters' mean energy with their four nearest, and their order."""
    offsets = waters[:, 0] - waters[centre, 0]
    shifts = lattice_shifts(offsets, box)
    distances = np.linalg.norm(offsets - shifts, axis=1)
    near = (waters - shifts[:, None])[distances < RADIUS + 0.6]
    inner = np.flatnonzero(distances[distances < RADIUS + 0.6] < RADIUS + 0.1)
    neighbours = KDTree(near[:, 0]).query(near[inner, 0], 5)[1][:, 1:]
    arms = near[neighbours, 0] - near[inner, None, 0]
    arms /= np.linalg.norm(arms, axis=2)[..., None]
    cosines = np.einsum("wia,wja->wij", arms, arms)[:, *np.triu_indices(4, 1)]
    r = np.linalg.norm(near[inner][:, None, :, None] - near[neighbours][:, :, None], axis=-1)
    sixth = (0.315075 / r[:, :, 0, 0]) ** 6
    energies = 138.935 * (np.outer(CHARGES, CHARGES) / r).sum(axis=(2, 3)) + 4 * 0.635968 * sixth * (
        sixth - 1
    )
    order = 1 - 3 / 8 * ((cosines + 1 / 3) ** 2).sum(axis=1)
    return [
        *np.histogram(distances[distances > 0], SHELLS)[0],
        energies.mean(),
        order.mean(),
    ], distances < RADIUS + 0.3


def sampled(engine, start, masses, steps, centres):
    """The errors are from separate runs. The sphere's content changes too slowly for blocks of one."""
    means = [averaged(engine, start, masses, steps // REPEATS, centres, seed) for seed in range(REPEATS)]
    return np.mean(means, axis=0), np.std(means, axis=0, ddof=1) / REPEATS**0.5


def averaged(engine, start, masses, steps, centres, seed):
    engine.restore(start, [2, seed])
    rows = []
    for _ in range(steps // STRIDE):
        engine.step(STRIDE)
        state = engine.save()
        waters = state["positions"][SOLUTE:].reshape(-1, 3, 3)
        kinetic = (masses[:, None] * state["velocities"] ** 2)[SOLUTE:].reshape(-1, 9).sum(axis=1)
        moving = np.isin(
            SOLUTE + 3 * np.arange(len(waters)), state.get("burst_atoms", np.arange(len(masses)))
        )
        seen = [about(centre, waters, state["box"]) for centre in centres]
        rows.append(
            np.mean(
                [[*row, kinetic[near & moving].mean() / (6 * GAS_CONSTANT)] for row, near in seen], axis=0
            )
        )
    return np.mean(rows[len(rows) // 5 :], axis=0)


def agree(title, found, expected):
    gaps = (found[0] - expected[0]) / np.hypot(found[1], expected[1])
    print(title)
    for name, *numbers in zip(NAMES, *found, *expected, gaps, strict=True):
        print(
            "  {:22} {:8.3f} ± {:.3f} against {:8.3f} ± {:.3f}: {:+.1f} errors".format(name, *numbers),
            flush=True,
        )
    return bool((np.abs(gaps) < MOST_ERRORS).all())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=720_000)
    options = parser.parse_args()
    given = prepare_solvated(MoleculeSource(METHANE), SystemOptions(cutoff=CUTOFF, image_gap=3.3))
    lighten_water(system := given.system, given.topology)
    masses, whole = masses_of(system), KernelEngine(system, replace(DYNAMICS, pressure=1.01325))
    whole.restore(starting_snapshot(given.positions, given.box), [1])
    whole.minimize()
    whole.step(2500)
    start = whole.save()
    assert has_room(start["box"], RADIUS, CUTOFF)
    # The volume is now fixed, so both have one density. The centre is the water farthest from the methane.
    offsets = start["positions"][SOLUTE::3] - start["positions"][0]
    centre = int(np.linalg.norm(offsets - lattice_shifts(offsets, start["box"]), axis=1).argmax())
    plan = LocalPlan(tuple(range(SOLUTE + 3 * centre, SOLUTE + 3 * centre + 3)), RADIUS, 590, 10)
    print(f"{len(masses):,} atoms.")
    expected = sampled(
        KernelEngine(system, DYNAMICS), start, masses, options.steps // 16, range(0, len(offsets), 64)
    )
    local = LocalEngine(system, replace(DYNAMICS, local=plan))
    right = agree("Local against global", sampled(local, start, masses, options.steps, [centre]), expected)
    with mock.patch.multiple(local_engine, _confine=lambda *arguments: None, MARGIN=1.0):
        wrong = agree(
            "Without the confining term",
            sampled(local, start, masses, options.steps // 2, [centre]),
            expected,
        )
    print("Passed." if right and not wrong else "FAILED.")
    return 0 if right and not wrong else 1


if __name__ == "__main__":
    sys.exit(main())
