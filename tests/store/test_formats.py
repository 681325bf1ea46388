"""A run stored in each released format still opens, whole."""

import json
import tarfile
from pathlib import Path

import pytest

import openmm_tss
from openmm_tss.store.manifest import FORMAT


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_stored_run_gives_its_result_and_can_be_extended(tmp_path, version):
    with tarfile.open(Path(__file__).parent / "formats" / f"format-{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    (stored,) = json.loads((tmp_path / "run" / "result.json").read_text())["results"]
    (found,) = openmm_tss.analyze(tmp_path / "run").results
    assert found.steps == stored["steps"] == 10_000
    for name, estimate in stored["estimates"].items():
        assert estimate["value"] is not None
        assert found.estimates[name]["value"] == pytest.approx(estimate["value"], abs=1e-6)

    (extended,) = openmm_tss.resume(tmp_path / "run", time="44 ps").results
    assert (extended.steps, extended.diagnostics["retries"]) == (11_000, 0)
    assert (tmp_path / "run" / "run.log").read_text("utf-8").count("running on the CPU kernels") == 2
