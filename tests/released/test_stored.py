"""Campaigns and the plug-in's checkpoints, as each release stored them, still open whole and run on."""

import io
import json
import pickle
import re

import numpy as np
import openmm
import pytest
from released.storing import SAMPLERS, SPRINGS, STEPS, ion_pair, outcome, sampled_spring, unpacked

import openmm_tss

# 8c52287 had no plug-in, and 6600179 writes the same bytes as 34e9efd.
WITH_THE_PLUGIN = ["34e9efd", "b27c25f"]


def load_state(simulation, path):
    simulation.loadState(str(path))


def load_checkpoint(simulation, path):
    """OpenMM's binary part suits one machine only, so it is made here. The sampler's is as in a State."""
    own, opening, trailer = path.read_text("utf-8").rpartition("\n<!-- openmm-tss sampler")
    plain, _ = sampled_spring(path.stem)
    plain.loadState(io.StringIO(own))
    simulation.loadCheckpoint(io.BytesIO(plain.context.createCheckpoint() + (opening + trailer).encode()))


@pytest.mark.parametrize("load", [load_state, load_checkpoint])
@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.parametrize("commit", WITH_THE_PLUGIN)
def test_a_saved_sampler_has_its_samples_and_runs_on(tmp_path, commit, name, load):
    unpacked(f"plugin-{commit}", tmp_path)
    stored = json.loads((tmp_path / f"{name}.json").read_text("utf-8"))
    simulation, sampler = sampled_spring(name, seed=2)
    load(simulation, tmp_path / f"{name}.xml")
    assert simulation.currentStep == STEPS
    found = outcome(sampler)
    for key, values in stored.items():
        assert found[key] == pytest.approx(values, abs=1e-6), key

    simulation.step(200)
    assert outcome(sampler)["states"] == stored["states"]
    assert len(set(sampler.states_at(range(STEPS + 1, STEPS + 201)))) > 1
    estimate = sampler.analysis().headline
    assert abs(estimate.value - 1.5 * np.log(SPRINGS[-1] / SPRINGS[0])) < 4 * estimate.error < 2


def energy_of(system):
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPositions([[0, 0, 0], [0.4, 0, 0]])
    return context.getState(energy=True).getPotentialEnergy() / openmm.unit.kilojoule_per_mole


def test_a_serialised_system_on_the_cpu_kernels_still_gives_its_energy(tmp_path):
    """Its PythonForce is a pickle, which names an internal class by the module that it was in."""
    text = (unpacked("kernels-b27c25f", tmp_path) / "system.xml").read_text("utf-8")
    # If the class is not found, this raises, where OpenMM would crash the process.
    pickle.loads(bytes.fromhex(re.search(r'function="(\w+)"', text)[1]))
    assert energy_of(openmm.XmlSerializer.deserialize(text)) == pytest.approx(energy_of(ion_pair()), rel=1e-3)


def values_of(result):
    return {
        (found["name"], estimator): each["value"]
        for found in result["results"]
        for estimator, each in found["estimates"].items()
    }


def test_a_stored_campaign_gives_its_results_and_extends_the_same_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(unpacked("campaign-b27c25f", tmp_path))  # Its inputs are there, to be recognised.
    stored = json.loads((tmp_path / "campaign" / "result.json").read_text("utf-8"))
    found = json.loads(openmm_tss.analyze("campaign").to_json())
    assert values_of(found) == pytest.approx(values_of(stored), abs=1e-6)
    for key in ("steps", "seed", "budget", "experimental"):
        assert found[key] == stored[key], key
    assert found["agreement"]["rmse"]["value"] == pytest.approx(stored["agreement"]["rmse"]["value"])

    extended = openmm_tss.resume("campaign", time="44 ps")
    assert extended.steps == pytest.approx(1.1 * stored["steps"], rel=0.04) and extended.finished
    # An entry that is taken for a changed one starts anew, in another run.
    assert [(each.name, each.run, each.state) for each in extended.entries] == [
        (each["name"], each["run"], "finished") for each in stored["entries"]
    ]
