"""Cofactors, and the waters that came with a receptor."""

from dataclasses import replace

import numpy as np
import pytest
from molecules.assembly_files import pdb, record, says
from molecules.molecule_files import INPCRD, PRMTOP, evaluate, write
from molecules.receptor_files import DIPEPTIDE, PROTEIN, charge, distance, places, read, waters
from rdkit import Chem
from rdkit.Chem import AllChem
from scipy.spatial import KDTree

from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands import parameters
from openmm_tss.molecules.ligands.chemistry import positions_of
from openmm_tss.molecules.mutations.mutants import Mutants
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.preparation import finish_assembly, prepare_solvated, read_assembly
from openmm_tss.molecules.reading.formats import read_topology
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.box import with_images

WATER = Environment("water")
ETHANOL = read_topology(MoleculeSource(PRMTOP, INPCRD), Record())
CENTRED = 10 * (ETHANOL.positions - ETHANOL.positions.mean(axis=0))
HEAVY = [atom for atom in ETHANOL.topology.atoms() if atom.element.symbol != "H"]


@pytest.fixture(autouse=True)
def calls(monkeypatch):
    """Every cofactor here is ethanol, whose parameters are at hand."""
    made = []

    def models(ligands, options, record):
        made.append(len(ligands))
        return [replace(ETHANOL, positions=positions_of(ligand.molecule), box=None) for ligand in ligands]

    monkeypatch.setattr(parameters, "ligand_models", models)
    return made


def ethanol(centre):
    molecule, conformer = Chem.RWMol(), Chem.Conformer(len(CENTRED))
    for atom in ETHANOL.topology.atoms():
        molecule.AddAtom(Chem.Atom(atom.element.atomic_number))
    for first, second in ETHANOL.topology.bonds():
        molecule.AddBond(first.index, second.index, Chem.BondType.SINGLE)
    conformer.SetPositions(CENTRED + centre)
    molecule.AddConformer(conformer)
    Chem.SanitizeMol(molecule)
    return molecule


def sdf(folder, *molecules):
    return (write(folder / "c.sdf", "".join(Chem.MolToMolBlock(m) + "$$$$\n" for m in molecules)),)


def group(number, centre, atoms=HEAVY):
    """Turned by a third, and in reverse order."""
    turned = np.roll(CENTRED, 1, axis=1) + centre
    return [record(a.name, "EOH", number, turned[a.index], a.element.symbol) for a in list(atoms)[::-1]]


def test_one_record_in_another_frame_serves_every_copy(tmp_path, calls):
    lines = DIPEPTIDE + group(7, (4, 4, 6)) + group(8, (4, 4, -7), ETHANOL.topology.atoms())
    with pytest.raises(InputError, match=r"EOH 7, EOH 8.*--cofactors.*--solute"):
        read(tmp_path, lines)
    assembly = read(tmp_path, lines, cofactors=sdf(tmp_path, ethanol((50, 0, 0))))
    assert assembly.record.facts["cofactors"] == 2 and sum(calls) == 1 and len(assembly.solute) == 40
    given = np.array([line[30:54].split() for line in lines], dtype=float)
    np.testing.assert_allclose(10 * assembly.positions[assembly.index_of], given, atol=1e-9)
    atoms = list(assembly.topology.atoms())
    assert [atoms[i].name for i in assembly.index_of[22:]] == [line[12:16].strip() for line in lines[22:]]
    bonds = [distance(*assembly.positions[[a.index, b.index]]) for a, b in assembly.topology.bonds()]
    assert min(bonds) > 0.09 and max(bonds) < 0.16 and not assembly.record.warnings


def test_other_records_join_in_their_pose_and_displace_water(tmp_path):
    magnesium = Chem.MolFromSmiles("[Mg+2]")
    AllChem.Compute2DCoords(magnesium)
    magnesium.GetConformer().SetAtomPosition(0, (4, 4, -6))
    files = sdf(tmp_path, ethanol((4, 4, 6)), magnesium)
    assembly = read(tmp_path, DIPEPTIDE + waters([(4, 4, 6), (9, 0, 0)]), "water", cofactors=files)
    assert [r.name for r in assembly.topology.residues()][3:] == ["HOH", "COF", "MG"]
    assert assembly.index_of[22:].tolist() == [-1, 22] and charge(assembly) == pytest.approx(2, abs=0.002)
    np.testing.assert_allclose(10 * assembly.positions[25:34], CENTRED + np.array([4, 4, 6]), atol=1e-3)
    facts = finish_assembly(assembly, SystemOptions(), WATER).facts
    assert facts.items() >= {"cofactors": 2, "net_charge": 2, "waters_kept": 1}.items()


def test_a_parameterised_receptor_takes_cofactors_and_the_energies_add(tmp_path):
    files = sdf(tmp_path, ethanol((900, 0, 0)))
    assembly = read_assembly(MoleculeSource(PRMTOP, cofactors=files), SystemOptions(), Environment("vacuum"))
    alone = evaluate(ETHANOL.system, ETHANOL.positions)[0]
    assert evaluate(assembly.model.system, assembly.positions)[0] == pytest.approx(2 * alone, abs=0.02)
    assert says(assembly.record.warnings, "same frame")
    with pytest.raises(InputError, match="takes no cofactors"):
        prepare_solvated(MoleculeSource(PRMTOP, cofactors=files), SystemOptions())
    with pytest.raises(InputError, match=r"record 1.*comes within"):
        read(tmp_path, DIPEPTIDE, cofactors=sdf(tmp_path, ethanol((4.8, 4.6, 0))))


def test_mutants_keep_cofactors_and_lose_the_waters_in_their_way(tmp_path):
    def mutants(points):
        path, files = pdb(tmp_path, DIPEPTIDE + waters(points)), sdf(tmp_path, ethanol((4, 4, 6)))
        source = MoleculeSource(path, None, PROTEIN, cofactors=files)
        return Mutants(source, "2", ["PHE"], SystemOptions(), WATER, Record())

    mutant = mutants([]).in_structure()[1].model
    tip = next(atom.index for atom in mutant.topology.atoms() if atom.name == "CZ")
    wet = mutants([10 * mutant.positions[tip], (-3, 0, 0)])
    for state in wet.in_structure():
        assert [r.name for r in state.model.topology.residues()][3:] == ["HOH", "COF"]
        assert state.model.system.getNumParticles() == len(state.model.positions)
    assert wet.residue_count == 1 and [len(state.model.positions) for state in wet.in_peptide()] == [22, 32]


def closest_oxygens(prepared):
    oxygens = prepared.positions[[a.index for a in prepared.topology.atoms() if a.name == "O"]]
    points = with_images(oxygens, prepared.box, 0.3)[0]
    return KDTree(points).query(points, k=2)[0][:, 1].min()


@pytest.mark.parametrize("water", ["tip3p", "opc"])
def test_many_waters_are_kept_and_strays_do_not_grow_the_box(tmp_path, water):
    options = SystemOptions(water=water)
    dry = finish_assembly(read(tmp_path, DIPEPTIDE, "water", water=water), options, WATER)
    slab = [(3.1 * i - 2, 3.1 * j - 2, 5 + 3.1 * k) for i, j, k in np.ndindex(5, 5, 4)][:98]
    # These two fall on images of a water and of the peptide.
    strays = np.array([slab[0], (4.8, 4.6, 0)]) + 30 * dry.box[0]
    lines = DIPEPTIDE + waters([*slab, *strays])
    wet = finish_assembly(read(tmp_path, lines, "water", water=water), options, WATER)
    assert wet.facts["waters_kept"] == 100 and len(wet.positions) == len(dry.positions)
    np.testing.assert_allclose(wet.box, dry.box)
    kept = wet.positions[wet.index_of[23:120]] - wet.positions[0] + [0.2, 0.1, 0]
    np.testing.assert_allclose(10 * kept, slab[1:], atol=1e-6)
    assert closest_oxygens(wet) > 0.25 and says(wet.notes, "2 of the input's waters")


def test_waters_go_when_they_are_not_selected(tmp_path):
    lines = DIPEPTIDE + waters([(9, 0, 0)])
    assert places(read(tmp_path, lines, "water"), 3).keys() == {"O", "H1", "H2"}
    assert len(read(tmp_path, lines, "water", solute="not water").positions) == 22


def test_added_water_is_of_the_model_that_a_topology_brings(tmp_path):
    parmed = pytest.importorskip("parmed")
    given = read(tmp_path, DIPEPTIDE + waters([(9, 0, 0)]), "water", water="spce")
    system = given.forcefield.createSystem(given.topology, rigidWater=False)
    structure = parmed.openmm.load_topology(given.topology, system, 10 * given.positions)
    for suffix in ("prmtop", "inpcrd"):
        structure.save(str(tmp_path / f"x.{suffix}"))
    assembly = read_assembly(MoleculeSource(tmp_path / "x.prmtop"), SystemOptions(), WATER)
    assert says(finish_assembly(assembly, SystemOptions(), WATER).notes, "Added", "spce waters")
