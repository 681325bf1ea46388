"""The cost of driving walkers.

`overhead` runs 100 solvated walkers with 1 ps segments, and compares the run's time with its dynamics'.
`westpa` compares segments per second on alanine dipeptide in vacuum with WESTPA, on one core. WESTPA runs
twice: starting a script for every segment, as its tutorials do, and with OpenMM inside its own process.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import openmm_tss
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.runs import lifecycle as runs
from openmm_tss.runs.protocols import read_document
from openmm_tss.store.manifest import read_manifest
from openmm_tss.workers.resources import ONE_THREAD

ROOT = Path(__file__).resolve().parents[2]
ALANINE = ROOT / "systems" / "alanine-dipeptide" / "alanine-dipeptide.pdb"


def sampling_seconds(protocol, directory):
    """From the first segment to the last commit."""
    marks = []
    result = runs.start(
        protocol, directory, lambda now: now.stage == "sampling" and marks.append(time.perf_counter())
    )
    return marks[-1] - marks[0], result


def example(name, **changes):
    document = read_document(ROOT / "protocols" / f"{name}.yaml")
    document.data.update(changes, seed=1)
    return protocol_from(document).located(ROOT / "protocols")


def overhead(options, scratch):
    walkers = {"count": 25, "repeats": 4, "segment": "1 ps", "source_states": 4}
    dynamics = {"equilibration": "1 ps", "timestep": "4 fs"}
    protocol = example(
        "ion-association", walkers=walkers, dynamics=dynamics, time="400 ps", compute={"workers": 2}
    )
    seconds, result = sampling_seconds(protocol, scratch / "run")
    moving = read_manifest(scratch / "run").calculations[0].seconds["dynamics"]
    print(f"{result.atoms} atoms: {seconds:.1f} s, dynamics {moving:.1f} s, {seconds / moving - 1:.1%} more")
    return seconds / moving < 1.1


def westpa_rate(options, directory, propagator, rounds):
    """Segments per second by WESTPA's own record of each round, without the first."""
    shutil.copytree(Path(__file__).parent / "westpa", directory)
    shutil.copyfile(ALANINE, directory / "alanine.pdb")
    (directory / "west.cfg").write_text(
        (directory / "west.cfg").read_text().replace("PROPAGATOR", propagator).replace("ROUNDS", str(rounds))
    )
    programs = Path(options.westpa).parent
    environment = os.environ | {"WEST_SIM_ROOT": str(directory), "PYTHONPATH": str(directory)}
    environment["PATH"] = f"{programs}{os.pathsep}{environment['PATH']}"

    def call(*command):
        return subprocess.run(
            command, cwd=directory, env=environment, check=True, stdout=subprocess.PIPE
        ).stdout

    call("python", "segment.py", "prepare")
    call(
        "w_init", "--bstate", "start,1,start.xml", "--tstate", "sink,65", "--segs-per-state", "8", "--serial"
    )
    call("w_run", "--serial")
    return float(call("python", "segment.py", "rate"))


def westpa(options, scratch):
    walkers = {"count": 16, "repeats": 4, "segment": "1 ps", "lookahead": "0 ps"}
    protocol = example("alanine-rate", walkers=walkers, time="2 ns", compute={"workers": 1})
    openmm_tss.run(protocol.model_dump(mode="json") | {"time": "64 ps"}, scratch / "warm")
    seconds, result = sampling_seconds(protocol, scratch / "run")
    ours = result.simulated_ns * 1000 / seconds
    scripted = westpa_rate(options, scratch / "scripted", "executable", 4)
    inside = westpa_rate(options, scratch / "inside", "in_process.Propagator", 20)
    print(f"segments per second: ours {ours:.0f}, WESTPA by script {scripted:.2f}, in process {inside:.1f}")
    print(f"ratios: {ours / scripted:.0f} and {ours / inside:.1f}")
    return ours / scripted >= 5


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["overhead", "westpa"])
    parser.add_argument(
        "--westpa", default=shutil.which("w_run"), help="w_run, in an environment with OpenMM."
    )
    options = parser.parse_args()
    os.environ.update(ONE_THREAD)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if {"overhead": overhead, "westpa": westpa}[options.study](options, Path(scratch)) else 1)
