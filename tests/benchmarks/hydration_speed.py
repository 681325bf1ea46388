"""A whole hydration run against plain MD on OpenMM's CPU platform, per core and for the same box.

Run it on an idle Linux machine. The run is timed from outside, from the command's start to its exit.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from openmm_tss.workers.resources import ONE_THREAD

os.environ.update(ONE_THREAD)

from openmm_tss.md.engine import Dynamics, starting_snapshot
from openmm_tss.md.platforms import choose_backend
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.store.manifest import read_manifest

ROOM = Dynamics(temperature=298.15, timestep=0.004, pressure=1.01325)


def plain_steps_per_second(prepared, kernels, steps):
    relaxing = choose_backend("CPU").engine(prepared.system, ROOM)
    relaxing.restore(starting_snapshot(prepared.positions, prepared.box), [1])
    relaxing.minimize()
    relaxing.step(500)
    engine = choose_backend("CPU", kernels).engine(prepared.system, ROOM)
    engine.restore(relaxing.save(), [1])
    engine.step(50)
    started = time.perf_counter()
    engine.step(steps)
    return steps / (time.perf_counter() - started)


def resident_megabytes(pid):
    """Of the process and each of its children."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    pages = (int(Path(f"/proc/{each}/statm").read_text().split()[1]) for each in (pid, *children))
    return [count * os.sysconf("SC_PAGE_SIZE") / 2**20 for count in pages]


def whole_run(arguments, directory):
    molecule, duration, workers = arguments.molecule, arguments.time, arguments.workers
    command = [sys.executable, "-m", "openmm_tss", "hydration", molecule, "--time", duration, "-o", directory]
    flags = [
        "--workers",
        str(workers),
        "--platform",
        "CPU",
        "--seed",
        "1",
        "--set",
        f"tss.move_interval={arguments.move}",
    ]
    started, memory = time.perf_counter(), []
    process = subprocess.Popen([*command, *flags], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with contextlib.suppress(OSError):
            memory.append(resident_megabytes(process.pid))
        time.sleep(0.2)
    wall = time.perf_counter() - started
    steps = json.loads((directory / "result.json").read_text())["steps"]
    return steps / wall, read_manifest(directory).calculations[0].seconds, memory


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecule", type=Path)
    parser.add_argument("--time", default="1ns")
    parser.add_argument("--move", default="0.1ps", help="time between rung moves")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    prepared = prepare_solvated(MoleculeSource(arguments.molecule), SystemOptions())
    kernels = plain_steps_per_second(prepared, True, 5000)
    before = plain_steps_per_second(prepared, False, 1500)
    with tempfile.TemporaryDirectory() as directory:
        rate, seconds, memory = whole_run(arguments, Path(directory))
    after = plain_steps_per_second(prepared, False, 1500)

    stock, per_core = max(before, after), rate / arguments.workers
    shares = {name: seconds[name] / seconds["total"] for name in ("window_energies", "estimator", "storage")}
    print(f"{len(prepared.positions)} atoms; steps per second and core:")
    print(f"  plain MD, OpenMM's CPU platform  {stock:6.0f}  (the better of {before:.0f} and {after:.0f})")
    print(f"  plain MD, kernels                {kernels:6.0f}  {kernels / stock:.1f}x")
    print(f"  whole run, production steps only {per_core:6.0f}  {per_core / stock:.1f}x")
    print("share of the time:", ", ".join(f"{name} {share:.1%}" for name, share in shares.items()))
    early, late = memory[len(memory) // 4], memory[len(memory) * 19 // 20]
    for label, sizes in (("a quarter", early), ("95%", late)):
        print(f"MB of driver and workers at {label} of the run:", ", ".join(f"{size:.0f}" for size in sizes))
    flat = late[-1] < 1.05 * early[-1]
    return not (
        per_core >= 4 * stock and sum(shares.values()) < 0.1 and max(map(max, memory)) < 1024 and flat
    )


if __name__ == "__main__":
    sys.exit(main())
