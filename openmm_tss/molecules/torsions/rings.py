"""Rings that can pucker, and the six-membered ones whose chair can flip to another."""

from typing import NamedTuple

import numpy as np
from openmm import app

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.system.connectivity import neighbour_lists
from openmm_tss.molecules.torsions.profiles import OUT_OF_REACH
from openmm_tss.molecules.torsions.rotors import dihedral_angles
from openmm_tss.molecules.torsions.vacuum import Vacuum

ALTERNATING = np.array([1.0, -1.0] * 3)
CHAIR = np.radians(55)
"""Its dihedrals are that far to either side in turn."""
_STIFFNESS, _FLAT = 3000.0, np.radians(35)


class Chairs(NamedTuple):
    ring: Ints
    """Its atoms in order."""
    gap: float
    """The energy of the chair with a positive `pucker` above the other's, in vacuum."""

    def renumbered(self, index: Ints) -> "Chairs":
        return self._replace(ring=index[self.ring])


def ring_dihedrals(ring: Ints) -> Ints:
    return np.column_stack([np.roll(ring, -shift) for shift in range(4)])


def pucker(positions: Floats, ring: Ints) -> float:
    """±`CHAIR` in the two chairs of a six-membered ring, and zero in its boats."""
    return float(np.mean(ALTERNATING * dihedral_angles(positions, ring_dihedrals(ring))))


def find_rings(topology: app.Topology, atoms: Ints) -> list[Ints]:
    """The smallest ring of each bond between two saturated atoms, if it has over four members."""
    graph = neighbour_lists(topology, atoms)
    rings: dict[frozenset[int], Ints] = {}
    for first, second in ((a, b) for a in graph for b in graph[a] if a < b):
        if len(graph[first]) == len(graph[second]) == 4 and len(ring := _ring_of(graph, first, second)) > 4:
            rings.setdefault(frozenset(ring), np.array(ring))
    return list(rings.values())


def chairs_of(vacuum: Vacuum, positions: Floats, ring: Ints) -> Chairs | None:
    """None unless both are minima within reach, which they are not in a cage or a flattened ring."""
    if len(ring) != len(ALTERNATING):
        return None
    energies = []
    for sign in (1, -1):
        driven = positions
        for share in (0.3, 1.0, 1.0):
            driven = vacuum.relaxed(
                driven, ring_dihedrals(ring), share * sign * CHAIR * ALTERNATING, _STIFFNESS
            )[0]
        driven, energy = vacuum.relaxed(vacuum.relaxed(driven)[0])
        if (sign * ALTERNATING * dihedral_angles(driven, ring_dihedrals(ring))).min() < _FLAT:
            return None
        energies.append(energy)
    gap = energies[0] - energies[1]
    return Chairs(ring, gap) if abs(gap) < OUT_OF_REACH else None


def _ring_of(graph: dict[int, list[int]], first: int, second: int) -> list[int]:
    paths, seen = [[first]], {first}
    for path in paths:
        for atom in graph[path[-1]]:
            if atom == second and len(path) > 1:
                return [*path, atom]
            if atom not in seen and atom != second:
                seen.add(atom)
                paths.append([*path, atom])
    return []
