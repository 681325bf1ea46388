"""A structure as a plain list of residues, which unlike a Topology can be edited.

Bonds come from standard atom names, from distances and from the links that the file states between residues.
CONECT records count for little: editing and renumbering leave them stale.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from openmm import app, unit
from scipy.spatial import KDTree

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import Problems
from openmm_tss.molecules.reading.connections import is_metal
from openmm_tss.molecules.reading.pdb import Structure
from openmm_tss.molecules.system.box import with_images
from openmm_tss.molecules.system.elements import describe, describe_residue, is_hydrogen, longest_bond
from openmm_tss.molecules.system.plain import ordered

# Element columns are often guessed from a name's first letter, which makes SOD a sulfur.
_CATIONS = {"NA": "Na", "SOD": "Na", "K": "K", "POT": "K", "LI": "Li", "LIT": "Li", "RB": "Rb", "RUB": "Rb"}
_IONS = _CATIONS | {"CL": "Cl", "CLA": "Cl", "BR": "Br", "F": "F", "I": "I", "IOD": "I"}
_CATIONS |= {"CS": "Cs", "CES": "Cs", "MG": "Mg", "CAL": "Ca", "ZN": "Zn"}
CAPS = ("ACE", "NME", "NH2")
# In nm: the longest bond that distance alone implies, and the longest that names may imply.
_REACH = 0.33
LONGEST_MENDED = 0.45
# In nm: how far a metal may be from an atom that binds it.
COORDINATION = 0.29
# In nm, short of `longest_bond`: the lengths at which a contact between standard atoms is taken for a link.
_LINK_WINDOW = (0.02, 0.075)
_ALKALI = ("Li", "Na", "K", "Rb", "Cs")


class Atom(NamedTuple):
    """`number` is the index in the input file and `origin` that in its Structure, or -1.

    `links` holds the number of each atom that the file links it to, and whether that is certain.
    """

    name: str
    element: app.Element | None
    position: Floats
    number: int = -1
    links: tuple[tuple[int, bool], ...] = ()
    origin: int = -1
    is_built: bool = False
    binds_metal: bool = False

    @property
    def is_heavy(self) -> bool:
        return self.element is not None and self.element.atomic_number > 1


@dataclass
class Residue:
    """Neighbours in the list belong to one chain if they have the same `strand`.

    A phosphorylated residue goes by its parent's name while it is repaired, and `alias` is its own.
    """

    name: str
    id: str
    insertionCode: str
    chain: str
    strand: int
    variant: str | None
    atoms: list[Atom]
    alias: str | None = None
    in_solute: bool = True

    @property
    def places(self) -> dict[str, Floats]:
        return {atom.name: atom.position for atom in self.atoms}

    @property
    def has_hydrogens(self) -> bool:
        return any(atom.element is app.element.hydrogen for atom in self.atoms)

    @property
    def heavy_names(self) -> set[str]:
        return {atom.name for atom in self.atoms if atom.is_heavy}


def list_residues(structure: Structure, mend: bool) -> list[Residue]:
    residues: list[Residue] = []
    positions, numbers = structure.coordinates.positions, structure.numbers.tolist()
    links: dict[int, tuple[tuple[int, bool], ...]] = {}
    for first, second, is_certain in structure.links:
        links[first] = (*links.get(first, ()), (numbers[second], is_certain))
    for given, variant in zip(structure.topology.residues(), structure.variants, strict=True):
        atoms = [
            Atom(a.name, a.element, positions[a.index], numbers[a.index], links.get(a.index, ()), a.index)
            for a in given.atoms()
        ]
        place = given.id, given.insertionCode, given.chain.id, given.chain.index
        residue = Residue(given.name, *place, variant, atoms)
        residues += _separated(residue) if mend else [residue]
    if metals := [atom.position for _, atom in metals_in(residues)]:
        tree = KDTree(metals)
        for residue in (residue for residue in residues if residue.name == "CYS"):
            residue.atoms = [
                atom._replace(binds_metal=atom.name == "SG" and tree.query(atom.position)[0] < COORDINATION)
                for atom in residue.atoms
            ]
    return residues


def metals_in(residues: list[Residue]) -> list[tuple[Residue, Atom]]:
    return [(residue, atom) for residue in residues for atom in residue.atoms if binds_tightly(atom.element)]


def binds_tightly(element: app.Element | None) -> bool:
    """Whether it is a metal that can take a proton's place."""
    return element is not None and is_metal(element) and element.symbol not in _ALKALI


def standard_bonds(name: str) -> list[tuple[str, str]]:
    """Of a residue that OpenMM knows, by atom names. "-C" is the residue before's."""
    if not app.Topology._hasLoadedStandardBonds:
        app.Topology().createStandardBonds()
    return list(app.Topology._standardBonds.get(name, ()))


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
    add_bonds(topology, positions, box, [atom for residue in residues for atom in residue.atoms])
    return topology, positions


def add_bonds(topology: app.Topology, positions: Floats, box: Floats | None, given: Sequence[Atom]) -> None:
    """Give `box` only if it is the true periodic box of the positions. `given` are the topology's atoms."""
    on_metal = {index for index, atom in enumerate(given) if atom.binds_metal}
    built = {index for index, atom in enumerate(given) if atom.is_built}
    topology.createStandardBonds()
    # Sulfurs around one metal can be as close as OpenMM allows a disulfide to be.
    apart = positions.copy()
    apart[sorted(on_metal | built)] = np.nan
    topology.createDisulfideBonds(unit.Quantity(apart, unit.nanometer))
    present = {ordered(first.index, second.index) for first, second in topology.bonds()}
    degree = Counter(index for pair in present for index in pair)
    named, every, stated = frozenset(degree), list(topology.atoms()), _stated(given)

    def join(first: app.Atom, second: app.Atom) -> None:
        topology.addBond(first, second)
        present.add(pair := ordered(first.index, second.index))
        degree.update(pair)

    def is_open(atom: app.Atom) -> bool:
        return atom.index not in named or _has_room(atom, degree[atom.index])

    def is_link(first: app.Atom, second: app.Atom, length: float) -> bool:
        pair = {first.index, second.index}
        if pair & built or pair <= on_metal:
            return False
        if is_metal(first.element) or is_metal(second.element):
            return True
        if (symbols := {first.element.symbol, second.element.symbol}) <= {"N", "O"}:
            return False
        if not pair <= named or {first.name, second.name} == {"C", "N"}:
            return is_open(first) and is_open(second)
        fits = _LINK_WINDOW[0] < longest_bond(first, second) - length < _LINK_WINDOW[1]
        return fits and (symbols == {"S"} or ("C" in symbols and is_open(first) and is_open(second)))

    # Water and single ions bond to nothing else, however close they are.
    atoms = [
        atom
        for residue in topology.residues()
        if len(residue) > 1
        for atom in residue.atoms()
        if atom.element is not None and not (residue.name == "HOH" and _is_complete(residue, named))
    ]
    for heavy, other, length in _contacts(atoms, positions, box):
        pair = ordered(heavy.index, other.index)
        if pair in present:
            continue
        # Pairs come nearest first, so a hydrogen goes to its nearest atom and no other.
        if is_hydrogen(other) and (degree[other.index] or other.residue is not heavy.residue):
            continue
        # Within a standard residue, a close contact is a clash.
        if heavy.residue is other.residue:
            if not named.issuperset(pair):
                join(heavy, other)
        elif "HOH" not in (heavy.residue.name, other.residue.name) and is_link(heavy, other, length):
            join(heavy, other)
    for (i, j), is_certain in stated.items():
        if (i, j) not in present and (
            is_certain or (is_open(every[i]) and is_open(every[j]) and not {i, j} <= on_metal)
        ):
            join(every[i], every[j])


def _stated(atoms: Sequence[Atom]) -> dict[tuple[int, int], bool]:
    """The links between heavy atoms that are both still there, and whether each is certain."""
    index_of = {atom.number: index for index, atom in enumerate(atoms) if atom.number >= 0 and atom.is_heavy}
    stated: dict[tuple[int, int], bool] = {}
    for index, atom in enumerate(atoms):
        for number, is_certain in atom.links:
            if number in index_of and atom.is_heavy:
                pair = ordered(index, index_of[number])
                stated[pair] = is_certain or stated.get(pair, False)
    return stated


def _contacts(
    atoms: list[app.Atom], positions: Floats, box: Floats | None
) -> Iterator[tuple[app.Atom, app.Atom, float]]:
    """Pairs that are close enough to be bonded, nearest first, with any hydrogen second."""
    if not atoms:
        return
    points, owners = positions[[atom.index for atom in atoms]], np.arange(len(atoms))
    if box is not None:
        points, owners = with_images(points, box, _REACH)
    pairs = KDTree(points).query_pairs(_REACH, output_type="ndarray")
    distances = np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1)
    radii = np.array([longest_bond(atom, atom) / 2 for atom in atoms])
    near = distances <= radii[owners[pairs]].sum(axis=1)
    pairs, distances = pairs[near], distances[near]
    for index in np.lexsort((pairs[:, 1], pairs[:, 0], distances)):
        heavy, other = sorted((atoms[i] for i in owners[pairs[index]]), key=is_hydrogen)
        yield heavy, other, float(distances[index])


def _has_room(atom: app.Atom, degree: int) -> bool:
    """Whether an atom with so many bonds could have one more."""
    if not (bonds := standard_bonds(atom.residue.name)):
        return True
    if atom.element is app.element.carbon:
        return degree < sum(atom.name in bond for bond in bonds)
    return atom.name != "O" and degree < {"N": 3, "O": 2, "S": 2}.get(atom.element.symbol, 4)


def cross_links(topology: app.Topology) -> list[tuple[app.Atom, app.Atom]]:
    """The bonds between residues, other than those of a backbone."""
    return [
        (first, second)
        for first, second in topology.bonds()
        if first.residue is not second.residue and {first.name, second.name} not in ({"C", "N"}, {"O3'", "P"})
    ]


def describe_link(first: app.Atom, second: app.Atom) -> str:
    ends = sorted((first, second), key=lambda atom: atom.index)
    return " to ".join(f"{atom.name} of {describe_residue(atom.residue)}" for atom in ends)


def check_bonds(topology: app.Topology, positions: Floats, mend: bool = False) -> None:
    """Bonds that the names imply must be short enough to be real, or with `mend` to be made so."""
    bonds = list(topology.bonds())
    pairs = np.array([(first.index, second.index) for first, second in bonds], dtype=np.int64).reshape(-1, 2)
    lengths = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1).tolist()
    with Problems() as problems:
        for (first, second), length in zip(bonds, lengths, strict=True):
            if length <= (LONGEST_MENDED if mend else longest_bond(first, second) + 0.03):
                continue
            if not (mend and (is_hydrogen(first) or is_hydrogen(second))):
                problems.found.append(
                    f"the bond from {describe(first)} to {describe(second)} is {length:.2f} nm long. "
                    "Check their names and coordinates."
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


def given_atoms(residues: list[Residue], completed: app.Topology) -> Bools:
    """Flags the atoms that came from the file, once these residues have been completed."""
    flags = []
    for before, after in zip(residues, completed.residues(), strict=True):
        given = {atom.name for atom in before.atoms if atom.origin >= 0}
        flags += [atom.name in given for atom in after.atoms()]
    return np.array(flags)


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


def _is_complete(water: app.Residue, bonded: frozenset[int]) -> bool:
    return all(atom.index in bonded for atom in water.atoms() if is_hydrogen(atom))
