"""N(j): the rungs that a local jump can propose."""

import itertools

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from openmm_tss.arrays import Ints
from openmm_tss.tss import RungGraph


def rung_links(graph: RungGraph) -> csr_array:
    """Which rungs are neighbours: those next to each other along an axis that also share a window.

    Where that leaves separate parts, as the edges of a star, each window links its first rung of each part.
    """
    ends = graph.neighbors.ravel()
    starts = np.repeat(np.arange(graph.n_rungs), 2 * graph.dimensions)
    together = (graph.rung_windows[starts, :, None] == graph.rung_windows[ends, None]).any(axis=(1, 2))
    pairs = np.column_stack([starts, ends])[together & (starts != ends)].tolist()
    parts = connected_components(_symmetric(pairs, graph.n_rungs), directed=False)[1]
    for window in graph.windows:
        pairs += itertools.combinations(window[np.unique(parts[window], return_index=True)[1]], 2)
    return _symmetric(pairs, graph.n_rungs)


def neighbor_table(links: csr_array, window: Ints) -> Ints:
    """The places in the window of each of its rungs' neighbours, padded with -1."""
    rows = links[window][:, window].tolil().rows
    table = np.full((len(window), max(1, *map(len, rows))), -1, dtype=np.int64)
    for place, row in enumerate(rows):
        table[place, : len(row)] = sorted(row)
    return table


def _symmetric(pairs: list[list[int]], n_rungs: int) -> csr_array:
    starts, ends = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    links = coo_array((np.ones(len(starts)), (starts, ends)), shape=(n_rungs, n_rungs))
    return csr_array(links + links.T)
