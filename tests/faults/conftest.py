import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from faults.smallest import JOBS, VARIANTS
from support.runs import state_of, without_pictures

import openmm_tss
from openmm_tss.jobs.catalog import PROTOCOLS
from openmm_tss.store.writer import RunWriter


@dataclass
class Stages:
    """One run: copies of it from along the way, and all that it made in the end."""

    prepared: Path
    late: Path
    """It has samples, and lacks only its last commit."""
    whole: dict


@pytest.fixture(scope="module", params=[*PROTOCOLS, *VARIANTS])
def stages(request, tmp_path_factory):
    """The input files are gone afterwards, and no copy is where the run was made."""
    folder, real = tmp_path_factory.mktemp(request.param), RunWriter.commit
    inputs, run, prepared, late = (folder / name for name in ("inputs", "run", "prepared", "late"))
    inputs.mkdir()
    protocol = (JOBS | VARIANTS)[request.param](inputs)
    protocol["compute"] = {"workers": 1, "platform": "CPU", "commit_interval": "0 s"}

    def commit(writer, *arguments, **changes):
        if not prepared.exists():
            shutil.copytree(run, prepared)
        if changes.get("finished") or changes.get("allotted") == 0:
            shutil.rmtree(late, ignore_errors=True)
            shutil.copytree(run, late)
        real(writer, *arguments, **changes)

    with pytest.MonkeyPatch.context() as patch, without_pictures():
        patch.setattr(RunWriter, "commit", commit)
        assert openmm_tss.run(protocol, run).finished
    whole = state_of(run)
    shutil.rmtree(inputs)
    shutil.rmtree(run)
    return Stages(prepared, late, whole)


@pytest.fixture
def run(stages, tmp_path):
    return shutil.copytree(stages.late, tmp_path / "run")
