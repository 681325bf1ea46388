"""The search finds the largest core that a hybrid can hold, and no other."""

from itertools import combinations, permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rdkit import Chem
from rdkit.Chem import rdMolTransforms
from scipy.spatial.transform import Rotation
from support.cores import broken_rules, molecule_of, moved, shuffled

from openmm_tss.molecules.networks.mapping import pruned, shared_core
from openmm_tss.molecules.networks.search import best_core
from openmm_tss.molecules.networks.shapes import Shape

MIRROR = np.diag([1.0, 1.0, -1.0])
LINKERS = (
    "/C=C/ /C=C\\ CC C(=O)N NC(=O) C(=O)O C#C [C@H](F) [C@@H](F) [C@](C)(O) C(=O) N(C) [S@](=O) "
    "c8ccc(cc8) [C@H]8CC[C@H](CC8) [C@H]8CC[C@@H](CC8)"
)
ENDS = "C Cl C#N c9ccccc9 c9cccnc9 C9CC9 N9CCOCC9 C9CC97CC7 c9ccc7ccccc7c9"
LIGANDS = st.builds(
    "{}{}{}".format, *(st.sampled_from(each.split()) for each in ("CC c1ccccc1", LINKERS, ENDS))
)


def match_of(molecules, same_frame=False):
    match = shared_core([Shape(each) for each in molecules], same_frame)
    assert not broken_rules(molecules, match.core)
    return match


def branches(molecules, same_frame=False):
    core = match_of(molecules, same_frame).core
    size = sum(molecules[0].GetAtomWithIdx(atom).GetAtomicNum() > 1 for atom in core[0].tolist())
    return [each.GetNumHeavyAtoms() - size for each in molecules]


def turned(molecule, dihedral, degrees):
    copy = Chem.Mol(molecule)
    start = rdMolTransforms.GetDihedralDeg(copy.GetConformer(), *dihedral)
    rdMolTransforms.SetDihedralDeg(copy.GetConformer(), *dihedral, start + degrees)
    return copy


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        ("c1ccccc1 c1ccncc1 Cc1ccccc1", [0, 0, 1]),
        ("Clc1ccccc1 Brc1ccccc1 Cc1ccccc1", [0, 0, 0]),
        ("CN1CCCCC1 CN1CCOCC1", [0, 0]),
        ("Cc1ccccc1 Cc1cccs1", [5, 4]),
        ("OC(=O)Cc1ccccc1 OC(=O)CC1CCCCC1", [6, 6]),
        ("c1ccccc1 c1ccc2ccccc2c1", [5, 9]),
        ("C1CCC12CC2 C1CCC12CCC2", [2, 3]),
        ("c1ccccc1C#N c1ccccc1OC", [1, 1]),
        ("c1ccccc1C(=O)N c1ccccc1S(=O)(=O)C", [3, 4]),
        ("C/C=C/C C/C=C\\C", [1, 1]),
        ("C/C=C/C CCCC", [1, 1]),
        ("C1CCCC/C=C/CCC1 C1CCCC/C=C\\CCC1", [9, 9]),
        ("C1CC[C@H]2CCCC[C@@H]2C1 C1CC[C@H]2CCCC[C@H]2C1", [9, 9]),
        ("C[S@](=O)c1ccccc1 C[S@@](=O)c1ccccc1", [0, 0]),
    ],
)
def test_the_heavy_atoms_left_outside(series, expected):
    assert branches([molecule_of(each) for each in series.split()]) == expected


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(LIGANDS, min_size=2, max_size=3), st.integers(0, 99), st.booleans())
def test_any_ligands_get_a_lawful_core(series, seed, same_frame):
    rng = np.random.default_rng(seed)
    match_of([shuffled(molecule_of(each), rng) for each in series], same_frame)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(LIGANDS, st.integers(0, 99))
def test_a_molecule_matches_itself_whole_and_its_mirror_image_lawfully(smiles, seed):
    molecule, rng = molecule_of(smiles), np.random.default_rng(seed)
    elsewhere = shuffled(moved(molecule, Rotation.random(random_state=seed).as_matrix(), 30.0), rng)
    assert match_of([molecule, elsewhere]).core.shape[1] == molecule.GetNumAtoms()
    match_of([molecule, shuffled(moved(molecule, MIRROR), rng)])


@pytest.mark.parametrize(
    "series",
    [
        "C[C@H](F)Cl C[C@@H](F)Cl",
        "CC(=O)Cl C[C@H](O)Cl C[C@@H](O)Cl",
        "CC(=O)CC C[S@](=O)CC",
        "C/C=C/F C/C=C\\F",
        "C/C=C/F CCCF",
        "CC#CC CCCC",
    ],
)
def test_a_mapping_in_file_order_breaks_a_rule_and_is_cut(series):
    molecules = [molecule_of(each) for each in series.split()]
    rows = np.array([range(4)] * len(molecules))
    assert broken_rules(molecules, rows) & {"hand", "side", "linear"}
    pair = molecules[-2:]
    core = pruned(*map(Shape, pair), rows[-2:], same_frame=False).core
    assert core.shape[1] == (2 if "#" in series else 3) and not broken_rules(pair, core)


def test_enantiomers_do_not_meet_through_a_flat_first_ligand():
    series = "c1ccccc1C(=C)C1CC1 c1ccccc1[C@H](C)C1CC1 c1ccccc1[C@@H](C)C1CC1"
    flat, right, left = map(molecule_of, series.split())
    assert branches([flat, right]) == branches([flat, left]) == [0, 0]
    assert branches([flat, right, left]) == [1, 1, 1]


def test_an_amine_has_no_hand_to_keep():
    amine = molecule_of("CN(C1CC1)CC(F)(F)F")
    assert branches([amine, moved(amine, MIRROR)]) == [0, 0]


@pytest.mark.parametrize("series", ["C/C=C/CF CC(=O)NC", "C[C@](F)(Cl)O C[S@](=O)CF", "CC1CC1C CC1OC1F"])
def test_the_search_equals_trying_every_mapping(series):
    molecules, rng = [molecule_of(each) for each in series.split()], np.random.default_rng(0)
    bonds = [Chem.GetAdjacencyMatrix(each) for each in molecules]
    lawful = [
        (list(ours), list(theirs))
        for size in range(1, 6)
        for ours in combinations(range(5), size)
        for theirs in permutations(range(5), size)
        if bonds[0][np.ix_(ours, ours)].sum() >= 2 * size - 2
        and (bonds[0][np.ix_(ours, ours)] == bonds[1][np.ix_(theirs, theirs)]).all()
        and not broken_rules(molecules, [ours, theirs])
    ]
    for _ in range(20):
        gains = np.full([len(each) for each in bonds], -np.inf)
        gains[:5, :5] = rng.uniform(-0.5, 1.0, (5, 5))
        found = best_core(*map(Shape, molecules), gains)
        assert gains[tuple(found)].sum() == pytest.approx(max(gains[each].sum() for each in lawful))


def test_a_flipped_ring_is_honoured_only_in_a_receptor():
    molecule = molecule_of("OC(=O)c1cccc(Cl)c1")
    poses = [molecule, turned(molecule, (0, 1, 3, 4), 180)]
    assert branches(poses) == [0, 0]
    assert branches(poses, same_frame=True) == [1, 1]
    row, other = match_of(poses, same_frame=True).core.tolist()
    assert other[row.index(4)] == 9


def test_no_hydrogen_drags_a_branch_out_of_its_rotamer():
    molecule = molecule_of("c1ccccc1CCl")
    poses = [molecule, turned(molecule, (0, 5, 6, 7), 120)]
    match = match_of(poses, same_frame=True)
    ours, theirs = (
        each.GetConformer().GetPositions()[row] for each, row in zip(poses, match.core, strict=True)
    )
    assert match.core.shape[1] == molecule.GetNumAtoms() - 2
    assert np.linalg.norm(ours - theirs, axis=1).max() < 0.5


def test_poses_that_do_not_overlap_are_matched_by_chemistry():
    molecule = molecule_of("OC(=O)c1cccc(Cl)c1")
    match = match_of([molecule, moved(molecule, shift=20.0)], same_frame=True)
    assert match.off_pose and match.core.shape[1] == molecule.GetNumAtoms()
    assert not match_of([molecule, moved(molecule, shift=0.3)], same_frame=True).off_pose


@pytest.mark.parametrize(
    "smiles",
    ["C12C3C4C1C5C2C3C45", "FS(F)(F)(F)(F)C", "C1CC12CC23CC3", "c1cc2ccc1" + "Cc1ccc(cc1)" * 4 + "C2"],
)
def test_cages_and_symmetric_rings_match_themselves(smiles):
    molecule = molecule_of(smiles)
    other = shuffled(molecule, np.random.default_rng(0))
    assert match_of([molecule, other]).core.shape[1] == molecule.GetNumAtoms()
