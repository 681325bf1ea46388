"""Rungs, the windows that cover them, and the edges along which energies are differenced (§2.1).

Lines, stars and grids of rungs are each tiled twice, with the second tiling shifted by half a window.
"""

import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from openmm_tss.arrays import Ints

LINE_WINDOW = 8
STAR_WINDOW = 10
GRID_WINDOW = 4


class RungGraph:
    """A connected cover of the rungs by windows: one window, or two over every rung.

    `neighbors[k, axis]` holds the rungs below and above rung k along one axis of λ, or k itself
    where the axis ends. Per-window quantities are kept in flat arrays of *slots*, one slot for each
    (window, rung) pair, window after window.
    """

    def __init__(self, windows: Iterable[Iterable[int]], neighbors: ArrayLike) -> None:
        self.neighbors = _whole_numbers(neighbors)
        self.windows = tuple(_whole_numbers(list(window)) for window in windows)
        _check_neighbors(self.neighbors)
        self.n_rungs, self.dimensions = self.neighbors.shape[:2]
        _check_cover(self.windows, self.n_rungs)

        sizes = [len(window) for window in self.windows]
        self.n_windows = len(sizes)
        self.widest_window = max(sizes)
        self.window_starts = np.concatenate([[0], np.cumsum(sizes)])
        self.slot_rungs = np.concatenate(self.windows)
        self.slot_windows = np.repeat(np.arange(self.n_windows), sizes)

        # With a single window a rung has one slot, which is its own partner.
        self.rung_slots = np.argsort(self.slot_rungs, kind="stable").reshape(self.n_rungs, -1)[:, [0, -1]]
        self.slot_partners = self.rung_slots.sum(axis=1)[self.slot_rungs] - np.arange(len(self.slot_rungs))
        self.rung_windows = self.slot_windows[self.rung_slots]
        _check_connected(self.rung_windows, self.n_windows)

    def with_border(self, window: int) -> Ints:
        """The window's rungs, then the rungs just outside it that finite differences need."""
        inside = self.windows[window]
        return np.concatenate([inside, np.setdiff1d(self.neighbors[inside], inside)])

    def rung_index(self, rung: int) -> int:
        """The rung's number, counting from the end if it is negative."""
        if not -self.n_rungs <= rung < self.n_rungs:
            raise ValueError(f"There is no rung {rung}: the rungs are 0 to {self.n_rungs - 1}.")
        return int(rung) % self.n_rungs


def line_graph(n_rungs: int, window_size: int | None = None) -> RungGraph:
    """Rungs in a row. A `window_size` of `n_rungs` or more gives a single window."""
    return grid_graph((n_rungs,), LINE_WINDOW if window_size is None else window_size)


def grid_graph(shape: Sequence[int], window_size: int | None = None) -> RungGraph:
    """A grid in row-major order, with windows `window_size` rungs long on each side."""
    size = GRID_WINDOW if window_size is None else window_size
    _check_sizes(min(shape, default=0), size)
    rungs = np.arange(math.prod(shape)).reshape(shape)
    neighbors = np.stack([_neighbors(rungs, axis) for axis in range(rungs.ndim)], axis=1)
    if size >= max(shape):
        return RungGraph([rungs.ravel()], neighbors)
    windows = [
        rungs[block].ravel()
        for first in (size, size // 2)
        for block in itertools.product(*(_tiles(n, first if n > size else n, size) for n in shape))
    ]
    return RungGraph(windows, neighbors)


def star_graph(
    n_edges: int, rungs_per_edge: int, window_size: int | None = None, hub_depth: int | None = None
) -> RungGraph:
    """Lines that meet at their first rungs (§3.2.1, Fig. 5).

    Edge e runs outward from rung `e * rungs_per_edge`. Two hub windows span all the edges: one takes
    the first `hub_depth` rungs of each (two windows' worth by default), the other half a window fewer.
    """
    size = STAR_WINDOW if window_size is None else window_size
    _check_sizes(rungs_per_edge, size)
    depth = 2 * size if hub_depth is None else hub_depth
    if n_edges < 1:
        raise ValueError("A star needs at least one edge.")
    if depth <= size // 2:
        raise ValueError(f"The hub depth must exceed half a window ({size // 2} rungs), not be {depth}.")
    rungs = np.arange(n_edges * rungs_per_edge).reshape(n_edges, rungs_per_edge)
    neighbors = _neighbors(rungs, axis=1)[:, None]
    if depth - size // 2 >= rungs_per_edge:
        return RungGraph([rungs.ravel()], neighbors)
    windows = []
    for first in (depth, depth - size // 2):
        hub, *arms = _tiles(rungs_per_edge, first, size)
        windows += [rungs[:, hub].ravel(), *(edge[arm] for edge in rungs for arm in arms)]
    return RungGraph(windows, neighbors)


def rung_links(graph: RungGraph) -> csr_array:
    """N(j) of a local jump: the rungs next to each other along an axis that also share a window.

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


def _whole_numbers(values: ArrayLike) -> Ints:
    array = np.asarray(values)
    if array.size and array.dtype.kind not in "iu":
        raise ValueError("Rungs are named by whole numbers.")
    return array.astype(np.int64)


def _check_neighbors(neighbors: Ints) -> None:
    if neighbors.ndim != 3 or neighbors.shape[2] != 2 or len(neighbors) < 2 or neighbors.shape[1] < 1:
        raise ValueError("The neighbors must have the shape (rungs, axes, 2), with at least two rungs.")
    if neighbors.min() < 0 or neighbors.max() >= len(neighbors):
        raise ValueError(f"A neighbor lies outside the rungs 0 to {len(neighbors) - 1}.")


def _check_cover(windows: Sequence[Ints], n_rungs: int) -> None:
    cover = np.zeros(n_rungs, dtype=np.int64)
    for index, window in enumerate(windows):
        if window.size == 0:
            raise ValueError(f"Window {index} is empty.")
        if window.min() < 0 or window.max() >= n_rungs:
            raise ValueError(f"Window {index} names a rung outside 0 to {n_rungs - 1}.")
        if len(np.unique(window)) < len(window):
            raise ValueError(f"Window {index} names a rung twice.")
        cover[window] += 1
    needed = 1 if len(windows) == 1 else 2
    if (wrong := np.flatnonzero(cover != needed)).size:
        raise ValueError(f"Rung {wrong[0]} lies in {cover[wrong[0]]} windows; it must lie in {needed}.")


def _check_connected(rung_windows: Ints, n_windows: int) -> None:
    links = coo_array((np.ones(len(rung_windows)), tuple(rung_windows.T)), shape=(n_windows, n_windows))
    count, labels = connected_components(links, directed=False)
    if count > 1:
        apart = np.argmax(labels != labels[0])
        raise ValueError(f"The windows are not connected: no chain of shared rungs joins 0 to {apart}.")


def _tiles(length: int, first: int, size: int) -> list[slice]:
    return [slice(*ends) for ends in itertools.pairwise([0, *range(first, length, size), length])]


def _neighbors(rungs: Ints, axis: int) -> Ints:
    along = np.arange(rungs.shape[axis])
    return np.stack([rungs.take(along + step, axis, mode="clip").ravel() for step in (-1, 1)], axis=1)


def _check_sizes(length: int, window_size: int) -> None:
    if length < 2:
        raise ValueError(f"A line of rungs needs at least two of them, not {length}.")
    if window_size < 2:
        raise ValueError(f"A window needs at least two rungs, not {window_size}.")


def _symmetric(pairs: list[list[int]], n_rungs: int) -> csr_array:
    starts, ends = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    links = coo_array((np.ones(len(starts)), (starts, ends)), shape=(n_rungs, n_rungs))
    return csr_array(links + links.T)
