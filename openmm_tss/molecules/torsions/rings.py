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
TWIST_BOAT = np.radians([31.0, 31.0, -62.0] * 2)
_SHAKE = 0.01  # nm.
_STIFFNESS, _FLAT, _PYRAMID = 3000.0, np.radians(35), np.radians(120)


class Chairs(NamedTuple):
    ring: Ints
    """Its atoms in order."""
    gap: float
    """The energy of the chair with a positive `pucker` above the other's, in vacuum."""
    boat: float
    """That of the lowest twist-boat above the lower one."""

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


def amine_dihedrals(topology: app.Topology, atoms: Ints, ring: Ints) -> Ints:
    """One for each nitrogen of the ring with three neighbours. It changes its sign if that one inverts."""
    graph, every = neighbour_lists(topology, atoms), list(topology.atoms())
    rows = [
        (before, after, atom, other)
        for before, atom, after in ring_dihedrals(ring)[:, :3].tolist()
        for other in set(graph[atom]) - {before, after}
        if every[atom].element.symbol == "N" and len(graph[atom]) == 3
    ]
    return np.array(rows, np.int64).reshape(-1, 4)


def chairs_of(vacuum: Vacuum, positions: Floats, ring: Ints, amines: Ints) -> Chairs | None:
    """None unless both are minima within reach, which they are not in a cage or a flattened ring."""
    if len(ring) != len(ALTERNATING):
        return None
    dihedrals, energies, rng = ring_dihedrals(ring), [], np.random.default_rng(0)

    def driven_to(angles: Floats) -> tuple[Floats, float]:
        """With each amine's substituent on its better side."""
        start = vacuum.relaxed(positions, dihedrals, 0.3 * angles, _STIFFNESS)[0]
        # A methyl group may have come to rest on top of its barrier.
        start = vacuum.relaxed(start, dihedrals, angles, _STIFFNESS)[0] + rng.normal(
            0, _SHAKE, positions.shape
        )
        best = vacuum.relaxed(start, dihedrals, angles, _STIFFNESS)
        for amine in amines[:, None]:
            held = (
                np.vstack([dihedrals, amine]),
                np.append(angles, -np.sign(dihedral_angles(best[0], amine)) * _PYRAMID),
            )
            inverted = vacuum.relaxed(best[0], *held, _STIFFNESS)[0]
            best = min(
                best, vacuum.relaxed(inverted, dihedrals, angles, _STIFFNESS), key=lambda each: each[1]
            )
        return best

    for signs in (ALTERNATING, -ALTERNATING):
        chair, energy = vacuum.relaxed(driven_to(CHAIR * signs)[0])
        if (signs * dihedral_angles(chair, dihedrals)).min() < _FLAT:
            return None
        energies.append(energy)
    if abs(gap := energies[0] - energies[1]) > OUT_OF_REACH:
        return None
    boats = [driven_to(sign * np.roll(TWIST_BOAT, shift))[1] for sign in (1, -1) for shift in range(3)]
    return Chairs(ring, gap, min(boats) - min(energies))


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
