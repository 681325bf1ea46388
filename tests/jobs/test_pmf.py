import json

import numpy as np
import openmm
import pytest
from support.cv_systems import GPU_PLATFORMS, backend, external, write_particles
from support.molecular import ALANINE, SYSTEMS

import openmm_tss
from openmm_tss.api import resume_observed
from openmm_tss.errors import InputError
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.runs import lifecycle as runs
from openmm_tss.settings.yaml_reader import Document

KT = 0.00831446 * 298.15
SALT = SYSTEMS / "sodium-chloride" / "sodium-chloride.pdb"


def protocol(structure=ALANINE, *variables, **changes):
    return {
        "job": "pmf",
        "structure": structure,
        "variables": list(variables or [{"cv": "dihedral(4,6,8,14)", "windows": 16, "bins": 12}]),
        "system": {"solvent": "vacuum"},
        "dynamics": {"equilibration": "2 ps"},
        "time": "200 ps",
        "seed": 1,
        "compute": {"workers": 1, "platform": "CPU", "commit_interval": "0 s"},
        **changes,
    }


def assert_follows(values, errors, expected):
    weights = np.exp(-np.array(values))
    gaps = np.array(values) + np.log(weights.sum()) - expected - np.log(np.exp(-expected).sum())
    assert np.abs(gaps / errors).max() < 3.5 and np.max(errors) < 0.25


@pytest.mark.usefixtures("no_pictures")
def test_two_free_particles_have_the_jacobian_raw_and_none_corrected(tmp_path):
    toy = write_particles(tmp_path, [[0, 0, 0], [0.5, 0, 0]])
    variable = {"cv": "distance(0,1)", "range": "2:10A", "windows": 8, "bins": 8}
    fast = {"friction": "10/ps", "timestep": "5 fs"}
    pmf = openmm_tss.run(protocol(toy, variable, time="2 ns", dynamics=fast), tmp_path / "run").pmf
    edges = np.linspace(0.2, 1, 9)
    assert_follows(pmf["free_energy"], pmf["error"], -np.log(np.diff(edges**3)))
    assert np.ptp(pmf["free_energy"]) > 2.3 and np.ptp(pmf["corrected_free_energy"]) < 0.4
    assert "no Jacobian" in pmf["quantity"] and "2 ln r" in pmf["correction"]


def test_any_force_is_a_variable_and_the_run_needs_no_python_to_resume(tmp_path):
    toy = write_particles(tmp_path, [[-0.5, 0, 0]], external("240 * (x^2 - 0.25)^2 + 50 * (y^2 + z^2)"))
    variable = {"force": external("10 * x"), "name": "$x_{", "range": [-6, 6], "windows": 12, "bins": 12}
    settings = protocol(toy, variable, time="1 ns", dynamics={"friction": "10/ps", "timestep": "5 fs"})
    openmm_tss.run(settings, tmp_path / "run")
    result = openmm_tss.resume(tmp_path / "run", time="2 ns")
    x = np.linspace(-0.6, 0.6, 1201)[:-1].reshape(12, -1) + 0.0005
    expected = -np.log(np.exp(-240 * (x**2 - 0.25) ** 2 / KT).sum(axis=1))
    assert_follows(result.pmf["free_energy"], result.pmf["error"], expected)
    assert result.simulated_ns == 2 and (tmp_path / "run" / "pmf.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("no_pictures")
def test_an_interrupted_run_on_two_workers_equals_an_uninterrupted_one(tmp_path):
    settings = protocol(time="800 ps")
    whole = openmm_tss.run(settings, tmp_path / "whole")
    assert len(whole.windows["free_energy"]) > 16

    class Cut(Exception):
        pass

    def cut_at(stage, simulated=0):
        def observer(progress):
            if progress.stage == stage and progress.simulated >= simulated:
                raise Cut

        return observer

    with pytest.raises(Cut):
        runs.start(protocol_from(Document(settings, "test")), tmp_path / "cut", cut_at("pulling"))
    assert not openmm_tss.analyze(tmp_path / "cut").converged
    with pytest.raises(Cut):
        resume_observed(tmp_path / "cut", {}, cut_at("sampling", 400))
    resumed = resume_observed(tmp_path / "cut", {"compute.workers": (2, "test")}, lambda progress: None)
    assert resumed == whole


@pytest.mark.parametrize("platform", ["kernels", *GPU_PLATFORMS])
@pytest.mark.usefixtures("no_pictures", "brief_minimising")
def test_ions_in_water_are_pulled_apart(tmp_path, platform):
    variable = {"cv": "distance(name NA, name CL)", "range": "0.28:0.4", "windows": 3, "bins": 4}
    settings = protocol(
        SALT, variable, time="1.2 ps", umbrella={"pull_time": "0.2 ps", "sample_interval": "20 fs"}
    )
    settings |= {
        "system": {"cutoff": "0.6 nm", "image_gap": "0.9 nm"},
        "dynamics": {"equilibration": "0.4 ps"},
    }
    settings["compute"]["platform"] = backend(platform).platform
    result = openmm_tss.run(settings, tmp_path / "run")
    assert result.atoms > 300 and not result.converged and result.steps == 300
    assert sum(result.pmf["samples"]) > 5
    assert json.loads((tmp_path / "run" / "result.json").read_text())["windows"]["samples"] == [20] * 3


@pytest.mark.parametrize(
    ("variable", "changes", "message"),
    [
        ("dihedral(4,6,8,22)", {}, r"alanine-dipeptide.pdb: dihedral\(4,6,8,22\): there is no atom 22"),
        ("dihedral(4,6,8,8)", {}, "same atoms twice"),
        ("distance(0, resname LIG)", {}, "selects no atoms. Residue names: ACE, ALA, NME"),
        ("distance(0, resnam LIG)", {}, "not an MDTraj selection"),
        ("rmsd(0, 1)", {}, "at least 3 atoms"),
        ("projection(0, z)", {"system": {"solvent": "water"}}, "needs two groups"),
        ({"cv": "angle(4,6,8)", "range": "90:200"}, {}, "beyond 0:180"),
        ({"cv": "distance(1,18)", "range": "0.4:"}, {}, "both ends"),
        ({"cv": "distance(1,18)", "spring": "1e7 kJ/mol/nm^2"}, {}, "too stiff"),
        ({"cv": "distance(1,18)", "windows": 5000}, {}, "4000"),
        ({"force": external("x")}, {}, "give 'range'"),
        ({"force": '<Force type="PythonForce"/>', "range": "0:1"}, {}, "never loaded"),
        (
            {"cv": "dihedral(4,6,8,14)", "range": "0:90"},
            {"region_a": "0:9", "region_b": "-90:-9"},
            "region_b: it lies outside",
        ),
        ("dihedral(4,6,8,14)", {"region_a": "0:9"}, "give both"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, variable, changes, message):
    with pytest.raises(InputError, match=message):
        openmm_tss.run(protocol(ALANINE, variable, **changes), tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_windows_beyond_half_a_given_box_are_refused(tmp_path):
    force = openmm.CustomBondForce("0")
    force.setUsesPeriodicBoundaryConditions(True)
    toy = write_particles(tmp_path, [[0, 0, 0], [0.5, 0, 0]], force, box=2.0)
    with pytest.raises(InputError, match=r"toy.xml.*box"):
        openmm_tss.run(protocol(toy, {"cv": "distance(0,1)", "range": "0.2:1.1"}), tmp_path / "run")
