"""Processor time × variance of a hydration free energy: ours, and that of openmmtools, OpenMM and GROMACS.

Each program's steps are timed on its own engine, which needs an idle machine, openmmtools and GROMACS.
Variances are across independent repeats. Ours are whole runs with the defaults; other schemes run on our
kernels. Everything is kept in OUTPUT, so the script can be stopped, and started again with more repeats.
After a change to the code, use a new OUTPUT.
"""

import argparse
import json
import multiprocessing
import os
import sys
import tempfile
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path

from openmm_tss.workers.resources import ONE_THREAD

os.environ.update(ONE_THREAD | {"OPENMM_CPU_THREADS": "1"})

import numpy as np
from peer_schemes import SCHEMES
from peer_steps import STATES, STEPS_PER_MOVE, seconds_per_step
from peer_summary import COMPARISONS, Scatter, compare, is_unbiased
from step_speed import KERNELS, ROOM

import openmm_tss
from openmm_tss.alchemy.decoupling import decouple
from openmm_tss.alchemy.replica import AlchemicalReplica
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.md.engine import starting_snapshot
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.store.durable import write_durably

# A box of under 400 atoms, in which a repeat takes under half the time. Lengths are in nm, times in ps.
CUTOFF, GAP, LENGTH, EQUILIBRATION = 0.6, 1.0, 1000, 20
TO_KCAL = ROOM.thermal_energy / KJ_PER_KCAL
OURS = {
    "tss": {},
    "natural-water": {"alchemy": {"light_water": False}},
    "metric": {"tss": {"target_density": "metric"}},
    "slow-moves": {"tss": {"move_interval": "0.4 ps", "moves_per_update": 1}},
}


class PeerReplica(AlchemicalReplica):
    def continue_from(self, other):
        self.restore(other.save())


@cache
def solvated(molecule):
    prepared = prepare_solvated(MoleculeSource(molecule), SystemOptions(cutoff=CUTOFF, image_gap=GAP))
    system = decouple(prepared.system, prepared.solute)
    return system, starting_snapshot(prepared.positions, prepared.box), WindowEnergies(system, STATES)


def peer_repeat(molecule, method, seed):
    system, start, energies = solvated(molecule)

    def new_replica(index):
        engine = KERNELS.engine(system, ROOM)
        replica = PeerReplica(engine, energies, STATES, STEPS_PER_MOVE, ROOM.thermal_energy, [seed, index])
        replica.restore(start)
        if index == 0:
            replica.minimize(0)
            replica.advance(0, round(EQUILIBRATION / ROOM.timestep))
        return replica

    moves = round(LENGTH / ROOM.timestep / STEPS_PER_MOVE)
    found = SCHEMES[method](new_replica, len(STATES), moves, np.random.default_rng(seed))
    return {name: [TO_KCAL * float(number) for number in pair] for name, pair in found.items()}


def own_repeat(molecule, method, seed):
    """Our second replica's equilibration comes out of the length, so that all take equal steps."""
    protocol = {
        "job": "hydration",
        "molecules": molecule,
        "time": f"{LENGTH - EQUILIBRATION} ps",
        "seed": seed,
    }
    protocol |= {"system": {"cutoff": f"{CUTOFF} nm", "image_gap": f"{GAP} nm"}}
    protocol |= {"compute": {"platform": "CPU", "workers": 1}} | OURS[method]
    with tempfile.TemporaryDirectory() as folder:
        (found,) = openmm_tss.run(protocol, Path(folder) / "run").results
    return {method: [found.value, found.error]}


def record_repeat(molecule, method, number, output):
    path = output / f"{molecule.stem}.{method}.{number}.json"
    if not path.exists():
        repeat = own_repeat if method in OURS else peer_repeat
        write_durably(path, json.dumps(repeat(molecule, method, zlib.crc32(path.stem.encode()))).encode())


def summarise(molecule, output):
    """Prints every estimate's scatter, and returns that of each method's first, which is its usual one."""
    print(f"{molecule.stem}: repeats, lost, mean; variance × ns across repeats (68% interval), and as stated")
    table = {}
    for method in (*OURS, *SCHEMES):
        paths = output.glob(f"{molecule.stem}.{method}.*.json")
        repeats = [json.loads(path.read_text("utf-8")) for path in paths]
        for name in repeats[0] if len(repeats) > 1 else ():
            scatter = Scatter.of(np.array([each[name] for each in repeats], float), LENGTH / 1000)
            table.setdefault(method, scatter)
            print(f"  {name:36} {scatter}")
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("molecules", type=Path, nargs="+", help="bare molecules, such as phenol.prmtop")
    parser.add_argument("--gmx", default="gmx", help="the GROMACS program to compare with")
    parser.add_argument("--rounds", type=int, default=3, help="of timing, on the first molecule; 0 skips it")
    parser.add_argument("--repeats", type=int, default=16)
    parser.add_argument(
        "--only", nargs="+", choices=[*OURS, *SCHEMES], default=["tss", "natural-water", *SCHEMES]
    )
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    output, molecules = arguments.output, [path.absolute() for path in arguments.molecules]
    output.mkdir(parents=True, exist_ok=True)
    timings = output / "seconds.json"
    if arguments.rounds and not timings.exists():
        with tempfile.TemporaryDirectory() as folder:
            found = seconds_per_step(molecules[0], arguments.gmx, Path(folder), arguments.rounds)
        write_durably(timings, json.dumps(found).encode())
    with ProcessPoolExecutor(arguments.workers, multiprocessing.get_context("spawn")) as pool:
        jobs = [
            (each, method, n, output)
            for n in range(arguments.repeats)
            for method in arguments.only
            for each in molecules
        ]
        for future in [pool.submit(record_repeat, *job) for job in jobs]:
            future.result()
    seconds = json.loads(timings.read_text("utf-8")) if timings.exists() else {}
    for method, times in seconds.items():
        least, middle, most = 1000 * np.quantile(times, [0, 0.5, 1])
        print(f"{method:9} {middle:6.2f} ms per step ({least:.2f} to {most:.2f})")
    tables, checks = [], []
    for molecule in molecules:
        tables.append(summarise(molecule, output))
        checks.append("tss" in tables[-1] and is_unbiased(tables[-1]))
    checks += [compare(label, tables, seconds) for label in COMPARISONS]
    return not all(checks)


if __name__ == "__main__":
    sys.exit(main())
