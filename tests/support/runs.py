"""Short real runs, in a box small enough for a test."""

import re
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from openmm_tss.arrays import joined_rows
from openmm_tss.errors import InputError
from openmm_tss.jobs.catalog import PROTOCOLS, stored_protocol
from openmm_tss.runs import analysis
from openmm_tss.runs.job import job_module
from openmm_tss.store.manifest import MANIFEST, read_manifest
from openmm_tss.store.reader import StoredRun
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


@contextmanager
def without_pictures():
    """They take longer than a short run. The test of the shipped examples draws them for every job."""
    with pytest.MonkeyPatch.context() as patch:
        for kind in PROTOCOLS.values():
            files = job_module(kind, "analysis").ANALYSIS.files
            for name in [name for name in files if name.endswith(".png")]:
                patch.delitem(files, name)
        yield


def export(run, name, directory, state=None):
    return analysis.export(stored_protocol(stored := StoredRun(run)), stored, name, directory, state)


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


def state_of(directory):
    """Everything that a run or a campaign has made, to the last bit."""
    state = {
        path.relative_to(directory).as_posix(): re.sub(r' "wall_seconds": .*\n', "", path.read_text("utf-8"))
        for path in directory.rglob("result.json")
    }
    for path in directory.rglob(MANIFEST):
        for index, calculation in enumerate(StoredRun(path.parent).calculations):
            arrays = calculation.checkpoint | joined_rows(list(calculation.sample_chunks()))
            state |= {(path.relative_to(directory), index, key): arrays[key].tobytes() for key in arrays}
    return state


def tree(directory):
    return {path.relative_to(directory): path.read_bytes() for path in directory.rglob("*") if path.is_file()}
