import numpy as np
import openmm
import pytest
from molecules.assembly_files import assemble, backbone, pdb, record, records, refused, says
from molecules.molecule_files import (
    ALANINE,
    GRO,
    PRMTOP,
    SYSTEMS,
    TOP,
    assert_same_physics,
    edited,
    evaluate,
    force_of,
    masses,
    prepare,
    stock_system,
    write,
    write_structure,
    write_system,
)
from openmm import app, unit
from scipy.spatial.distance import pdist

from openmm_tss.errors import InputError
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.preparation import finish_assembly, read_assembly
from openmm_tss.molecules.source import MoleculeSource

SALT = SYSTEMS / "sodium-chloride" / "sodium-chloride.pdb"


def stock_without_cutoff(topology, *files):
    return app.ForceField(*files).createSystem(topology, constraints=app.HBonds)


def nonbonded_rows(system):
    force = force_of(system)
    rows = map(force.getParticleParameters, range(system.getNumParticles()))
    return np.array([[value.value_in_unit_system(unit.md_unit_system) for value in row] for row in rows])


def count(prepared, name):
    return sum(residue.name == name for residue in prepared.topology.residues())


def kinds(system):
    return {type(force).__name__ for force in system.getForces()}


@pytest.fixture(scope="module")
def wet():
    return assemble(ALANINE, ionic_strength=0.3)


def test_vacuum_is_what_openmm_builds():
    prepared = assemble(ALANINE, "vacuum")
    expected = stock_without_cutoff(prepared.topology, "amber14-all.xml")
    assert_same_physics(prepared.system, expected, prepared.positions)
    assert prepared.box is None and not prepared.system.usesPeriodicBoundaryConditions()
    assert kinds(prepared.system) == kinds(expected) - {"CMMotionRemover"}
    np.testing.assert_allclose(prepared.masses, masses(expected))
    assert masses(prepared.system).min() == 3


@pytest.mark.parametrize("path", [ALANINE, SALT])
def test_implicit_is_the_native_form_of_obc2(path):
    prepared = assemble(path, "implicit")
    expected = stock_without_cutoff(
        prepared.topology, "amber14-all.xml", "amber14/tip3p.xml", "implicit/obc2.xml"
    )
    assert force_of(prepared.system, openmm.GBSAOBCForce).getNonbondedMethod() == 0
    # The two forms round Coulomb's constant differently.
    assert_same_physics(prepared.system, expected, prepared.positions, atol=2e-4)


def test_a_named_implicit_model_is_kept():
    files = ("amber14/protein.ff14SB.xml", "implicit/gbn2.xml")
    prepared = assemble(ALANINE, forcefields=files)
    assert prepared.solvent == "implicit"
    assert_same_physics(prepared.system, stock_without_cutoff(prepared.topology, *files), prepared.positions)
    assert "includes implicit solvent" in refused(ALANINE, "water", files)


@pytest.mark.parametrize("path", [ALANINE, TOP])
def test_a_neutral_solute_gets_the_box_of_hydration(path):
    prepared, single = assemble(path), prepare(path)
    np.testing.assert_array_equal(prepared.positions, single.positions)
    assert_same_physics(prepared.system, single.system, single.positions)


@pytest.mark.parametrize(
    ("given", "full"),
    [
        (["amber14-all.xml"], ["amber14-all.xml", "amber14/tip3p.xml"]),
        (["amber19-all.xml"], ["amber19-all.xml", "amber19/tip3p.xml"]),
        (["amber99sbildn.xml"], ["amber99sbildn.xml", "tip3p.xml"]),
        (["amber14/protein.ff14SB.xml", "spce.xml"], ["amber14/protein.ff14SB.xml", "amber14/spce.xml"]),
        (
            ["amber14/protein.ff14SB.xml", "amber14/opc.xml"],
            ["amber14/protein.ff14SB.xml", "amber14/opc.xml"],
        ),
    ],
)
def test_a_force_field_gets_its_water_and_ions(given, full):
    prepared = assemble(ALANINE, forcefields=given, ionic_strength=0.3)
    assert count(prepared, "NA") == count(prepared, "CL") == 2
    expected = stock_system(app.ForceField(*full), prepared.topology)
    # OpenMM's two files for one water model differ in their last digits.
    found, wanted = nonbonded_rows(prepared.system), nonbonded_rows(expected)
    np.testing.assert_allclose(found[:, [0, 2]], wanted[:, [0, 2]], rtol=1e-4)
    np.testing.assert_allclose(found[found[:, 2] > 0, 1], wanted[found[:, 2] > 0, 1], rtol=1e-4)


def test_charmm_takes_caps_as_residues_and_brings_its_own_water():
    prepared = assemble(ALANINE, forcefields=["charmm36.xml"], ionic_strength=0.3)
    # CHARMM's own template for the whole dipeptide is the reference.
    merged = app.Topology()
    chain, copies = merged.addChain(), {}
    peptide = merged.addResidue("ALAD", chain)
    for residue in prepared.topology.residues():
        into = peptide if residue.index < 3 else merged.addResidue(residue.name, chain)
        copies |= {atom: merged.addAtom(atom.name, atom.element, into) for atom in residue.atoms()}
    for first, second in prepared.topology.bonds():
        merged.addBond(copies[first], copies[second])
    merged.setPeriodicBoxVectors(prepared.topology.getPeriodicBoxVectors())
    expected = app.ForceField("charmm36.xml", "charmm36/water.xml").createSystem(
        merged, app.PME, 0.9, app.HBonds, switchDistance=0.8, residueTemplates={peptide: "ALAD"}
    )
    found, wanted = (
        evaluate(system, prepared.positions, tail=False) for system in (prepared.system, expected)
    )
    assert found[0] == pytest.approx(wanted[0], abs=1e-4)


def test_ions_neutralise_and_give_the_ionic_strength(tmp_path):
    path = pdb(tmp_path, records(backbone("ASP GLY ASP")))
    prepared = assemble(path, ionic_strength=1.0, least_width=3.0)
    assert nonbonded_rows(prepared.system)[:, 0].sum() == pytest.approx(0, abs=1e-6)
    assert count(prepared, "NA") - count(prepared, "CL") == 2
    assert count(prepared, "CL") / count(prepared, "HOH") * 55.4 == pytest.approx(1.0, abs=0.04)
    ions = prepared.positions[-count(prepared, "NA") - count(prepared, "CL") :]
    assert pdist(ions).min() > 0.5
    assert np.linalg.norm(ions[:, None] - prepared.positions[prepared.solute], axis=2).min() > 0.5


def test_a_charged_gromacs_solute_gets_standard_ions(tmp_path):
    lines = TOP.read_text().splitlines()
    row = next(line for line in lines[lines.index("[ atoms ]") :] if line.split()[:1] == ["1"])
    charge = row.split()[6]
    path = edited(TOP, tmp_path, (row, row.replace(charge, f"{float(charge) + 1:.8f}")))
    edited(GRO, tmp_path)
    prepared = assemble(path)
    assert (count(prepared, "NA"), count(prepared, "CL")) == (0, 1)
    # Joung and Cheatham's chloride for TIP3P has Rmin/2 = 2.513 Å and ε = 0.0355910 kcal/mol.
    chloride = [-1, 2 * 0.2513 / 2 ** (1 / 6), 0.0355910 * 4.184]
    np.testing.assert_allclose(nonbonded_rows(prepared.system)[-1], chloride, rtol=1e-6)
    assert says(prepared.notes, "amber14/tip3p.xml")


@pytest.mark.parametrize(
    "atoms",
    [
        [("Na+", "Na+", 1, ""), ("Cl-", "Cl-", 2, "")],
        [("SOD", "SOD", 1, "S"), ("CLA", "CLA", 1, "C")],
        [("NA", "UNL", 1, ""), ("CL", "UNL", 1, "")],
    ],
)
def test_an_ion_pair_is_known_by_any_name(tmp_path, atoms):
    lines = [record(*atom[:3], (2.8 * i, 0, 0), atom[3]) for i, atom in enumerate(atoms)]
    prepared = assemble(pdb(tmp_path, lines), "vacuum", ["amber14/tip3p.xml"])
    ratio = ((1.369 + 2.513) / 2.8) ** 6
    exact = -138.935458 / 0.28 + 4.184 * np.sqrt(0.0874393 * 0.0355910) * ratio * (ratio - 2)
    assert evaluate(prepared.system, prepared.positions)[0] == pytest.approx(exact, abs=1e-4)


def test_the_box_makes_room_and_the_assembly_can_be_finished_again():
    options = SystemOptions(box_shape="dodecahedron")
    assembly = read_assembly(MoleculeSource(SALT), options, Environment())
    wide = finish_assembly(assembly, options, Environment(least_width=2.4))
    long = finish_assembly(assembly, options, Environment(extra_extent=1.2))
    a, b, c = wide.box
    faces = np.linalg.norm([np.cross(a, b), np.cross(b, c), np.cross(c, a)], axis=1)
    assert 2.4 < np.linalg.det(wide.box) / faces.max() < 2.5
    assert long.box[0, 0] == pytest.approx(0.28 + 1.2 + options.image_gap)
    assert wide.solute.tolist() == wide.index_of.tolist() == [0, 1] and assembly.topology.getNumAtoms() == 2
    assert pdist(wide.positions[:2]) == pytest.approx(0.28)


def test_a_solvated_input_is_kept_or_stripped(tmp_path, wet):
    path = write_structure(tmp_path / "x.pdb", wet.topology, wet.positions)
    kept = assemble(path, solute="protein", ionic_strength=0.1)
    assert len(kept.positions) == len(wet.positions) and kept.solute.tolist() == list(range(22))
    assert says(kept.warnings, "ionic_strength was not applied")
    assert "need 3.00" in refused(path, least_width=3.0)
    dry = assemble(path, "implicit")
    assert dry.box is None and dry.index_of.tolist() == [*range(22), *[-1] * (len(wet.positions) - 22)]
    assert says(dry.notes, "solvent was removed", "2 NA")


@pytest.mark.parametrize("water", ["tip3p", "opc"])
def test_a_stripped_system_equals_the_bare_one(tmp_path, water):
    solvated = assemble(PRMTOP, options=SystemOptions(water=water), ionic_strength=0.3)
    write_structure(tmp_path / "x.pdb", solvated.topology, solvated.positions)
    stripped = assemble(write_system(tmp_path / "x.xml", solvated.system), "vacuum")
    stock = app.AmberPrmtopFile(str(PRMTOP))
    assert_same_physics(stripped.system, stock.createSystem(constraints=app.HBonds), stripped.positions)
    np.testing.assert_allclose(stripped.masses, masses(stock.createSystem()), atol=1e-3)


def test_a_pair_split_by_the_box_is_reunited(tmp_path):
    solvated = assemble(SALT)
    positions = solvated.positions.copy()
    positions[1] += solvated.box[0] - 2 * solvated.box[2]
    dry = assemble(write_structure(tmp_path / "x.pdb", solvated.topology, positions), "vacuum")
    assert pdist(dry.positions) == pytest.approx(0.28, abs=1e-3)


def test_one_of_two_gromacs_molecules_can_be_selected(tmp_path):
    head, _, last = TOP.read_text().rstrip().rpartition("\n")
    path = write(tmp_path / "x.top", f"{head}\n{last.split()[0]} 2\n")
    single = assemble(TOP, "vacuum")
    modeller = app.Modeller(single.topology, single.positions * unit.nanometer)
    modeller.add(single.topology, (single.positions + 1) * unit.nanometer)
    write_structure(
        tmp_path / "x.pdb", modeller.topology, np.vstack([single.positions, single.positions + 1])
    )
    assert assemble(path).solute.tolist() == list(range(18))
    second = assemble(path, "vacuum", solute="resid 1")
    assert second.index_of.tolist() == [-1] * 9 + list(range(9))
    assert_same_physics(second.system, single.system, second.positions)
    assert "only part of a molecule" in refused(path, solute="index 0 to 10")


@pytest.mark.parametrize(("key", "value"), [("solvent", "air"), ("ionic_strength", 150), ("ph", np.nan)])
def test_senseless_settings_are_refused(key, value):
    with pytest.raises(InputError, match=key):
        Environment(**{key: value})
