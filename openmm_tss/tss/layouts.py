"""Lines, stars and grids of rungs, each tiled twice with the second tiling shifted by half a window."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from openmm_tss.arrays import Ints
from openmm_tss.tss.graph import RungGraph

LINE_WINDOW = 8
STAR_WINDOW = 10
GRID_WINDOW = 4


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
