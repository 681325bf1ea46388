"""Which pairs of ligands to join, from a matrix of costs in which infinity means no edge.

A group is the ligands of one star, by their numbers. It joins them all, and fails as one.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree, shortest_path

from openmm_tss.arrays import Bools, Floats, Ints

Group = tuple[int, ...]
# Costs are in heavy atoms. A cycle is closed by an edge of up to twice the cost of its bridge, and this more.
_SLACK = 6.0
# What an edge is worth for each further bridge that it closes, up to a cycle that still tests something.
_PER_BRIDGE, _MOST_BRIDGES = 1.0, 4
# An edge this cheap is added between ligands that are this many edges apart.
_CHEAP, _FAR = 7.0, 6


def parts(count: int, groups: Iterable[Group]) -> Ints:
    """A label for each ligand, equal for those that are connected."""
    return np.asarray(connected_components(_graph(count, groups), directed=False)[1])


def spanning_tree(costs: Floats, given: Sequence[Group] = ()) -> list[Group]:
    """The lightest edges that connect what can be, beside the `given` groups."""
    # SciPy reads a zero as no edge.
    weights = np.where(np.isfinite(costs), costs + 2.0, 0.0)
    free = _graph(len(costs), given).toarray() > 0
    weights[free | free.T] = 1.0
    tree = minimum_spanning_tree(np.triu(weights, 1)).toarray()
    return [(first, second) for first, second in np.argwhere(tree > 1.0).tolist()]


def remoteness(costs: Floats) -> Floats:
    """Each ligand's mean cost of a path to the others, as a share of the greatest."""
    paths = shortest_path(np.where(np.isfinite(costs), costs + 1.0, 0.0), directed=False)
    means = np.where(np.isfinite(paths), paths, paths[np.isfinite(paths)].max()).mean(axis=1)
    return np.asarray(means / max(means.max(), 1.0))


def closing_edges(
    costs: Floats, tree: Sequence[Group], given: Sequence[Group], crosses: Bools
) -> list[Group]:
    """Edges that put the tree's on cycles. One that `crosses` a boundary is spent only on another such."""
    count = len(costs)
    added: list[Group] = []
    firsts, seconds = np.nonzero(np.triu(np.isfinite(costs), 1) & (_graph(count, tree).toarray() == 0))
    spans = np.zeros((len(tree), len(firsts)), dtype=bool)
    for row, edge in enumerate(tree):
        labels = parts(count, [*given, *(other for other in tree if other != edge)])
        spans[row] = labels[firsts] != labels[seconds]
    prices, is_bridge = costs[firsts, seconds], np.ones(len(tree), dtype=bool)
    fits = spans.copy()
    for row, edge in enumerate(tree):
        fits[row] &= (prices <= 2 * costs[edge] + _SLACK) & (crosses[edge] | ~crosses[firsts, seconds])
    is_stranded = ~fits.any(axis=1)
    # The dearest first, since its cycle closes others for nothing.
    for row in sorted(range(len(tree)), key=lambda each: (not crosses[tree[each]], -costs[tree[each]])):
        if is_bridge[row] and not is_stranded[row]:
            worth = _PER_BRIDGE * np.minimum(spans[is_bridge].sum(axis=0), _MOST_BRIDGES)
            worth += _SLACK * spans[is_bridge & is_stranded].sum(axis=0)
            best = np.where(fits[row], prices - worth, np.inf).argmin()
            added.append((int(firsts[best]), int(seconds[best])))
            is_bridge &= ~spans[:, best]
    return added


def shortcuts(costs: Floats, groups: Sequence[Group]) -> list[Group]:
    """Cheap edges between ligands that are far apart, along whose path the errors would add up."""
    added: list[Group] = []
    while True:
        steps = shortest_path(_graph(len(costs), [*groups, *added]), directed=False, unweighted=True)
        fitting = (costs <= _CHEAP) & (steps >= _FAR)
        if not fitting.any():
            return added
        best = np.where(fitting, costs - steps, np.inf).argmin()
        added.append(tuple(sorted(divmod(int(best), len(costs)))))


def _graph(count: int, groups: Iterable[Group]) -> csr_array:
    ends = [(first, second) for group in groups for first in group for second in group if first < second]
    rows, columns = np.array(ends, dtype=np.int32).reshape(-1, 2).T
    return csr_array((np.ones(len(ends)), (rows, columns)), shape=(count, count))
