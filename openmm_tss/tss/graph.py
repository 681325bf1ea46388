"""Rungs, the windows that cover them, and the edges along which energies are differenced (§2.1)."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from openmm_tss.arrays import Ints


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
