"""Short real runs, in a box small enough for a test."""

import subprocess
import sys
import time

from openmm_tss.errors import InputError
from openmm_tss.store.manifest import read_manifest
from support.molecular import METHANE

COMMAND = [sys.executable, "-m", "openmm_tss"]
TINY_FLAGS = [
    *("--set", "system={cutoff: 0.6nm, image_gap: 1.1nm}"),
    *("--set", "dynamics.equilibration=1ps"),
    *("--set", "tss={move_interval: 0.1ps, moves_per_update: 1}"),
    *("--seed", "7"),
]


def tiny_protocol(**changes):
    """What TINY_FLAGS ask for."""
    return {
        "job": "hydration",
        "molecules": [METHANE],
        "time": "4 ps",
        "seed": 7,
        "system": {"cutoff": "0.6 nm", "image_gap": "1.1 nm"},
        "dynamics": {"equilibration": "1 ps"},
        "tss": {"move_interval": "0.1 ps", "moves_per_update": 1},
        "compute": {"workers": 1, "platform": "CPU", "commit_interval": "0 s"},
        **changes,
    }


def launch(*arguments):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8"
    )


def wait_for_commit(process, directory, commit):
    while process.poll() is None:
        try:
            if read_manifest(directory).commit >= commit:
                return
        except InputError:
            pass
        time.sleep(0.005)
    raise AssertionError(f"The run ended first: {process.communicate()}")


def tree(directory):
    return {path.relative_to(directory): path.read_bytes() for path in directory.rglob("*") if path.is_file()}
