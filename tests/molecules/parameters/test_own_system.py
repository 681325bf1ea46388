import numpy as np
import openmm
import pytest
from molecules.assembly_files import assemble, pdb, record, refused, says
from molecules.molecule_files import PRMTOP, assert_same_physics, write, write_structure, write_system
from openmm import app


def toy(folder, count, *forces):
    system = openmm.System()
    for _ in range(count):
        system.addParticle(10.0)
    for force in forces:
        system.addForce(force)
    pdb(folder, [record("X", "TOY", i + 1, (5 * i, 0, 0)) for i in range(count)])
    return system, write_system(folder / "x.xml", system)


def double_well():
    force = openmm.CustomExternalForce("10*(x^2 - 1)^2 + y^2 + z^2")
    force.addParticle(0, [])
    return force


def ideal_gas():
    force = openmm.NonbondedForce()
    force.setNonbondedMethod(force.CutoffPeriodic)
    force.setCutoffDistance(0.7)
    for _ in range(2):
        force.addParticle(0, 0.3, 0)
    return force


def charged_pair():
    force = openmm.NonbondedForce()
    for charge in (1, -1):
        force.addParticle(charge, 0.3, 1)
    return force


def ethanol(folder, **keys):
    bare = assemble(PRMTOP, "vacuum")
    write_structure(folder / "x.pdb", bare.topology, bare.positions)
    return bare, app.AmberPrmtopFile(str(PRMTOP)).createSystem(removeCMMotion=False, **keys)


@pytest.mark.parametrize("solvent", [None, "vacuum"])
@pytest.mark.parametrize(
    ("count", "makers"), [(2, []), (1, [double_well]), (2, [ideal_gas]), (2, [charged_pair])]
)
def test_a_toy_model_is_kept_as_it_is(tmp_path, solvent, count, makers):
    system, path = toy(tmp_path, count, *(make() for make in makers))
    prepared = assemble(path, solvent)
    assert openmm.XmlSerializer.serialize(prepared.system) == openmm.XmlSerializer.serialize(system)
    assert prepared.as_given and prepared.solvent == "vacuum"
    assert prepared.index_of.tolist() == prepared.solute.tolist() == list(range(count))
    assert prepared.masses.tolist() == [10.0] * count
    assert (prepared.box is not None) == (ideal_gas in makers)


def test_what_cannot_be_done_to_a_toy_model_is_refused(tmp_path):
    assert "cannot be changed from vacuum to water" in refused(toy(tmp_path, 1, double_well())[1], "water")
    assert "leaves atoms out" in refused(toy(tmp_path, 2)[1], solute="index 0")
    assert "2.00 nm wide" in refused(toy(tmp_path, 2, ideal_gas())[1], least_width=2.5)
    stray = double_well()
    stray.addParticle(7, [])
    assert "OpenMM rejects" in refused(toy(tmp_path, 1, stray)[1])


def test_python_code_is_refused_wherever_it_is(tmp_path):
    outer = openmm.CustomCVForce("inner")
    outer.addCollectiveVariable("inner", double_well())
    path = toy(tmp_path, 1, outer)[1]
    assert "PythonForce" in refused(
        write(path, path.read_text().replace("CustomExternalForce", "PythonForce"))
    )


def test_a_restrained_molecule_loses_only_its_thermostat(tmp_path):
    _, system = ethanol(tmp_path)
    system.addForce(double_well())
    expected = openmm.XmlSerializer.serialize(system)
    system.addForce(openmm.AndersenThermostat(300, 1))
    prepared = assemble(write_system(tmp_path / "x.xml", system))
    assert openmm.XmlSerializer.serialize(prepared.system) == expected
    assert says(prepared.notes, "as it is", "CustomExternalForce")


def test_a_structure_in_another_order_does_not_pass_for_a_toy_model(tmp_path):
    _, system = ethanol(tmp_path)
    lines = [line for line in (tmp_path / "x.pdb").read_text().splitlines() if line.startswith("HETATM")]
    pdb(tmp_path, lines[::-1])
    assert "in one order" in refused(write_system(tmp_path / "x.xml", system))


@pytest.mark.filterwarnings("ignore:Non-optimal GB parameters")
def test_a_systems_own_implicit_solvent_is_kept_or_removed(tmp_path):
    bare, system = ethanol(tmp_path, implicitSolvent=app.OBC1, constraints=app.HBonds)
    path = write_system(tmp_path / "x.xml", system)
    own, dry = assemble(path), assemble(path, "vacuum")
    assert own.solvent == "implicit" and not own.as_given
    assert_same_physics(own.system, system, own.positions)
    assert_same_physics(dry.system, bare.system, dry.positions)
    assert says(dry.notes, "implicit solvent was removed")
    np.testing.assert_allclose(own.masses, bare.masses)
