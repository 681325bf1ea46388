"""A structure as a plain list of residues, which unlike a Topology can be edited.

Bonds come from standard atom names and from distances. CONECT records play no part: editing and
renumbering leave them stale, and a wrong bond would select a wrong template.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from openmm import app, unit
from scipy.spatial import KDTree

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.pdb import Structure
from openmm_tss.molecules.system.box import with_images
from openmm_tss.molecules.system.elements import describe, describe_residue, is_hydrogen, longest_bond
from openmm_tss.molecules.system.plain import ordered

# Element columns are often guessed from a name's first letter, which makes SOD a sulfur.
_CATIONS = {"NA": "Na", "SOD": "Na", "K": "K", "POT": "K", "LI": "Li", "LIT": "Li", "RB": "Rb", "RUB": "Rb"}
_IONS = _CATIONS | {"CL": "Cl", "CLA": "Cl", "BR": "Br", "F": "F", "I": "I", "IOD": "I"}
_REACH = 0.33


_CATIONS |= {"CS": "Cs", "CES": "Cs", "MG": "Mg", "CAL": "Ca", "ZN": "Zn"}


class Atom(NamedTuple):
    """`number` is the index in the input file, or -1."""

    name: str
    element: app.Element | None
    position: Floats
    number: int = -1

    @property
    def is_heavy(self) -> bool:
        return self.element is not None and self.element.atomic_number > 1


@dataclass
class Residue:
    """Neighbours in the list belong to one chain if they have the same `strand`."""

    name: str
    id: str
    insertionCode: str
    chain: str
    strand: int
    variant: str | None
    atoms: list[Atom]

    @property
    def heavy_names(self) -> set[str]:
        return {atom.name for atom in self.atoms if atom.is_heavy}


def list_residues(structure: Structure, mend: bool) -> list[Residue]:
    residues: list[Residue] = []
    positions, numbers = structure.coordinates.positions, structure.numbers.tolist()
    for given, variant in zip(structure.topology.residues(), structure.variants, strict=True):
        atoms = [Atom(a.name, a.element, positions[a.index], numbers[a.index]) for a in given.atoms()]
        place = given.id, given.insertionCode, given.chain.id, given.chain.index
        residue = Residue(given.name, *place, variant, atoms)
        residues += _separated(residue) if mend else [residue]
    return residues


def build_topology(residues: list[Residue], box: Floats | None) -> tuple[app.Topology, Floats]:
    """The topology, with its bonds, and the positions. Give `box` only if it is truly periodic."""
    topology, strand = app.Topology(), None
    for residue in residues:
        if residue.strand != strand:
            chain, strand = topology.addChain(residue.chain), residue.strand
        added = topology.addResidue(residue.name, chain, residue.id, residue.insertionCode)
        for atom in residue.atoms:
            topology.addAtom(atom.name, atom.element, added)
    positions = np.array([atom.position for residue in residues for atom in residue.atoms])
    add_bonds(topology, positions, box)
    return topology, positions


def add_bonds(topology: app.Topology, positions: Floats, box: Floats | None) -> None:
    """Give `box` only if it is the true periodic box of the positions."""
    topology.createStandardBonds()
    topology.createDisulfideBonds(unit.Quantity(positions, unit.nanometer))
    present = {ordered(first.index, second.index) for first, second in topology.bonds()}
    bonded = {index for pair in present for index in pair}
    named = frozenset(bonded)
    # Water and single ions bond to nothing else, however close they are.
    atoms = [
        atom
        for residue in topology.residues()
        if len(residue) > 1
        for atom in residue.atoms()
        if atom.element is not None and not (residue.name == "HOH" and _is_complete(residue, bonded))
    ]
    if not atoms:
        return
    points, owners = positions[[atom.index for atom in atoms]], np.arange(len(atoms))
    if box is not None:
        points, owners = with_images(points, box, _REACH)
    pairs = KDTree(points).query_pairs(_REACH, output_type="ndarray")
    distances = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    for index in np.lexsort((pairs[:, 1], pairs[:, 0], distances)):
        heavy, other = sorted((atoms[i] for i in owners[pairs[index]]), key=is_hydrogen)
        pair = ordered(heavy.index, other.index)
        if pair in present or distances[index] > longest_bond(heavy, other):
            continue
        # Between standard atoms a close contact is a clash, unless it closes a cyclic peptide.
        if named.issuperset(pair) and {heavy.name, other.name} != {"C", "N"}:
            continue
        # Pairs come nearest first, so a hydrogen goes to its nearest atom and no other.
        if is_hydrogen(other) and (other.index in bonded or other.residue is not heavy.residue):
            continue
        topology.addBond(heavy, other)
        present.add(pair)
        bonded.update(pair)


def check_bonds(topology: app.Topology, positions: Floats) -> None:
    """Bonds that the names imply must be short enough to be real."""
    for first, second in topology.bonds():
        length = float(np.linalg.norm(positions[first.index] - positions[second.index]))
        if length <= longest_bond(first, second) + 0.03:
            continue
        if first.residue is not second.residue:
            before, after = sorted((first.residue, second.residue), key=lambda residue: residue.index)
            raise broken_chain(before, after, length)
        raise InputError(
            f"the bond from {describe(first)} to {describe(second)} is {length:.2f} nm long. "
            "Check their names and coordinates."
        )


def broken_chain(before: app.Residue, after: app.Residue, length: float) -> InputError:
    return InputError(
        f"the chain is broken between {describe_residue(before)} and {describe_residue(after)}, "
        f"which are {length:.2f} nm apart. Supply the missing residues (PDBFixer builds them), "
        "or cap both ends and put a TER record between them."
    )


def trace_atoms(residues: list[Residue], completed: app.Topology, count: int) -> Ints:
    """For each of the input's `count` atoms, its index or -1 once these residues have been completed."""
    index_of = np.full(count, -1, dtype=np.int64)
    for before, after in zip(residues, completed.residues(), strict=True):
        known = dict(zip(_keys(before.atoms), (atom.number for atom in before.atoms), strict=True))
        for key, atom in zip(_keys(list(after.atoms())), after.atoms(), strict=True):
            if known.get(key, -1) >= 0:
                index_of[known[key]] = atom.index
    return index_of


def _keys(atoms: list) -> Iterator[tuple[str, int]]:
    """Names may repeat within a ligand."""
    seen: Counter[str] = Counter()
    for atom in atoms:
        seen[atom.name] += 1
        yield atom.name, seen[atom.name]


def _separated(residue: Residue) -> list[Residue]:
    """Ions, and waters whose residue numbers overflowed, each as a residue of their own."""
    names = [atom.name.upper().strip("+-0123456789") for atom in residue.atoms]
    if _IONS.keys() >= set(names) and (len(names) == 1 or not _CATIONS.keys().isdisjoint(names)):
        elements = [app.Element.getBySymbol(_IONS[name]) for name in names]
        ions = [atom._replace(element=element) for atom, element in zip(residue.atoms, elements, strict=True)]
        return [replace(residue, atoms=[ion]) for ion in ions]
    if residue.name == "HOH" and names.count("O") > 1 and names[0] == "O":
        starts = [i for i, name in enumerate(names) if name == "O"]
        ends = [*starts[1:], len(names)]
        return [replace(residue, atoms=residue.atoms[i:j]) for i, j in zip(starts, ends, strict=True)]
    return [residue]


def _is_complete(water: app.Residue, bonded: set[int]) -> bool:
    return all(atom.index in bonded for atom in water.atoms() if is_hydrogen(atom))
