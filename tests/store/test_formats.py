"""Runs stored in each released format still open, whole."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

import openmm_tss
from openmm_tss.campaigns.manifest import read_campaign
from openmm_tss.campaigns.planning import protocol_for
from openmm_tss.store.manifest import FORMAT, read_manifest

RUNS = {1: ["run"], 2: ["run", "sams", "pmf", "umbrella_ladder", "tempering", "ensemble", "splitting"]}
RUNS[3] = [*RUNS[2], "mutate", "relative", "binding", "solvation"]
RUNS[4] = ["run", "mutate", "binding"]  # The other jobs store what they did in format 3.
RUNS[5] = ["run", "membrane", "network", "local"]


def unpacked(version, name, folder):
    with tarfile.open(Path(__file__).parent / "formats" / f"format-{version}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # From Python 3.11.4.
        archive.extractall(folder, [each for each in archive if each.name.partition("/")[0] == name])
    return folder / name


def numbers_of(result):
    estimates = [each["value"] for found in result["results"] for each in found["estimates"].values()]
    return np.array(estimates + (result.get("pmf") or {}).get("free_energy", []), float)


@pytest.mark.parametrize(
    ("version", "name"), [(version, name) for version in range(1, FORMAT + 1) for name in RUNS[version]]
)
def test_a_stored_run_gives_its_result_and_can_be_extended(tmp_path, version, name):
    directory = unpacked(version, name, tmp_path)
    stored = json.loads((directory / "result.json").read_text("utf-8"))
    found = json.loads(openmm_tss.analyze(directory).to_json())
    assert found["steps"] == stored["steps"] >= 10_000 and np.isfinite(numbers_of(stored)).any()
    assert numbers_of(found) == pytest.approx(numbers_of(stored), abs=1e-6, nan_ok=True)
    assert read_manifest(directory).format == version

    legs = 2 if name == "network" else len(read_manifest(directory).calculations)
    extended = openmm_tss.resume(directory, time=f"{1100 * stored['simulated_ns'] / legs} ps")
    assert extended.steps == pytest.approx(1.1 * stored["steps"], rel=0.04) and extended.finished
    assert not any("blew up" in warning for warning in extended.warnings)
    manifest = read_manifest(directory)
    assert manifest.format == FORMAT
    # Newer defaults must not reach into an older run.
    assert manifest.protocol.get("alchemy", {}).get("light_water", False) == (version >= 4)
    is_star = name in ("mutate", "network")
    assert manifest.protocol.get("tss", {}).get("average_moves", False) == (version >= 4 and not is_star)
    assert not manifest.protocol.get("tss", {}).get("measure_burn_in")
    assert bool(extended.local_ns) == (name == "local")
    log = (directory / "run.log").read_text("utf-8")
    assert "running on OpenMM" not in log and log.count("running on the CPU kernels") >= 2 * legs


@pytest.mark.parametrize("version", [3, 5])
def test_a_stored_campaign_gives_its_results_and_can_be_extended(tmp_path, version):
    directory = unpacked(version, "campaign", tmp_path)
    stored = json.loads((directory / "result.json").read_text("utf-8"))
    found = json.loads(openmm_tss.analyze(directory).to_json())
    assert len(stored["results"]) == 2 and np.isfinite(numbers_of(stored)).any()
    assert numbers_of(found) == pytest.approx(numbers_of(stored), abs=1e-6, nan_ok=True)
    extended = openmm_tss.resume(directory, time=f"{550 * stored['simulated_ns']} ps")
    assert extended.steps == pytest.approx(1.1 * stored["steps"], rel=0.04) and extended.finished
    campaign = read_campaign(directory)
    assert protocol_for(campaign, campaign.entries[0]).resolved(1).tss.measure_burn_in == (version == 5)
