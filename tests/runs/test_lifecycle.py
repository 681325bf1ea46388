import json
import shutil
from dataclasses import replace

import numpy as np
import openmm
import pytest
from openmm import HarmonicAngleForce, XmlSerializer, app
from support.molecular import ETHANOL, METHANE, nonbonded_of
from support.runs import state_of, tiny_protocol, tree, without_pictures

import openmm_tss
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.jobs.hydration import preparation
from openmm_tss.md.kernel_engine import KernelEngine
from openmm_tss.molecules.system.plain import masses_of
from openmm_tss.runs.job import setup_of
from openmm_tss.sampling.decoupling import calculation as sampling
from openmm_tss.settings.yaml_reader import Document
from openmm_tss.store.reader import StoredRun
from openmm_tss.store.writer import RunWriter
from openmm_tss.tss import Estimate, analyze

pytestmark = pytest.mark.usefixtures("no_pictures")
STAGES = [0, 1, 2, 3, 12, 22]


def methane_files(directory, name):
    """Methane's System, to be changed and saved beside the structure written here."""
    prmtop, structure = app.AmberPrmtopFile(str(METHANE)), directory / f"{name}.pdb"
    positions = app.AmberInpcrdFile(str(METHANE.with_suffix(".inpcrd"))).positions
    app.PDBFile.writeFile(prmtop.topology, positions, str(structure))
    return prmtop.createSystem(constraints=app.HBonds), structure


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Beside it are copies of what a kill would have left after so many commits."""
    directory, real = tmp_path_factory.mktemp("whole") / "run", RunWriter.commit

    def commit(writer, *args, **kwargs):
        if (commits := writer.manifest.commit - 1) in STAGES:
            shutil.copytree(directory, directory.with_name(str(commits)))
        real(writer, *args, **kwargs)

    with pytest.MonkeyPatch.context() as patch, without_pictures():
        patch.setattr(RunWriter, "commit", commit)
        openmm_tss.run(tiny_protocol(), directory)
    return directory


def test_the_directory_records_the_run(whole):
    result = json.loads((whole / "result.json").read_text())
    assert result == json.loads(openmm_tss.analyze(whole).to_json())
    assert (result["simulated_ns"], result["steps"], result["platform"]) == (0.004, 1000, "CPU")
    assert result["finished"] and not result["converged"] and result["warnings"]
    manifest = StoredRun(whole).manifest
    assert manifest.provenance[0]["versions"]["openmm"]
    assert set(manifest.calculations[0].facts["inputs"]) == {
        str(METHANE),
        str(METHANE.with_suffix(".inpcrd")),
    }
    assert "tip3p waters" in (whole / "run.log").read_text("utf-8")


def test_the_written_protocol_repeats_the_run(whole, tmp_path):
    openmm_tss.run(whole / "protocol.yaml", tmp_path)
    assert state_of(tmp_path) == state_of(whole)


@pytest.mark.parametrize("commits", STAGES)
def test_a_run_killed_at_any_stage_resumes_to_the_same_bits(whole, commits):
    killed = whole.with_name(str(commits))
    assert not openmm_tss.analyze(killed).finished
    openmm_tss.resume(killed)
    assert state_of(killed) == state_of(whole)


def test_an_extended_run_equals_a_longer_one_and_needs_no_inputs(whole, tmp_path):
    for suffix in (".prmtop", ".inpcrd"):
        (tmp_path / f"methane{suffix}").write_bytes(METHANE.with_suffix(suffix).read_bytes())
    openmm_tss.run(tiny_protocol(time="2 ps", molecules=[tmp_path / "methane.prmtop"]), tmp_path / "run")
    (tmp_path / "methane.prmtop").unlink()
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    assert openmm_tss.resume(moved).simulated_ns == 0.002
    assert openmm_tss.resume(moved, time="4 ps").simulated_ns == 0.004
    assert state_of(moved) == state_of(whole)
    assert openmm_tss.resume(moved, time="1 ps").simulated_ns == 0.004


def test_molecules_and_replicas_have_their_own_streams(tmp_path):
    result = openmm_tss.run(tiny_protocol(time="1 ps", molecules=[METHANE, METHANE, ETHANOL]), tmp_path)
    assert [found.name for found in result.results] == ["methane.prmtop", "methane.prmtop (2)", "ethanol"]
    assert result.simulated_ns == 0.003
    velocities = {
        tuple(calculation.checkpoint[f"replica{replica}.velocities"][0])
        for calculation in StoredRun(tmp_path).calculations
        for replica in (0, 1)
    }
    assert len(velocities) == 6


def test_it_stops_at_the_first_check_that_is_both_converged_and_precise(tmp_path, monkeypatch):
    """The analysis is scripted by cycle; errors are in kT, and the target is 0.17."""
    script = {5: (0.01, False), 10: (0.5, True), 15: (0.1, True), 20: (0.1, True), 25: (0.03, True)}
    real = analyze

    def scripted(coordinator, *args):
        error, converged = script[coordinator.cycle]
        return replace(real(coordinator, *args), headline=Estimate(1.0, error), converged=converged)

    monkeypatch.setattr(sampling, "analyze", scripted)
    monkeypatch.setattr("openmm_tss.sampling.decoupling.calculation._CHECK_TIME", 1.0)
    capped = openmm_tss.run(tiny_protocol(time="2 ps", target_error="0.1 kcal/mol"), tmp_path)
    assert capped.simulated_ns == 0.002
    assert any("cap of 2 ps" in warning for warning in capped.warnings)
    reached = openmm_tss.resume(tmp_path, time="1 ns", target_error="0.1 kcal/mol")
    assert reached.simulated_ns == 0.003
    assert reached.results[0].value == pytest.approx(0.5925, abs=1e-4)
    assert openmm_tss.resume(tmp_path, time="4 ps").simulated_ns == 0.004
    assert openmm_tss.resume(tmp_path, target_error="0.02 kcal/mol").simulated_ns == 0.005


def poison(monkeypatch, what, calls):
    owner, name = (KernelEngine, "step") if what == "velocity" else (WindowEnergies, "__call__")
    real, count = getattr(owner, name), iter(range(10**6))

    def poisoned(self, *args):
        hit = next(count) in calls
        if hit and what == "velocity":
            self._velocities[0, 0] = np.nan
        value = real(self, *args)
        return value * np.nan if hit and what == "energy" else value

    monkeypatch.setattr(owner, name, poisoned)


@pytest.mark.parametrize("what", ["velocity", "energy"])
def test_a_nan_is_retried_counted_and_kept_out_of_the_samples(tmp_path, monkeypatch, what):
    poison(monkeypatch, what, {9})
    (found,) = openmm_tss.run(tiny_protocol(), tmp_path).results
    assert (found.diagnostics["retries"], found.steps) == (1, 1000)
    assert any("blew up" in warning for warning in found.warnings)
    assert not any(
        np.isnan(c["reduced_potentials"]).any() for c in StoredRun(tmp_path).calculations[0].sample_chunks()
    )


def test_a_nan_that_persists_stops_the_run_resumably(whole, tmp_path, monkeypatch):
    with (
        monkeypatch.context() as patch,
        pytest.raises(openmm_tss.RunError, match=r"methane: .*4 times.*timestep"),
    ):
        poison(patch, "energy", range(9, 100))
        openmm_tss.run(tiny_protocol(), tmp_path)
    openmm_tss.resume(tmp_path)
    assert state_of(tmp_path) == state_of(whole)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_molecule_that_blows_up_does_not_stop_the_others(tmp_path, workers):
    system, structure = methane_files(tmp_path, "stiff")
    angles = next(force for force in system.getForces() if isinstance(force, HarmonicAngleForce))
    angles.setAngleParameters(0, *angles.getAngleParameters(0)[:4], 1e6)
    structure.with_suffix(".xml").write_text(XmlSerializer.serialize(system))
    protocol = tiny_protocol(molecules=[structure.with_suffix(".xml"), METHANE], time="1 ps")
    protocol["compute"]["workers"] = workers
    with pytest.raises(openmm_tss.RunError, match=r"stiff: .*blew up"):
        openmm_tss.run(protocol, tmp_path / "run")
    stiff, methane = json.loads((tmp_path / "run" / "result.json").read_text())["results"]
    assert "It failed" in stiff["warnings"][0] and not stiff["converged"]
    assert (stiff["steps"], methane["steps"]) == (0, 250)


def test_boiling_water_is_a_failure_and_not_a_number(tmp_path):
    with pytest.raises(openmm_tss.RunError, match="boiled"):
        openmm_tss.run(
            tiny_protocol(temperature="800 K", time="100 ps", dynamics={"timestep": "2 fs"}), tmp_path
        )
    assert not openmm_tss.analyze(tmp_path).converged


@pytest.mark.parametrize(
    ("changes", "masses"),
    [
        ({}, [4, 1.5, 1.5]),
        ({"system": {"water": "tip4pew"}}, [4, 1.5, 1.5, 0]),
        ({"alchemy": {"light_water": False}}, [16, 1.008, 1.008]),
        ({"system": {"hydrogen_mass": None}, "dynamics": {"timestep": "2 fs"}}, [16, 1.008, 1.008]),
    ],
)
def test_water_is_light_unless_masses_are_to_be_kept(changes, masses):
    protocol = protocol_from(Document(tiny_protocol(**changes), "protocol"))
    (calculation,) = setup_of(protocol).prepare(protocol)
    found = masses_of(openmm.XmlSerializer.deserialize(calculation.files["system.xml"].decode()))
    assert found[5:].reshape(-1, len(masses)) == pytest.approx(
        np.tile(masses, (len(found[5:]) // len(masses), 1)), abs=0.01
    )
    assert found[:5].sum() == pytest.approx(16.04, abs=0.01)
    assert any("Water's oxygen weighs 4 Da" in note for note in calculation.facts["notes"]) == (
        masses[0] == 4
    )


def test_a_charged_solute_is_refused_before_anything_is_written(tmp_path):
    system, _ = methane_files(tmp_path, "ion")
    nonbonded_of(system).setParticleParameters(0, 0.9, 0.34, 0.45)
    (tmp_path / "ion.xml").write_text(XmlSerializer.serialize(system))
    before = tree(tmp_path)
    with pytest.raises(openmm_tss.InputError, match=r"ion\.xml.*net charge of \+1"):
        openmm_tss.run(tiny_protocol(molecules=[METHANE, tmp_path / "ion.xml"]), tmp_path / "run")
    assert tree(tmp_path) == before


@pytest.mark.parametrize("water", ["tip4pew", "opc"])
def test_water_with_virtual_sites_runs_and_resumes(tmp_path, water):
    system = {"cutoff": "0.6 nm", "image_gap": "1.1 nm", "water": water}
    openmm_tss.run(tiny_protocol(system=system, time="1 ps"), tmp_path / "a")
    openmm_tss.resume(tmp_path / "a", time="2 ps")
    openmm_tss.run(tiny_protocol(system=system, time="2 ps"), tmp_path / "b")
    assert state_of(tmp_path / "a") == state_of(tmp_path / "b")


def test_openmms_own_cpu_platform_runs_and_resumes(tmp_path):
    protocol = tiny_protocol(time="0.2 ps", dynamics={"equilibration": "0 ps"})
    protocol["compute"]["kernels"] = False
    openmm_tss.run(protocol, tmp_path)
    (found,) = openmm_tss.resume(tmp_path, time="0.6 ps").results
    assert (found.steps, found.diagnostics["retries"]) == (150, 0)
    assert "OpenMM's CPU platform" in (tmp_path / "run.log").read_text("utf-8")


def test_a_stored_picture_is_published_when_the_run_starts(tmp_path, monkeypatch):
    real = preparation.prepare

    def with_picture(protocol):
        return [replace(each, files={**each.files, "map.png": b"picture"}) for each in real(protocol)]

    monkeypatch.setattr(preparation, "SETUP", replace(preparation.SETUP, prepare=with_picture))
    openmm_tss.run(tiny_protocol(time="0.2 ps", dynamics={"equilibration": "0 ps"}), tmp_path)
    assert (tmp_path / "map.png").read_bytes() == b"picture"
