"""Which atom of a ligand is which in another program's copy of it."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from rdkit import Chem, rdBase
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands.chemistry import graph_of

MAX_SYMMETRIES = 10_000
_SAME_PLACE = 0.3  # Å, as are all lengths here.
_MOST_NEIGHBOURS = 6
# Of a determinant or a product of unit vectors. A centre that is flatter has no hand.
_LEAST_HAND = 0.2
# Numberings that fit equally well once turned are told apart by how they lie without turning.
_UNTURNED_WEIGHT = 0.2
Key = TypeVar("Key")


class MismatchError(InputError):
    """The copy is of another molecule."""


@dataclass(frozen=True, eq=False)
class Match:
    copy: Chem.Mol
    ligand: Chem.Mol
    atoms: Ints
    """The ligand's atom for each of the copy's."""

    @property
    def points(self) -> tuple[Floats, Floats]:
        """Of the copy's atoms, and of their partners."""
        return _points(self.copy), _points(self.ligand)[self.atoms]

    @property
    def distance(self) -> float:
        return float(_rms(np.subtract(*self.points)))


def molecule_from(
    atoms: Sequence[tuple[int, int]], bonds: Sequence[Sequence[int]], points: Floats
) -> Chem.Mol:
    """From elements with their charges, and pairs of atoms with RDKit's number for their bond.

    One without any hydrogens gets them, after its other atoms.
    """
    molecule, conformer = Chem.RWMol(), Chem.Conformer(len(atoms))
    with rdBase.BlockLogs():
        for index, (element, charge) in enumerate(atoms):
            if not 0 < element <= 118:
                raise ValueError(element)
            molecule.GetAtomWithIdx(molecule.AddAtom(Chem.Atom(element))).SetFormalCharge(charge)
            conformer.SetAtomPosition(index, points[index].tolist())
        for first, second, kind in bonds:
            molecule.AddBond(first, second, Chem.BondType.values[kind])
        if max(atom.GetDegree() for atom in molecule.GetAtoms()) > _MOST_NEIGHBOURS:
            raise ValueError(bonds)
        molecule.AddConformer(conformer)
        molecule.UpdatePropertyCache(strict=False)
        if any(element == 1 for element, _ in atoms):
            return molecule.GetMol()
        Chem.FastFindRings(molecule)
        Chem.SetHybridization(molecule)
        return Chem.AddHs(molecule, addCoords=True)


def match(copy: Chem.Mol, ligand: Chem.Mol, points: Floats | None = None) -> Match:
    """Of the isomorphisms that keep every hand and double bond, the one nearest the copy's `points`.

    Bond orders do not count, so resonance forms are alike.
    """
    if (theirs := _formula(copy)) != (ours := _formula(ligand)):
        raise MismatchError(f"it is {theirs}, and the ligand is {ours}.")
    points = _points(copy) if points is None else points
    atoms = _by_place(copy, ligand, points)
    return Match(copy, ligand, _by_graph(copy, ligand, points) if atoms is None else atoms)


def paired(copies: Mapping[Key, Chem.Mol], ligands: Mapping[str, Chem.Mol]) -> list[tuple[Key, str, Match]]:
    """Each copy with a ligand that it is, if any. Among poses of one molecule the nearest go together."""
    by_formula: dict[str, list[str]] = {}
    for name, ligand in ligands.items():
        by_formula.setdefault(_formula(ligand), []).append(name)
    candidates = []
    for key, copy in copies.items():
        for name in by_formula.get(_formula(copy), []):
            with suppress(MismatchError):
                candidates.append((key, name, match(copy, ligands[name])))
    chosen: list[tuple[Key, str, Match]] = []
    for key, name, found in sorted(candidates, key=lambda each: each[2].distance):
        if not any(key == other or name == taken for other, taken, _ in chosen):
            chosen.append((key, name, found))
    return chosen


def in_one_frame(matches: Sequence[Match]) -> list[list[int]]:
    """The atoms of each match, with the copies turned together onto their ligands.

    A ligand that is symmetric as a whole fits either way round, and only the others show which is meant.
    """
    if any(each.distance > _SAME_PLACE for each in matches):
        theirs, ours = map(np.concatenate, zip(*(each.points for each in matches), strict=True))
        ends = np.cumsum([len(each.atoms) for each in matches])
        moved = np.split(_turned(_centred(theirs), _centred(ours)) + ours.mean(axis=0), ends[:-1])
        matches = [match(each.copy, each.ligand, points) for each, points in zip(matches, moved, strict=True)]
    return [each.atoms.tolist() for each in matches]


def _by_place(copy: Chem.Mol, ligand: Chem.Mol, points: Floats) -> Ints | None:
    """Where the two lie on each other no search is needed, however symmetric they are."""
    distances = cdist(points, _points(ligand)) + np.not_equal.outer(_elements(copy), _elements(ligand))
    rows, atoms = linear_sum_assignment(distances)
    is_bonded_alike = np.array_equal(
        Chem.GetAdjacencyMatrix(copy), Chem.GetAdjacencyMatrix(ligand)[np.ix_(atoms, atoms)]
    )
    return atoms if is_bonded_alike and distances[rows, atoms].max() < _SAME_PLACE else None


def _by_graph(copy: Chem.Mol, ligand: Chem.Mol, points: Floats) -> Ints:
    """The search is over inner atoms. The ends that each one carries would multiply its answers."""
    theirs, ours, labels = _ends(copy), _ends(ligand), dict[tuple[int, ...], int]()
    query, target = _inner_graph(copy, theirs, labels), _inner_graph(ligand, ours, labels)
    found = ()
    if (query.GetNumAtoms(), query.GetNumBonds()) == (target.GetNumAtoms(), target.GetNumBonds()):
        found = target.GetSubstructMatches(query, uniquify=False, maxMatches=MAX_SYMMETRIES + 1)
    if not found:
        raise MismatchError("its atoms are bonded otherwise, as in a tautomer or another isomer.")
    if len(found) > MAX_SYMMETRIES:
        raise InputError(
            f"its pose is not the ligand's, and it has over {MAX_SYMMETRIES:,} symmetries to try."
        )
    # A row for each isomorphism: the copy's atom for each of the ligand's.
    groups = [[atom, *ends] for atom, ends in ours.items()]
    images = np.array([[atom for index in each for atom in groups[index]] for each in found])
    rows = np.array([each for atom, ends in theirs.items() for each in (atom, *ends)])[images.argsort(axis=1)]
    elements, own, inner = _elements(ligand), _points(ligand), list(ours)
    alike = [
        group
        for ends in ours.values()
        for _, same in itertools.groupby(ends, elements.__getitem__)
        if len(group := list(same)) > 1
    ]
    loose, shapes = {atom for group in alike for atom in group}, list(_shapes(ligand))
    for shape in shapes:
        if loose.isdisjoint(shape[1]):
            rows = rows[~_is_inverted(shape, own, points[rows[:, shape[1]]])]
    if not len(rows):
        raise MismatchError("it is another stereoisomer.")
    placed = [atom for atom in range(len(own)) if atom not in loose] if len(own) - len(loose) > 2 else inner
    moving, fixed = _centred(points[rows[:, placed]]), _centred(own[placed])
    row = rows[np.argmin(_rms(_turned(moving, fixed) - fixed) + _UNTURNED_WEIGHT * _rms(moving - fixed))]
    for group in alike:
        parent = ligand.GetAtomWithIdx(group[0]).GetNeighbors()[0].GetIdx()
        trials = np.array([row] * len(orders := list(itertools.permutations(row[group]))))
        trials[:, group] = orders
        about = [shape for shape in shapes if not set(group).isdisjoint(shape[1])]
        inverted = sum((_is_inverted(each, own, points[trials[:, each[1]]]) for each in about), np.zeros(1))
        arms = points[trials[:, group]] - points[row[parent]] - (own[group] - own[parent])
        row = trials[np.argmin(1e3 * inverted + _rms(arms))]
    return row.argsort()


def _ends(molecule: Chem.Mol) -> dict[int, list[int]]:
    """For each inner atom, its neighbours that have no other, in order of element."""
    ends: dict[int, list[int]] = {}
    elements = _elements(molecule)
    for atom in molecule.GetAtoms():
        if atom.GetDegree() != 1 or atom.GetNeighbors()[0].GetDegree() == 1:
            outer = (
                each.GetIdx() for each in atom.GetNeighbors() if each.GetDegree() == 1 < atom.GetDegree()
            )
            ends[atom.GetIdx()] = sorted(outer, key=elements.__getitem__)
    return ends


def _inner_graph(
    molecule: Chem.Mol, ends: dict[int, list[int]], labels: dict[tuple[int, ...], int]
) -> Chem.Mol:
    """An atom's isotope stands for its degree and its ends."""
    number, elements = {atom: index for index, atom in enumerate(ends)}, _elements(molecule)
    bonds = [(bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in molecule.GetBonds()]
    graph = graph_of(
        [elements[atom] for atom in ends],
        [(number[i], number[j]) for i, j in bonds if i in ends and j in ends],
    )
    for atom, outer in zip(graph.GetAtoms(), ends.values(), strict=True):
        label = (atom.GetDegree(), *(elements[each] for each in outer))
        atom.SetIsotope(labels.setdefault(label, len(labels) + 1))
    return graph


def _shapes(ligand: Chem.Mol) -> Iterator[tuple[bool, list[int]]]:
    """The atoms that no turn about a single bond rearranges, and whether they are about a double bond."""
    for atom in ligand.GetAtoms():
        around = [each.GetIdx() for each in atom.GetNeighbors()]
        if len(around) == 4:
            yield False, around
        elif len(around) == 3 and atom.GetSymbol() in ("P", "S"):
            yield False, [atom.GetIdx(), *around]
    for bond in ligand.GetBonds():
        pair = [bond.GetBeginAtom(), bond.GetEndAtom()]
        # Where an end is charged, another resonance form has a single bond here.
        is_fixed = all(each.GetSymbol() in ("C", "N") and not each.GetFormalCharge() for each in pair)
        if bond.GetBondType() == Chem.BondType.DOUBLE and is_fixed:
            axis = [each.GetIdx() for each in pair]
            sides = [[n.GetIdx() for n in each.GetNeighbors() if n.GetIdx() not in axis] for each in pair]
            if all(sides):
                yield True, [sides[0][0], *axis, sides[1][0]]


def _is_inverted(shape: tuple[bool, list[int]], own: Floats, points: Floats) -> Bools:
    """For each set of the four atoms' `points`, whether their hand, or cis and trans, is not the ligand's."""

    def hand(four: Floats) -> Floats:
        steps = np.diff(four, axis=-2)
        steps /= np.linalg.norm(steps, axis=-1, keepdims=True).clip(1e-9)
        first, middle, last = np.moveaxis(steps, -2, 0)
        sign = (np.cross(first, middle) * (np.cross(middle, last) if shape[0] else last)).sum(axis=-1)
        return np.sign(sign) * (np.abs(sign) > _LEAST_HAND)

    return hand(own[shape[1]]) * hand(points) < 0


def _turned(moving: Floats, fixed: Floats) -> Floats:
    """Kabsch's rotation of each set of centred points."""
    left, _, right = np.linalg.svd(np.swapaxes(moving, -1, -2) @ fixed)
    left[..., -1] *= np.sign(np.linalg.det(left @ right))[..., None]
    return moving @ left @ right


def _centred(points: Floats) -> Floats:
    return points - points.mean(axis=-2, keepdims=True)


def _rms(offsets: Floats) -> Floats:
    return np.sqrt((offsets**2).sum(axis=-1).mean(axis=-1))


def _points(molecule: Chem.Mol) -> Floats:
    return molecule.GetConformer().GetPositions()


def _elements(molecule: Chem.Mol) -> list[int]:
    return [atom.GetAtomicNum() for atom in molecule.GetAtoms()]


def _formula(molecule: Chem.Mol) -> str:
    counts, charge = Counter(atom.GetSymbol() for atom in molecule.GetAtoms()), Chem.GetFormalCharge(molecule)
    symbols = sorted(counts, key=lambda symbol: (symbol != "C", symbol != "H", symbol))
    formula = "".join(f"{symbol}{counts[symbol] if counts[symbol] > 1 else ''}" for symbol in symbols)
    return f"{formula} with charge {charge:+d}" if charge else formula
