"""A Markov model on small cells, learnt from the latest segments of all repeats."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints, Snapshot
from openmm_tss.rare_events.bins import Voronoi
from openmm_tss.rare_events.exchange import Pool
from openmm_tss.rare_events.markov import RecycledChain

MEMORY = 2**15
"""How many segments are remembered."""
CELLS_PER_COORDINATE = 64
SMALLEST_PROBABILITY = 1e-305
STRANDED_SEGMENTS = 100
"""A cell from which this many segments found no way to the sink is taken to lie behind a barrier."""
BORROWED = 0.1
"""The weight of the average repeat's counts in the model that reweights one repeat."""


class Memory:
    """The latest segments, in a ring."""

    def __init__(self, dimensions: int) -> None:
        self.columns: Snapshot = {
            "start": np.zeros((MEMORY, dimensions)),
            "coordinates": np.zeros((MEMORY, dimensions)),
            "arrived": np.zeros(MEMORY, bool),
            "weight": np.zeros(MEMORY),
            "repeat": np.zeros(MEMORY, np.int64),
        }

    def add(self, ids: Ints, segments: Snapshot) -> None:
        # A batch too large for the ring is thinned evenly, so that every bin and repeat is still in it.
        stride = -(-4 * len(ids) // MEMORY)
        kept = -(-len(ids) // stride)
        rows = (ids[0] // len(ids) * kept + np.arange(kept)) % MEMORY
        for name, column in self.columns.items():
            column[rows] = segments[name][::stride]

    def filled(self) -> Snapshot:
        rows = self.columns["weight"] > 0
        return {name: column[rows] for name, column in self.columns.items()}


@dataclass(frozen=True)
class Model:
    """Per cell, in order of promise. h and its moments are in units of `scale`, which is Σ μ √Var_K(h)."""

    centres: Floats
    scales: Floats
    discrepancy: Floats
    expected: Floats
    spread: Floats
    occupancy: Floats
    """The mean weight seen in each cell."""
    scale: float
    lag: float
    source_range: float
    source_gain: float

    @cached_property
    def cells(self) -> Voronoi:
        return Voronoi(self.centres, self.scales)


def learn(segments: Snapshot, pool: Pool, periods: Floats) -> Model | None:
    """None until the segments show a way from the source to the sink."""
    if not segments["arrived"].any():
        return None
    count = min(CELLS_PER_COORDINATE * len(periods), int(np.sqrt(len(segments["weight"]))))
    cells = Voronoi.covering(segments["start"], periods, count)
    starts, ends = _transitions(segments, cells, periods)
    counts = _counts(starts, ends, segments["weight"], cells.count)
    source = np.bincount(cells.assign(pool.coordinates, periods), pool.probabilities, cells.count + 1)
    stranded = ~_leads_to_sink(counts)
    if stranded[source > 0].all():
        return None
    samples = np.bincount(starts, minlength=cells.count + 1)
    chain = _chain(counts, source, samples, cells, periods)
    scale = float(chain.stationary[:-1] @ chain.spread[:-1])
    if not scale > 0:
        return None
    is_split = (stranded & (source > 0) & (samples >= STRANDED_SEGMENTS)).any()
    order = np.argsort((chain.expected + chain.spread)[:-1])
    return Model(
        centres=cells.centres[order],
        scales=cells.scales,
        discrepancy=chain.discrepancy[order] / scale,
        expected=chain.expected[order] / scale,
        spread=chain.spread[order] / scale,
        occupancy=counts.sum(axis=1)[order] / counts.sum(),
        scale=scale,
        lag=chain.lag,
        source_range=np.inf if is_split else chain.source_range,
        source_gain=chain.source_gains()[1],
    )


def steady_weights(model: Model, segments: Snapshot, pool: Pool, periods: Floats, held: Floats) -> Floats:
    """The weights by repeat and cell in the steady state, on the cells where `held` has any now.

    Each repeat goes by its own counts, so that the model's error shows in the scatter between repeats.
    """
    cells = model.cells
    starts, ends = _transitions(segments, cells, periods)
    shared = BORROWED / len(held) * _counts(starts, ends, segments["weight"], cells.count)
    source = np.bincount(cells.assign(pool.coordinates, periods), pool.probabilities, cells.count + 1)
    samples = np.bincount(starts, minlength=cells.count + 1)
    steady = np.zeros_like(held)
    for repeat, row in enumerate(held):
        own = _counts(starts, ends, segments["weight"] * (segments["repeat"] == repeat), cells.count)
        stationary = _chain(own + shared, source, samples, cells, periods).stationary[:-1]
        occupied = np.flatnonzero(row)
        # An empty cell leaves its share to the occupied one whose prospects are most like its own.
        heirs = occupied[np.abs(model.expected[:, None] - model.expected[occupied]).argmin(axis=1)]
        heirs[occupied] = occupied
        shares = np.bincount(heirs, stationary / stationary.sum(), cells.count)
        shares = np.where(shares > 0, shares, row)
        steady[repeat] = shares / shares.sum()
    return steady


def _transitions(segments: Snapshot, cells: Voronoi, periods: Floats) -> tuple[Ints, Ints]:
    ends = np.where(segments["arrived"], cells.count, cells.assign(segments["coordinates"], periods))
    return cells.assign(segments["start"], periods), ends


def _counts(starts: Ints, ends: Ints, weights: Floats, cells: int) -> Floats:
    size = cells + 1
    return np.bincount(starts * size + ends, weights, size * size).reshape(size, size)


def _leads_to_sink(counts: Floats) -> Bools:
    leads = np.arange(len(counts)) == len(counts) - 1
    while (more := ~leads & counts[:, leads].any(axis=1)).any():
        leads |= more
    return leads


def _chain(counts: Floats, source: Floats, samples: Ints, cells: Voronoi, periods: Floats) -> RecycledChain:
    matrix = counts / np.maximum(counts.sum(axis=1, keepdims=True), SMALLEST_PROBABILITY)
    leads = _leads_to_sink(counts)[:-1]
    # A cell with no known way out is given one more segment, to the nearest cell that has one.
    stranded, open_cells = np.flatnonzero(~leads), np.flatnonzero(leads)
    exits = Voronoi(cells.centres[open_cells], cells.scales).assign(cells.centres[stranded], periods)
    matrix[stranded, open_cells[exits]] += 1 / np.maximum(samples[stranded], 1)
    matrix[-1] = source
    return RecycledChain(matrix / matrix.sum(axis=1, keepdims=True))
