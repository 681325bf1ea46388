"""The bonds of a molecule that may turn. Bond orders are inferred, since most topologies hold none."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from openmm import app
from scipy.spatial.transform import Rotation

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.system.connectivity import connected_to, neighbour_lists
from openmm_tss.molecules.system.plain import ordered

# Rest lengths in nm. A bond between two unsaturated atoms is double below the first, and any bond of an
# unsaturated carbon to a nitrogen is below the second, as in an iminium ion.
_DOUBLE, _IMINIUM = 0.139, 0.131
_UNSATURATED = {("C", 3), ("N", 2)}
# In degrees. Beyond the first an angle is straight, and within the second arms are evenly spaced.
_STRAIGHT, _EVEN = 160.0, 25.0


class Rotor(NamedTuple):
    dihedrals: Ints
    """All those about the bond, as rows of four atoms. The first one names it, and measures its angle."""
    moving: Ints
    """The atoms on the side of the third one."""
    fold: int
    """How many turns give the same molecule."""

    @property
    def bond(self) -> tuple[int, int]:
        return ordered(*self.dihedrals[0, 1:3].tolist())

    def renumbered(self, index: Ints) -> "Rotor":
        return Rotor(index[self.dihedrals], index[self.moving], self.fold)

    def turned(self, positions: Floats, angle: float) -> Floats:
        pivot, axis = positions[self.dihedrals[0, 2]], np.diff(positions[self.dihedrals[0, 1:3]], axis=0)[0]
        rotation, turned = Rotation.from_rotvec(angle * axis / np.linalg.norm(axis)), positions.copy()
        turned[self.moving] = pivot + rotation.apply(positions[self.moving] - pivot)
        return turned


def dihedral_angles(positions: Floats, dihedrals: Ints) -> Floats:
    """In radians, with OpenMM's sign."""
    first, axis, last = np.diff(positions[dihedrals], axis=1).swapaxes(0, 1)
    near, far = np.cross(first, axis), np.cross(axis, last)
    sines = np.linalg.norm(axis, axis=1) * (first * far).sum(axis=1)
    return np.asarray(np.arctan2(sines, (near * far).sum(axis=1)))


def find_rotors(
    topology: app.Topology, atoms: Ints, positions: Floats, lengths: Mapping[tuple[int, int], float]
) -> list[Rotor]:
    """Among `atoms`. Ring bonds, double bonds and secondary amides are left out, and so stay as given.

    Of a residue it gives the side chain's, which move the side that is not bonded to the rest.
    """
    graph, every = neighbour_lists(topology, atoms), list(topology.atoms())
    symbols = {atom: every[atom].element.symbol for atom in graph}
    classes, rotors = symmetry_classes(graph, symbols), []

    crossing = (
        [atom.index for atom in bond if atom.index in graph]
        for bond in topology.bonds()
        if all(atom.element for atom in bond)
    )
    attached = {ends[0] for ends in crossing if len(ends) == 1}

    def side_of(atom: int, away_from: int) -> list[int]:
        return connected_to(atom, graph | {atom: [each for each in graph[atom] if each != away_from]})

    def arms(atom: int, along: int) -> list[int]:
        """The heaviest first."""
        others = [
            each for each in graph[atom] if each != along and not _is_straight(positions, each, atom, along)
        ]
        return sorted(others, key=lambda each: (-every[each].element.atomic_number, -len(graph[each]), each))

    for j, k in ((one, other) for one in graph for other in graph[one] if one < other):
        j, k = (j, k) if attached.isdisjoint(side_of(k, j)) else (k, j)
        before, after = arms(j, k), arms(k, j)
        if not (before and after) or _is_fixed(graph, symbols, j, k, lengths.get(ordered(j, k), np.inf)):
            continue
        if j in (moving := side_of(k, j)) or not attached.isdisjoint(moving):
            continue
        dihedrals = np.array([(i, j, k, m) for i, m in itertools.product(before, after)])
        angles = dihedral_angles(positions, dihedrals).reshape(len(before), len(after))
        folds = (
            _fold(angles[:, 0], [classes[i] for i in before]),
            _fold(angles[0], [classes[m] for m in after]),
        )
        rotors.append(Rotor(dihedrals, np.array(moving), int(np.lcm(*folds))))
    return rotors


def _is_straight(positions: Floats, first: int, middle: int, last: int) -> bool:
    a, b = positions[[first, last]] - positions[middle]
    return bool(a @ b < np.cos(np.radians(_STRAIGHT)) * np.linalg.norm(a) * np.linalg.norm(b))


def _is_fixed(graph: dict[int, list[int]], symbols: dict[int, str], j: int, k: int, length: float) -> bool:
    kinds = {atom: (symbols[atom], len(graph[atom])) for atom in (j, k)}
    if set(kinds.values()) <= _UNSATURATED:
        return length < _DOUBLE
    if set(kinds.values()) != {("C", 3), ("N", 3)}:
        return False
    carbon, nitrogen = sorted(kinds, key=kinds.__getitem__)
    on_carbon, on_nitrogen = ([symbols[each] for each in graph[atom]] for atom in (carbon, nitrogen))
    has_carbonyl = any(symbols[each] == "O" and len(graph[each]) == 1 for each in graph[carbon])
    # A formamide's two forms are about equally good.
    is_secondary_amide = has_carbonyl and on_nitrogen.count("H") == 1 and "H" not in on_carbon
    return is_secondary_amide or length < _IMINIUM or _is_iminium(graph, symbols, carbon)


def _is_iminium(graph: dict[int, list[int]], symbols: dict[int, str], carbon: int) -> bool:
    """Its only nitrogen has its double bond if the atoms that it is conjugated with all pair off without it.

    GAFF makes that bond as long as an amide's.
    """
    needy = {
        atom for atom in graph if (symbols[atom], len(graph[atom])) in {*_UNSATURATED, ("O", 1), ("S", 1)}
    }
    conjugated = {atom: [each for each in graph[atom] if each in needy] for atom in needy}

    def pair_off(atoms: frozenset[int]) -> bool:
        if not atoms:
            return True
        first = min(atoms, key=lambda atom: len(atoms.intersection(conjugated[atom])))
        return any(pair_off(atoms - {first, other}) for other in conjugated[first] if other in atoms)

    others, nitrogens = (
        connected_to(carbon, conjugated)[1:],
        [symbols[each] for each in graph[carbon]].count("N"),
    )
    return nitrogens == 1 and len(others) % 2 == 0 and pair_off(frozenset(others))


def symmetry_classes(graph: dict[int, list[int]], symbols: dict[int, str]) -> dict[int, int]:
    """Atoms of one class have the same element, and neighbours of the same classes."""
    classes = _numbered({atom: (symbol,) for atom, symbol in symbols.items()})
    while True:
        finer = _numbered(
            {atom: (own, *sorted(classes[each] for each in graph[atom])) for atom, own in classes.items()}
        )
        if max(finer.values()) == max(classes.values()):
            return classes
        classes = finer


def _numbered(labels: Mapping[int, tuple[object, ...]]) -> dict[int, int]:
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels.values()))}
    return {atom: numbers[label] for atom, label in labels.items()}


def _fold(angles: Floats, classes: list[int]) -> int:
    """Of one end of a bond, from the angles of its arms."""
    gaps = np.degrees(np.diff(np.sort(angles), append=angles.min() + 2 * np.pi))
    return len(angles) if len(set(classes)) == 1 and np.abs(gaps - 360 / len(angles)).max() < _EVEN else 1
