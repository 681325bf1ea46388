"""Which bonds may turn, against the bond orders and symmetry that RDKit knows from the SMILES."""

import numpy as np
import pytest
from openmm import app
from rdkit import Chem
from rdkit.Chem import AllChem, rdMolTransforms

from openmm_tss.molecules.torsions.profiles import POINTS, slow_wells
from openmm_tss.molecules.torsions.rotors import dihedral_angles, find_rotors


def rotors_of(smiles):
    """With MMFF's geometry and rest lengths."""
    molecule, topology = Chem.AddHs(Chem.MolFromSmiles(smiles)), app.Topology()
    AllChem.EmbedMolecule(molecule, randomSeed=1)
    AllChem.MMFFOptimizeMolecule(molecule)
    residue = topology.addResidue("LIG", topology.addChain())
    atoms = [
        topology.addAtom("X", app.Element.getBySymbol(a.GetSymbol()), residue) for a in molecule.GetAtoms()
    ]
    field, lengths = AllChem.MMFFGetMoleculeProperties(molecule), {}
    for bond in molecule.GetBonds():
        i, j = sorted((bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()))
        topology.addBond(atoms[i], atoms[j])
        lengths[i, j] = field.GetMMFFBondStretchParams(molecule, i, j)[2] / 10
        if any(molecule.GetAtomWithIdx(atom).GetFormalCharge() > 0 for atom in (i, j)):
            lengths[i, j] = 0.139  # As in GAFF.
    positions = molecule.GetConformer().GetPositions() / 10
    return molecule, positions, find_rotors(topology, np.arange(len(atoms)), positions, lengths)


@pytest.mark.parametrize(
    ("smiles", "folds"),
    [
        ("CC(=O)O", {(0, 1): 3, (1, 3): 1}),
        ("C/C=C/C=N/O", {(0, 1): 3, (2, 3): 1, (4, 5): 1}),
        ("Oc1ccccc1", {(0, 1): 2}),
        ("Oc1ccccc1F", {(0, 1): 1}),
        ("Cc1ccccc1", {(0, 1): 6}),
        ("CC(=O)NC", {(0, 1): 3, (3, 4): 3}),
        ("O=CNC", {(1, 2): 1, (2, 3): 3}),
        ("O=CN(C)C", {(1, 2): 2, (2, 3): 3, (2, 4): 3}),
        ("C/C=[N+](/C)[O-]", {(0, 1): 3, (2, 3): 3}),
        ("c1ccccc1C=[N+](C)C", {(5, 6): 2, (7, 8): 3, (7, 9): 3}),
        ("C=CN(C)C", {(1, 2): 2, (2, 3): 3, (2, 4): 3}),
        ("NCC#N", {(0, 1): 1}),
        ("C1CCCCC1", {}),
    ],
)
def test_single_bonds_turn_with_their_symmetry_but_not_rings_double_bonds_or_secondary_amides(smiles, folds):
    assert {tuple(rotor.dihedrals[0, 1:3]): rotor.fold for rotor in rotors_of(smiles)[2]} == folds


def test_a_turn_changes_its_own_dihedrals_by_the_angle_and_no_other():
    molecule, positions, rotors = rotors_of("C[C@H](O)C(=O)OC")
    every = np.vstack([rotor.dihedrals for rotor in rotors])
    before = dihedral_angles(positions, every)
    by_rdkit = [rdMolTransforms.GetDihedralRad(molecule.GetConformer(), *each) for each in every.tolist()]
    assert before == pytest.approx(by_rdkit)
    for rotor in rotors:
        change = dihedral_angles(rotor.turned(positions, 0.7), every) - before
        is_own = (every[:, 1:3] == rotor.dihedrals[0, 1:3]).all(axis=1)
        assert np.exp(1j * change) == pytest.approx(np.exp(0.7j * is_own))


@pytest.mark.parametrize(
    ("heights", "wells"),
    [({3: 2.5}, 1), ({3: 3.5}, 3), ({1: 5, 2: 8}, 2), ({1: 10}, 1), ({1: 30, 2: 30}, 1), ({1: 6, 2: 1.7}, 1)],
    ids=["quick", "slow", "acid", "one well", "out of reach", "a shoulder"],
)
def test_a_well_counts_if_it_is_slow_to_reach_and_low_enough_to_matter(heights, wells):
    angles = 2 * np.pi * np.arange(POINTS) / POINTS
    found, _ = slow_wells(sum(height * (1 - np.cos(n * angles)) for n, height in heights.items()), 1.0)
    assert len(found) == wells
