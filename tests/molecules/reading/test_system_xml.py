import copy

import numpy as np
import openmm
import pytest
from molecules.molecule_files import (
    ALANINE,
    GRO,
    INPCRD,
    PRMTOP,
    TOP,
    assert_same_physics,
    edited,
    force_of,
    masses,
    prepare,
    refusal,
    write,
    write_structure,
    write_system,
)
from openmm import app, unit

from openmm_tss.molecules.system.lennard_jones import read_lennard_jones


@pytest.fixture(scope="module")
def solvated():
    return prepare(PRMTOP, water="tip4pew")


@pytest.fixture
def structure(tmp_path, solvated):
    return write_structure(tmp_path / "x.pdb", solvated.topology, solvated.positions)


def bare_structure(folder):
    positions = app.AmberInpcrdFile(str(INPCRD)).getPositions(asNumpy=True) / unit.nanometer
    return write_structure(folder / "x.pdb", app.AmberPrmtopFile(str(PRMTOP)).topology, positions)


def test_a_prepared_system_comes_back_unchanged(tmp_path, solvated, structure):
    prepared = prepare(write_system(tmp_path / "x.xml", solvated.system))
    assert_same_physics(prepared.system, solvated.system, solvated.positions, atol=1e-9)
    np.testing.assert_allclose(masses(prepared.system), masses(solvated.system))
    assert prepared.solute.tolist() == list(range(9))
    assert any("waters (tip4pew)" in note for note in prepared.notes)
    assert not prepared.warnings


def test_a_flexible_system_with_a_barostat_is_brought_into_form(tmp_path):
    expected = prepare(ALANINE, box_shape="cube")
    forcefield = app.ForceField("amber14-all.xml", "amber14/tip3p.xml")
    system = forcefield.createSystem(expected.topology, app.CutoffPeriodic, rigidWater=False)
    system.addForce(openmm.MonteCarloBarostat(1, 300))
    force_of(system).setForceGroup(3)
    structure = write_structure(tmp_path / "x.cif", expected.topology, expected.positions)
    prepared = prepare(write_system(tmp_path / "system.xml", system), structure)
    prepared.system.setDefaultPeriodicBoxVectors(*expected.box)
    assert_same_physics(prepared.system, expected.system, expected.positions)
    assert sorted(type(force).__name__ for force in prepared.system.getForces()) == [
        "HarmonicAngleForce",
        "HarmonicBondForce",
        "NonbondedForce",
        "PeriodicTorsionForce",
    ]
    assert force_of(prepared.system).getForceGroup() == 0


def test_a_bare_system_with_the_geometric_rule_mixes_with_water_by_it(tmp_path):
    top = edited(TOP, tmp_path, ("1               2    ", "1 3 "))
    bare_structure(tmp_path)
    prepared = prepare(write_system(tmp_path / "x.xml", app.GromacsTopFile(str(top)).createSystem()))
    assert_same_physics(prepared.system, prepare(top, GRO).system, prepared.positions)
    assert read_lennard_jones(prepared.system).follows_geometric_rule()


def test_a_box_too_small_for_the_cutoff_is_refused(tmp_path, solvated, structure):
    path = write_system(tmp_path / "x.xml", solvated.system)
    assert "Supply a larger box" in refusal(path, cutoff=1.0)
    # A roomier cell does not help, because the same water shrinks it again.
    write(structure, structure.read_text().replace("20.500", "23.500", 3))
    assert "Supply a larger box" in refusal(path, cutoff=1.0)


def test_a_selected_water_brings_its_virtual_site(tmp_path, solvated, structure):
    prepared = prepare(write_system(tmp_path / "x.xml", solvated.system), solute="index 9 to 11")
    assert prepared.solute.tolist() == [9, 10, 11, 12]
    assert "not pure water: it also holds MOL" in prepared.warnings[0]


def test_a_restraint_between_solute_and_water_is_refused(tmp_path, solvated, structure):
    system = copy.deepcopy(solvated.system)
    force_of(system, openmm.HarmonicBondForce).addBond(2, 9, 0.15, 100)
    assert "HarmonicBondForce term joins the solute's O1" in refusal(write_system(tmp_path / "x.xml", system))


def test_a_bond_to_hydrogen_that_cannot_be_constrained_is_refused(tmp_path):
    top = edited(TOP, tmp_path, ("3      9     1   0.09730", "3 9 2 0.09730"))
    bare_structure(tmp_path)
    path = write_system(tmp_path / "x.xml", app.GromacsTopFile(str(top)).createSystem())
    assert "neither harmonic nor constrained" in refusal(path)


def test_a_structure_of_other_elements_is_refused(tmp_path):
    path = write_system(tmp_path / "x.xml", app.AmberPrmtopFile(str(PRMTOP)).createSystem())
    structure = bare_structure(tmp_path)
    write(structure, structure.read_text().replace(" O1 ", " N1 ").replace("          O", "          N"))
    assert "is nitrogen, but that particle" in refusal(path)
    assert "it has 22 atoms" in refusal(path, ALANINE)


def test_damaged_xml_is_refused(tmp_path, solvated, structure):
    text = openmm.XmlSerializer.serialize(solvated.system)
    assert "cut short" in refusal(write(tmp_path / "x.xml", text[:5000]))
    assert "there are only" in refusal(write(tmp_path / "x.xml", text.replace('p1="0"', 'p1="99999"')))
    assert "--forcefield" in refusal(write(tmp_path / "x.xml", "<ForceField/>"))


class TouchesWhenUnpickled:
    def __init__(self, marker):
        self.marker = marker

    def __call__(self, state):
        raise NotImplementedError

    def __reduce__(self):
        return self.marker.touch, ()


@pytest.mark.parametrize("nested", [False, True])
def test_a_python_force_is_never_unpickled(tmp_path, nested):
    force = openmm.PythonForce(TouchesWhenUnpickled(tmp_path / "ran"))
    if nested:
        inner, force = force, openmm.CustomCVForce("x")
        force.addCollectiveVariable("x", inner)
    system = app.AmberPrmtopFile(str(PRMTOP)).createSystem()
    system.addForce(force)
    text = openmm.XmlSerializer.serialize(system).replace('"PythonForce"', '"&#80;ythonForce"')
    assert "PythonForce" in refusal(write(tmp_path / "x.xml", text), bare_structure(tmp_path))
    assert not (tmp_path / "ran").exists()
