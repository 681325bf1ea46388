"""First free energies, from the energy differences between neighbours.

Stochastic approximation moves by at most 1 kT a step, so from zero it would never cross the thousands of kT
between two temperatures of a solvated system. Along a spanning tree, F_child - F_parent is set to the median
of the latest H_child - H_parent seen from both ends. That follows any offset, and ignores a few clashes.
"""

import math
import statistics

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_tree, depth_first_order

from openmm_tss.arrays import Floats, Ints, Snapshot

KEPT_DIFFERENCES = 8
WARM_VISITS = 16


class WarmStart:
    """`active` until every rung has had `WARM_VISITS`."""

    def __init__(self, links: csr_array, active: bool) -> None:
        self.active = active
        order, parents = depth_first_order(breadth_first_tree(links, 0, directed=False), 0)
        self._parents = parents.tolist()
        sizes = np.ones(len(order), dtype=np.int64)
        for rung in order[:0:-1]:
            sizes[parents[rung]] += sizes[rung]
        self._branches = {int(rung): order[place : place + sizes[rung]] for place, rung in enumerate(order)}
        # Child × (seen from the parent, seen from the child) × age.
        self._differences = np.full((len(order), 2, KEPT_DIFFERENCES), np.nan)

    def learn(self, free_energies: Floats, rung: int, others: Ints, energies: Floats) -> None:
        """Shift `free_energies` for one sample from `rung`, given its relative energies at `others`."""
        for other, energy in zip(others.tolist(), energies.tolist(), strict=True):
            if energy == math.inf:
                continue
            if self._parents[other] == rung:
                free_energies[self._branches[other]] += self._record(other, 0, energy)
            elif self._parents[rung] == other:
                free_energies[self._branches[rung]] += self._record(rung, 1, -energy)

    def save(self) -> Snapshot:
        return {"warm_start": np.array(self.active), "warm_start_differences": self._differences.copy()}

    def restore(self, snapshot: Snapshot) -> None:
        self.active = bool(snapshot["warm_start"])
        self._differences = snapshot["warm_start_differences"].copy()

    def _record(self, child: int, side: int, difference: float) -> float:
        """How far the difference moves its link's median."""
        before = self._median(child)
        recent = self._differences[child, side]
        recent[:] = [difference, *recent[:-1].tolist()]
        return self._median(child) - before

    def _median(self, child: int) -> float:
        seen = [value for value in self._differences[child].ravel().tolist() if not math.isnan(value)]
        return statistics.median(seen or [0.0])
