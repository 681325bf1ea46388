"""Finds the record that a hetero group is, by the graph of its heavy atoms, and poses it as the group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from openmm import app
from rdkit import Chem, rdBase

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.ligands.chemistry import Ligand, graph_of, positions_of
from openmm_tss.molecules.reading.sdf import Entry
from openmm_tss.molecules.source import is_smiles, suffix_of
from openmm_tss.molecules.system.connectivity import neighbour_lists
from openmm_tss.molecules.system.elements import element_named, is_hydrogen

_MOST_MAPPINGS = 5000
# In nm: the RMS distance within which a record is in the group's own pose, and within which it is a copy.
_SAME_SITE, _SAME_POSE = 0.1, 0.005


class Match(NamedTuple):
    """`atoms` holds the structure's index of each of the record's atoms, or -1. `doubts` are predicates."""

    source: int
    atoms: Ints
    positions: Floats
    doubts: list[str]


class _Fit(NamedTuple):
    """In order of importance. Bond lengths tell C=O from C-OH where nothing else does."""

    elsewhere: bool
    inverted_centres: int
    other_hydrogens: int
    mirrored: int
    mismatch: float
    source: int
    heavy: tuple[int, ...]


def lone_atom(entry: Entry) -> tuple[app.Element, int, Floats] | None:
    """The element, charge and position of an SDF record that is one ion."""
    if is_smiles(entry.path) or suffix_of(entry.path) == ".mol2":
        return None
    with rdBase.BlockLogs():
        molecule = Chem.MolFromMolBlock(entry.text.encode("ascii", "replace").decode(), False, False)
    if molecule is None or molecule.GetNumAtoms() != 1 or not molecule.GetAtomWithIdx(0).GetFormalCharge():
        return None
    atom = molecule.GetAtomWithIdx(0)
    element = element_named(atom.GetSymbol())
    return None if element is None else (element, atom.GetFormalCharge(), positions_of(molecule)[0])


def best_match(
    ligands: Sequence[Ligand], topology: app.Topology, members: Ints, positions: Floats
) -> Match | None:
    atoms, graph = list(topology.atoms()), neighbour_lists(topology, members)
    heavy = [index for index in graph if not is_hydrogen(atoms[index])]
    hydrogens = {index: [other for other in graph[index] if is_hydrogen(atoms[other])] for index in heavy}
    place = {index: k for k, index in enumerate(heavy)}
    bonds = [(place[i], place[j]) for i in heavy for j in graph[i] if j in place and i < j]
    group = graph_of([atoms[index].element.atomic_number for index in heavy], bonds)
    fits = [
        fit
        for source, ligand in enumerate(ligands)
        for fit in _fits(source, ligand, group, heavy, hydrogens, positions)
    ]
    if not fits:
        return None
    best = min(fits)
    molecule, doubts = ligands[best.source].molecule, []
    own, found = _heavy_atoms(molecule), np.full(molecule.GetNumAtoms(), -1)
    found[own] = best.heavy
    posed = _with_hydrogens(molecule, own, positions[found[own]])
    for atom, index in zip(own, best.heavy, strict=True):
        if len(wanted := _hydrogens_of(molecule, atom)) == len(hydrogens[index]):
            found[wanted] = hydrogens[index]
    posed[found >= 0] = positions[found[found >= 0]]
    if best.inverted_centres:
        doubts.append(f"has the other hand at {best.inverted_centres} stereocentres, and keeps its own")
    if best.other_hydrogens:
        doubts.append(f"has other hydrogens on {best.other_hydrogens} atoms, and gets those of the record")
    return Match(best.source, found, posed, doubts)


def _fits(
    source: int,
    ligand: Ligand,
    group: Chem.Mol,
    heavy: list[int],
    hydrogens: dict[int, list[int]],
    positions: Floats,
) -> list[_Fit]:
    """One for each way to lay the record's heavy atoms on the group's."""
    molecule = ligand.molecule
    own = _heavy_atoms(molecule)
    place = {atom: k for k, atom in enumerate(own)}
    around = [
        [place[n.GetIdx()] for n in molecule.GetAtomWithIdx(atom).GetNeighbors() if n.GetIdx() in place]
        for atom in own
    ]
    bonds = [(i, j) for i, others in enumerate(around) for j in others if i < j]
    if (len(own), len(bonds)) != (group.GetNumAtoms(), group.GetNumBonds()):
        return []
    query = graph_of([molecule.GetAtomWithIdx(atom).GetAtomicNum() for atom in own], bonds)
    centres = [
        k
        for k, atom in enumerate(own)
        if molecule.GetAtomWithIdx(atom).GetDegree() == 4 and len(around[k]) > 2
    ]
    carbons = [molecule.GetAtomWithIdx(own[k]) for k in centres]
    is_stereo = np.array(
        [a.GetAtomicNum() == 6 and a.GetChiralTag() != Chem.ChiralType.CHI_UNSPECIFIED for a in carbons],
        dtype=bool,
    )
    arms = np.array([around[k][:3] for k in centres], dtype=np.int64).reshape(-1, 3)
    first, second = np.array(bonds, dtype=np.int64).reshape(-1, 2).T
    counts = np.array([len(_hydrogens_of(molecule, atom)) for atom in own])
    on_carbon = np.array([molecule.GetAtomWithIdx(atom).GetAtomicNum() == 6 for atom in own])

    def shape(points: Floats) -> tuple[Floats, Floats]:
        hands = np.sign(np.linalg.det(points[arms] - points[centres][:, None]))
        return hands, np.linalg.norm(points[first] - points[second], axis=1)

    given = positions_of(molecule)[own]
    hands, lengths = shape(given)
    fits = []
    for mapping in group.GetSubstructMatches(query, uniquify=False, maxMatches=_MOST_MAPPINGS):
        atoms = [heavy[k] for k in mapping]
        points, present = positions[atoms], np.array([len(hydrogens[atom]) for atom in atoms])
        found_hands, found_lengths = shape(points)
        distance = float(np.sqrt(((points - given) ** 2).sum(axis=1).mean()))
        elsewhere = not ligand.posed or distance > _SAME_SITE
        # A file may have no hydrogens, or only the polar ones.
        stated = np.where(on_carbon, present[on_carbon].any(), present.any())
        fits.append(
            _Fit(
                elsewhere,
                int(((found_hands != hands) & is_stereo).sum()),
                int(((present != counts) & stated).sum()),
                int(((found_hands != hands) & ~is_stereo & on_carbon[centres]).sum()),
                float(((found_lengths - lengths) ** 2).sum()) if elsewhere else distance,
                source,
                tuple(atoms),
            )
        )
    return fits


def _with_hydrogens(molecule: Chem.Mol, own: list[int], points: Floats) -> Floats:
    """All the record's atoms, given where its heavy ones are."""
    posed = positions_of(molecule)
    if np.abs(posed[own] - points).max() > _SAME_POSE:
        bare = Chem.RemoveAllHs(molecule)
        bare.GetConformer().SetPositions(10 * points)
        rebuilt = Chem.AddHs(bare, addCoords=True)
        for k, atom in enumerate(own):
            posed[_hydrogens_of(molecule, atom)] = positions_of(rebuilt)[_hydrogens_of(rebuilt, k)]
    posed[own] = points
    return posed


def _heavy_atoms(molecule: Chem.Mol) -> list[int]:
    return [atom.GetIdx() for atom in molecule.GetAtoms() if atom.GetAtomicNum() > 1]


def _hydrogens_of(molecule: Chem.Mol, atom: int) -> list[int]:
    return [
        other.GetIdx() for other in molecule.GetAtomWithIdx(atom).GetNeighbors() if other.GetAtomicNum() == 1
    ]
