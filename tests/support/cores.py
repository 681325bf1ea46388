"""The rules of a core, checked from coordinates and bonds with none of the search's code."""

from functools import cache
from itertools import combinations, permutations, product

import numpy as np
from rdkit import Chem
from rdkit.Chem import rdDistGeom, rdForceFieldHelpers, rdMolTransforms
from scipy.sparse.csgraph import connected_components


@cache
def _embedded(smiles):
    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
    assert rdDistGeom.EmbedMolecule(molecule, randomSeed=1) == 0
    # Distance geometry may straighten an amide, and MMFF would not leave that saddle unless shaken.
    relaxed = moved(molecule, shift=np.random.default_rng(0).normal(0, 0.02, (molecule.GetNumAtoms(), 3)))
    rdForceFieldHelpers.MMFFOptimizeMolecule(relaxed)
    molecule.RemoveAllConformers()
    molecule.AddConformer(relaxed.GetConformer())
    Chem.AssignStereochemistryFrom3D(molecule)
    return molecule


def molecule_of(smiles):
    return Chem.Mol(_embedded(smiles))


def molecules_of(series):
    return {smiles: molecule_of(smiles) for smiles in series.split()}


def moved(molecule, matrix=None, shift=0.0):
    """A copy. The shift is in Å, and a matrix may mirror it."""
    copy = Chem.Mol(molecule)
    points = copy.GetConformer().GetPositions() @ (np.eye(3) if matrix is None else matrix) + shift
    for atom, point in enumerate(points):
        copy.GetConformer().SetAtomPosition(atom, point.tolist())
    Chem.AssignStereochemistryFrom3D(copy)
    return copy


def shuffled(molecule, rng):
    return Chem.RenumberAtoms(molecule, rng.permutation(molecule.GetNumAtoms()).tolist())


def broken_rules(molecules, core):
    rows = list(zip(molecules, np.asarray(core).tolist(), strict=True))
    found = {fault for molecule, row in rows for fault in _faults_of_one(molecule, row)}
    bonds = [Chem.GetAdjacencyMatrix(molecule)[np.ix_(row, row)] for molecule, row in rows]
    if found or any((each != bonds[0]).any() for each in bonds):
        return found or {"bonds"}
    near = [np.flatnonzero(each).tolist() for each in bonds[0]]
    for column, around in enumerate(near):
        atoms = [molecule.GetAtomWithIdx(row[column]) for molecule, row in rows]
        if len({each.GetNeighbors()[0].GetSymbol() if each.GetSymbol() == "H" else "" for each in atoms}) > 1:
            found.add("hydrogen")
        if len(around) == 2:
            angles = [_measure("Angle", *each, [around[0], column, around[1]]) for each in rows]
            found |= {"linear"} if max(angles) > 165 and min(angles) < 140 else set()
        for three, (one, other) in product(combinations(around, 3), permutations(range(len(rows)), 2)):
            if atoms[one].GetDegree() == 4 or (
                atoms[one].GetSymbol() in "PS" and not atoms[one].GetIsAromatic()
            ):
                ours, theirs = (_volume(*rows[each], column, three) for each in (one, other))
                if theirs * np.sign(ours) < (0.2 if atoms[one].GetDegree() == 3 else -0.2):
                    found.add("hand")
        for second in around:
            stiff = [_is_stiff(molecule, row[column], row[second]) for molecule, row in rows]
            for before, after in product(set(around) - {second}, set(near[second]) - {column}):
                path = [before, column, second, after]
                if any(stiff) and (
                    not all(stiff) or len({abs(_measure("Dihedral", *each, path)) < 90 for each in rows}) > 1
                ):
                    found.add("side")
    return found


def _faults_of_one(molecule, row):
    bonded = Chem.GetAdjacencyMatrix(molecule)
    if len(set(row)) < len(row) or all(molecule.GetAtomWithIdx(atom).GetAtomicNum() == 1 for atom in row):
        yield "atoms"
    elif connected_components(bonded[np.ix_(row, row)])[0] > 1:
        yield "connected"
    outside = np.setdiff1d(np.arange(len(bonded)), row)
    count, labels = connected_components(bonded[np.ix_(outside, outside)])
    if any(bonded[np.ix_(outside[labels == piece], row)].any(axis=0).sum() != 1 for piece in range(count)):
        yield "ring"


def _measure(kind, molecule, row, columns):
    return getattr(rdMolTransforms, f"Get{kind}Deg")(
        molecule.GetConformer(), *(row[each] for each in columns)
    )


def _volume(molecule, row, centre, three):
    points = molecule.GetConformer().GetPositions()[row]
    a, b, c = (bond / np.linalg.norm(bond) for bond in points[list(three)] - points[centre])
    return a @ np.cross(b, c)


def _is_stiff(molecule, first, second):
    bond = molecule.GetBondBetweenAtoms(first, second)
    ends = [bond.GetBeginAtom(), bond.GetEndAtom()]
    if any(map(bond.IsInRingSize, range(3, 8))) or any(
        atom.GetDegree() > 3 or atom.GetHybridization().name == "SP" for atom in ends
    ):
        return False
    return bond.GetBondTypeAsDouble() == 2 or any(
        carbon.GetSymbol() == "C"
        and not carbon.GetIsAromatic()
        and donor.GetSymbol() in "NO"
        and not donor.GetIsAromatic()
        and any(
            each.GetBondTypeAsDouble() == 2 and each.GetOtherAtom(carbon).GetSymbol() in "NOS"
            for each in carbon.GetBonds()
        )
        for carbon, donor in permutations(ends)
    )
