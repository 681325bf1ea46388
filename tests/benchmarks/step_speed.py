"""The time of one step on the kernels, on OpenMM's CPU platform and in GROMACS, at three sizes of box.

Run it on an idle machine. The contestants take turns, and each ratio is the median over the rounds.
"""

import argparse
import multiprocessing
import os
import platform
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

from openmm_tss.workers.resources import ONE_THREAD

os.environ.update(ONE_THREAD)

import numpy as np
from gromacs_peer import Gromacs

from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.alchemy.replica import AlchemicalReplica
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS, STERICS
from openmm_tss.md.engine import Dynamics, starting_snapshot
from openmm_tss.md.platforms import choose_backend
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.source import MoleculeSource

ROOM = Dynamics(temperature=298.15, timestep=0.004, pressure=1.01325)
KERNELS, STOCK = choose_backend("CPU"), choose_backend("CPU", kernels=False)
# Half charged, where no term can be skipped.
RUNGS, RUNG, STEPS_PER_MOVE = decoupling_path(6, 13), 3, 100
SMALL, LARGE = 1100, (10_000, 25_000)
ONLY_AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+popcnt",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}


def gap_for(molecule, atoms):
    """The `image_gap` that gives a cube of about so many atoms."""
    options = SystemOptions(box_shape="cube")
    width = prepare_solvated(MoleculeSource(molecule), options).box[0, 0]
    return options.image_gap + (atoms / 99) ** (1 / 3) - width


def liquid(molecule, atoms):
    """That cube, and a state of it that has settled for a picosecond."""
    options = SystemOptions(box_shape="cube", image_gap=gap_for(molecule, atoms))
    prepared = prepare_solvated(MoleculeSource(molecule), options)
    engine = KERNELS.engine(prepared.system, replace(ROOM, friction=10.0))
    engine.restore(starting_snapshot(prepared.positions, prepared.box), [1])
    engine.minimize()
    engine.step(250)
    return prepared, engine.save()


class Plain:
    def __init__(self, backend, system, snapshot):
        self.engine = backend.engine(system, ROOM)
        self.engine.restore(snapshot, [1])
        self.engine.step(2)

    def seconds_per_step(self, steps):
        started = time.perf_counter()
        self.run(steps)
        return (time.perf_counter() - started) / steps

    def run(self, steps):
        self.engine.step(steps)


class Alchemical(Plain):
    """With the energy of every rung after every hundred steps."""

    def __init__(self, backend, system, snapshot):
        super().__init__(backend, system, snapshot)
        energies = WindowEnergies(system, RUNGS)
        self._replica = AlchemicalReplica(
            self.engine, energies, RUNGS, STEPS_PER_MOVE, ROOM.thermal_energy, [1]
        )
        self._replica.reduced_potentials(np.arange(len(RUNGS)))

    def run(self, steps):
        for _ in range(steps // STEPS_PER_MOVE):
            self._replica.advance(RUNG)
            self._replica.reduced_potentials(np.arange(len(RUNGS)))


def time_afresh(system, snapshot, steps):
    return Alchemical(KERNELS, system, snapshot).seconds_per_step(steps)


def race(prepared, contestants, rounds):
    """`contestants` maps names to a function and its number of steps. Returns their times in each round."""
    table = np.array([[timer(steps) for timer, steps in contestants.values()] for _ in range(rounds)])
    times = dict(zip(contestants, table.T, strict=True))
    print(f"{len(prepared.positions)} atoms, ms per step (median, least and most of {rounds} rounds)")
    for name, ms in zip(contestants, 1000 * table.T, strict=True):
        print(f"  {name:22} {np.median(ms):8.3f} {ms.min():8.3f} {ms.max():8.3f}", flush=True)
    return times


def check(label, ratios, target):
    ratios = np.atleast_1d(ratios)
    spread = f" ({ratios.min():.2f} to {ratios.max():.2f})" if len(ratios) > 1 else ""
    met = np.median(ratios) >= target
    print(
        f"  {label}: {np.median(ratios):.2f}x{spread}, target {target}x{'' if met else ', MISSED'}",
        flush=True,
    )
    return met


def small_box(arguments, folder):
    prepared, snapshot = liquid(arguments.molecule, SMALL)
    system = decouple(prepared.system, prepared.solute)
    contestants = {
        "kernels, alchemical": (Alchemical(KERNELS, system, snapshot).seconds_per_step, 1000),
        "kernels, plain": (Plain(KERNELS, prepared.system, snapshot).seconds_per_step, 1000),
        "OpenMM, plain": (Plain(STOCK, prepared.system, snapshot).seconds_per_step, 150),
    }
    targets = [("kernels, alchemical", "OpenMM, plain", 7)]
    if arguments.gmx:
        columns = {"charges": ELECTROSTATICS, "sterics": STERICS}
        path = {key: " ".join(str(rung[name]) for rung in RUNGS) for key, name in columns.items()}
        path |= {"rung": RUNG, "steps_per_move": STEPS_PER_MOVE}
        for name, free_energy in (("plain", None), ("alchemical", path)):
            peer = Gromacs(arguments.gmx, folder / name, prepared, snapshot, ROOM, free_energy)
            contestants[f"GROMACS, {name}"] = peer.seconds_per_step, 400
        targets.append(("kernels, alchemical", "GROMACS, alchemical", 2))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as other:
        if platform.machine() in ("x86_64", "AMD64"):
            with patch.dict(os.environ, ONLY_AVX2):
                other.submit(time_afresh, system, snapshot, STEPS_PER_MOVE).result()
            contestants["AVX2, alchemical"] = (
                lambda n: other.submit(time_afresh, system, snapshot, n).result(),
                1000,
            )
            targets.append(("AVX2, alchemical", "OpenMM, plain", 4))
        times = race(prepared, contestants, arguments.rounds)
    return [
        check(f"{ours} against {peer}", times[peer] / times[ours], target) for ours, peer, target in targets
    ]


def large_box(arguments, atoms):
    """Returns the checks, and the seconds and bytes for each atom."""
    prepared, snapshot = liquid(arguments.molecule, atoms)
    system = decouple(prepared.system, prepared.solute)
    tracemalloc.start()
    ours = Alchemical(KERNELS, system, snapshot)
    memory = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    contestants = {
        "kernels, alchemical": (ours.seconds_per_step, STEPS_PER_MOVE),
        "the same, two threads": (
            Alchemical(replace(KERNELS, threads=2), system, snapshot).seconds_per_step,
            STEPS_PER_MOVE,
        ),
        "OpenMM, plain": (Plain(STOCK, prepared.system, snapshot).seconds_per_step, ROOM.barostat_interval),
    }
    one, two, stock = race(prepared, contestants, arguments.rounds).values()
    per_atom = np.array([np.median(one), memory]) / len(prepared.positions)
    print(f"  per atom: {1e6 * per_atom[0]:.2f} µs and {per_atom[1] / 1000:.2f} kB")
    return [
        check("against OpenMM", stock / one, 6),
        check("gain from a second thread", one / two, 1.6),
    ], per_atom


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecule", type=Path, help="a bare molecule, such as phenol.prmtop")
    parser.add_argument("--gmx", help="the GROMACS program to compare with")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", choices=["small", "large"])
    arguments, checks = parser.parse_args(), []
    if arguments.only != "large":
        with tempfile.TemporaryDirectory() as folder:
            checks += small_box(arguments, Path(folder))
    if arguments.only != "small":
        (first, smaller), (second, larger) = (large_box(arguments, atoms) for atoms in LARGE)
        print("Cost per atom in the smaller of these boxes over that in the larger, which is 1 if linear")
        checks += [*first, *second, *map(check, ("time", "memory"), smaller / larger, (0.8, 0.8))]
    return not all(checks)


if __name__ == "__main__":
    sys.exit(main())
