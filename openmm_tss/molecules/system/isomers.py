"""Bonds that do not turn within a simulation: double bonds, amides and their like."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import openmm
from openmm import app
from scipy.sparse import csr_array

from openmm_tss.arrays import Floats
from openmm_tss.molecules.system.connectivity import bond_graph, reached
from openmm_tss.molecules.system.plain import forces_of, number, ordered

Dihedral = tuple[int, ...]
# In kJ/mol, summed over a bond's twofold torsions. Its barrier is twice that: 16 kT at room temperature.
_STIFF = 20.0
_SMALL_RING = 8


def stiff_bonds(system: openmm.System, topology: app.Topology) -> dict[tuple[int, int], list[Dihedral]]:
    """Those outside small rings, each with the dihedrals of its twofold torsions in order."""
    bonds = {ordered(first.index, second.index) for first, second in topology.bonds()}
    graph = bond_graph(list(bonds), topology.getNumAtoms())
    heights: dict[tuple[int, int], float] = defaultdict(float)
    dihedrals = defaultdict(set)
    for force in forces_of(system, openmm.PeriodicTorsionForce):
        for index in range(force.getNumTorsions()):
            i, j, k, m, periodicity, _, height = force.getTorsionParameters(index)
            if periodicity == 2 and bonds >= {ordered(i, j), ordered(j, k), ordered(k, m)}:
                heights[ordered(j, k)] += abs(number(height))
                dihedrals[ordered(j, k)].add((i, j, k, m) if j < k else (m, k, j, i))
    return {
        bond: sorted(dihedrals[bond])
        for bond in sorted(heights)
        if heights[bond] >= _STIFF and not _in_small_ring(graph, *bond)
    }


def is_cis(positions: Floats, dihedral: Sequence[int]) -> bool:
    before, axis, after = np.diff(positions[list(dihedral)], axis=0)
    return bool(np.cross(before, axis) @ np.cross(axis, after) > 0)


def _in_small_ring(graph: csr_array, first: int, second: int) -> bool:
    starts = np.setdiff1d(reached(graph, first, depth=1), [first, second])
    return second in reached(graph, starts, _SMALL_RING - 2, avoiding=first)
