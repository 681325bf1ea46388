"""A structure as a plain list of residues, which unlike a Topology can be edited."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from openmm import app

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.formats.perception import add_bonds
from openmm_tss.molecules.formats.structure import Structure

# Element columns are often guessed from a name's first letter, which makes SOD a sulfur.
_CATIONS = {"NA": "Na", "SOD": "Na", "K": "K", "POT": "K", "LI": "Li", "LIT": "Li", "RB": "Rb", "RUB": "Rb"}
_CATIONS |= {"CS": "Cs", "CES": "Cs", "MG": "Mg", "CAL": "Ca", "ZN": "Zn"}
_IONS = _CATIONS | {"CL": "Cl", "CLA": "Cl", "BR": "Br", "F": "F", "I": "I", "IOD": "I"}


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


def list_residues(structure: Structure) -> list[Residue]:
    residues: list[Residue] = []
    positions, numbers = structure.coordinates.positions, structure.numbers.tolist()
    for given, variant in zip(structure.topology.residues(), structure.variants, strict=True):
        atoms = [Atom(a.name, a.element, positions[a.index], numbers[a.index]) for a in given.atoms()]
        place = given.id, given.insertionCode, given.chain.id, given.chain.index
        residues += _separated(Residue(given.name, *place, variant, atoms))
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


def trace_numbers(residues: list[Residue], completed: app.Topology) -> Ints:
    """The input index, or -1, of each atom of a topology that has these residues with atoms added."""
    numbers = []
    for before, after in zip(residues, completed.residues(), strict=True):
        known = dict(zip(_keys(before.atoms), (atom.number for atom in before.atoms), strict=True))
        numbers += [known.get(key, -1) for key in _keys(list(after.atoms()))]
    return np.array(numbers, dtype=np.int64)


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
