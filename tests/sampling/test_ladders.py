import csv

import ladder_cases as cases
import numpy as np
import pytest
from support.cv_systems import GPU_PLATFORMS, backend
from support.molecular import ALANINE
from support.runs import export

import openmm_tss
from openmm_tss.errors import InputError
from openmm_tss.store.reader import StoredRun

pytestmark = pytest.mark.usefixtures("no_pictures")
BOTH = pytest.mark.parametrize("settings", [cases.tempering, cases.umbrellas])


@pytest.mark.parametrize(("platform", "sampler"), [("CPU", "tss"), ("Reference", "sams")])
def test_tempered_springs_have_the_exact_free_and_mean_energies(tmp_path, platform, sampler):
    settings = cases.tempering(tmp_path, sampler=sampler, compute={"workers": 1, "platform": platform})
    result = openmm_tss.run(settings, tmp_path / "run")
    (found,) = result.results
    assert np.abs(np.concatenate(cases.tempering_scores(result))).max() < 3.5
    assert found.estimates.keys() == {"mbar", sampler} and found.error < 0.2 and found.unit == "kT"
    with export(tmp_path / "run", "csv", tmp_path / "csv").open(encoding="utf-8") as file:
        last = list(csv.DictReader(file))[-1]
    assert (float(last["temperature"]), float(last["free_energy (kT)"])) == (1200, found.value)


@pytest.mark.parametrize("sampler", ["tss", "sams"])
def test_a_ladder_of_umbrellas_on_a_spring_has_the_exact_windows_and_pmf(tmp_path, sampler):
    settings = cases.umbrellas(tmp_path, time="10 ns", target_error="0.3 kT", sampler=sampler)
    result = openmm_tss.run(settings, tmp_path / "run")
    assert np.abs(np.concatenate(cases.umbrella_scores(result))).max() < 3.5
    assert result.converged and result.pmf["typical_error"] <= 0.3 and result.simulated_ns < 10
    assert max(result.pmf["free_energy"]) > 5 and result.windows["estimates"].keys() == {"mbar", sampler}


def test_replicas_go_both_ways_round_a_dihedral(tmp_path):
    settings = cases.umbrellas(tmp_path, time="100 ps", structure=ALANINE, dynamics={"equilibration": "1 ps"})
    result = openmm_tss.run(settings | {"variables": "dihedral(4,6,8,14)", "tss": {}}, tmp_path / "run")
    (samples,) = StoredRun(tmp_path / "run").calculations[0].sample_chunks()
    assert np.abs(np.diff(samples["rung"][samples["replica"] == 0])).max() > 20
    gaps = samples["value"] - np.array(result.windows["centers"])[samples["rung"]]
    assert np.abs((gaps + 180) % 360 - 180).max() < 50 and not result.converged


def test_a_spring_that_cannot_hold_its_centre_is_named(tmp_path):
    variable = {"cv": "distance(0,1)", "range": "2:2.4", "windows": 2, "spring": "100 kJ/mol/nm^2"}
    result = openmm_tss.run(cases.umbrellas(tmp_path, time="20 ps", variables=[variable]), tmp_path / "run")
    assert not result.converged and any("cannot hold" in warning for warning in result.warnings)


@pytest.mark.parametrize(("settings", "sampler"), [(cases.tempering, "tss"), (cases.umbrellas, "sams")])
def test_an_extended_run_equals_a_longer_one(tmp_path, settings, sampler):
    openmm_tss.run(settings(tmp_path, time="8 ps", sampler=sampler), tmp_path / "a")
    extended = openmm_tss.resume(tmp_path / "a", time="24 ps")
    assert extended == openmm_tss.run(settings(tmp_path, time="24 ps", sampler=sampler), tmp_path / "b")
    first, second = (StoredRun(tmp_path / name).calculations[0].checkpoint for name in "ab")
    assert {key: each.tobytes() for key, each in first.items()} == {k: v.tobytes() for k, v in second.items()}


@BOTH
@pytest.mark.parametrize("platform", GPU_PLATFORMS)
def test_it_runs_on_a_device(tmp_path, settings, platform):
    compute = {"workers": 1, "platform": backend(platform).platform}
    moves = {"replicas": 1, "move_interval": "0.05 ps"}
    result = openmm_tss.run(settings(tmp_path, time="2 ps", compute=compute, tss=moves), tmp_path / "run")
    (samples,) = StoredRun(tmp_path / "run").calculations[0].sample_chunks()
    assert (result.platform, result.steps) == (platform, 400) and len(set(samples["rung"])) > 1
    assert len(np.unique(samples["reduced_potentials"], axis=0)) == 40


@pytest.mark.parametrize(
    ("settings", "changes", "message"),
    [
        (cases.tempering, {"temperature": "1200 K"}, "must be above"),
        (cases.tempering, {"pressure": "1 atm"}, "unknown setting 'pressure'"),
        (cases.tempering, {"sams": {"jump": "local"}}, "without 'sampler: sams'"),
        (cases.tempering, {"sampler": "sams", "tss": {"epochs": 4}}, "tss.epochs has no effect"),
        (cases.tempering, {"compute": {"device": [0, 0]}}, "each only once"),
        (cases.umbrellas, {"variables": "distance(0,1)"}, "needs a 'range'"),
        (cases.umbrellas, {"variables": ["distance(0,1)", "gyration(0,1)"]}, "takes one"),
    ],
)
def test_bad_settings_are_refused(tmp_path, settings, changes, message):
    with pytest.raises(InputError, match=message):
        openmm_tss.run(settings(tmp_path) | changes, tmp_path / "run")
    assert not (tmp_path / "run").exists()
