"""Paths and cycles through stars. Ligands and stars are the nodes, and each tip joins one to the other."""

from collections import deque

import numpy as np

from openmm_tss.arrays import Floats, Ints

# For each node that a search reached, the tip that it came by and the node before. The root has None.
Tree = dict[int, tuple[int, int] | None]


class TipGraph:
    """A walk is a list of tips: into a star by one, out of it by the next, and so on."""

    def __init__(self, count: int, ligands: Ints, stars: Ints) -> None:
        self._ends = list(zip(ligands.tolist(), (count + stars).tolist(), strict=True))
        self._links: dict[int, list[tuple[int, int]]] = {ligand: [] for ligand in range(count)}
        for tip, (ligand, star) in enumerate(self._ends):
            self._links[ligand].append((tip, star))
            self._links.setdefault(star, []).append((tip, ligand))
        self._forest: Tree = {}
        self.pieces = np.zeros(count, dtype=np.int64)
        """For each ligand, the first that it is connected to."""
        for root in range(count):
            if root not in self._forest:
                tree = self._search(root)
                self._forest |= tree
                self.pieces[[node for node in tree if node < count]] = root

    def paths(self) -> list[list[int]]:
        """A walk to each ligand from the first of its piece."""
        return [_walk_to(ligand, self._forest) for ligand in range(len(self.pieces))]

    def cycles(self) -> list[list[int]]:
        """A basis: the shortest cycle through each tip where it is independent, then those of the forest."""
        in_forest = {step[0] for step in self._forest.values() if step}
        spare = [tip for tip in range(len(self._ends)) if tip not in in_forest]
        candidates = [self._forest_cycle(tip) for tip in spare]
        for tip in sorted({tip for walk in candidates for tip in walk}):
            ligand, star = self._ends[tip]
            candidates.append([*_walk_to(star, self._search(ligand, star, tip)), tip])
        basis, pivots = [], dict[int, int]()
        for walk in sorted(candidates, key=lambda walk: (len(walk), self._ends[walk[0]][0], walk)):
            bits = sum(1 << tip for tip in walk)
            while bits.bit_length() in pivots:
                bits ^= pivots[bits.bit_length()]
            if bits:
                pivots[bits.bit_length()] = bits
                basis.append(walk)
        return basis

    def sums(self, walks: list[list[int]]) -> Floats:
        """Walks × tips: the signs with which the tips' values add up along each walk."""
        signs = np.zeros((len(walks), len(self._ends)))
        for row, walk in zip(signs, walks, strict=True):
            row[walk[::2]], row[walk[1::2]] = -1.0, 1.0
        return signs

    def _forest_cycle(self, tip: int) -> list[int]:
        to_ligand, to_star = (_walk_to(node, self._forest) for node in self._ends[tip])
        shared = len(set(to_ligand) & set(to_star))
        return [*to_ligand[shared:][::-1], *to_star[shared:], tip]

    def _search(self, root: int, goal: int | None = None, barred: int | None = None) -> Tree:
        tree: Tree = {root: None}
        queue = deque([root])
        while queue and goal not in tree:
            node = queue.popleft()
            for tip, other in self._links[node]:
                if tip != barred and other not in tree:
                    tree[other] = (tip, node)
                    queue.append(other)
        return tree


def _walk_to(node: int, tree: Tree) -> list[int]:
    walk = []
    while step := tree[node]:
        tip, node = step
        walk.append(tip)
    return walk[::-1]
