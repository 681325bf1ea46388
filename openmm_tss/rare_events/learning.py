"""A Markov model on small cells, learnt from the latest segments of all repeats.

The cells are on a walker's features: its coordinates, and then how far each moved in its last segment. Under
inertial dynamics that step tells a walker on its way up from one on its way down.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints, Snapshot
from openmm_tss.rare_events.bins import Voronoi, sums
from openmm_tss.rare_events.markov import RecycledChain
from openmm_tss.rare_events.segments import Pool

MEMORY = 2**16
"""How many segments are remembered."""
MOST_CELLS = (100, 400)
"""On one feature, and on more."""
SURVEYED = 8192
"""About how many of the segments choose the cells."""
LEAST_INERTIA = 0.3
"""The correlation of successive steps, at a given place, from which the last step becomes a feature."""
SMALLEST_PROBABILITY = 1e-305
STRANDED_SEGMENTS = 100
"""A cell from which this many segments found no way to the sink is taken to lie behind a barrier."""
BORROWED = 0.1
"""The weight of the average repeat's counts in the model that reweights one repeat."""


class Memory:
    """The latest segments, in a ring. `start` and `end` are features."""

    def __init__(self, features: int) -> None:
        self.columns: Snapshot = {
            "start": np.zeros((MEMORY, features), np.float32),
            "end": np.zeros((MEMORY, features), np.float32),
            "arrived": np.zeros(MEMORY, bool),
            "weight": np.zeros(MEMORY),
            "repeat": np.zeros(MEMORY, np.int32),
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
        segments = {name: column[rows] for name, column in self.columns.items()}
        return segments | {name: segments[name].astype(float) for name in ("start", "end")}


@dataclass(frozen=True)
class Model:
    """Per cell, in order of promise. h and its moments are in units of `scale`, which is Σ μ √Var_K(h).

    Until a way from the source to the sink has been seen they are 0, and the single numbers are NaN.
    """

    centres: Floats
    scales: Floats
    occupancy: Floats
    """The mean weight seen in each cell."""
    discrepancy: Floats
    expected: Floats
    spread: Floats
    scale: float = np.nan
    lag: float = np.nan
    source_range: float = np.nan
    source_gain: float = np.nan

    @cached_property
    def cells(self) -> Voronoi:
        return Voronoi(self.centres, self.scales)

    @cached_property
    def even_shares(self) -> Floats:
        """Shares that serve every kT of rarity alike, so that a steep flank outweighs a wide basin."""
        rarity = np.log(np.maximum(self.occupancy, SMALLEST_PROBABILITY))
        shares = 1 / np.exp(-0.5 * (rarity[:, None] - rarity) ** 2).sum(axis=1)
        return shares / shares.sum()

    @property
    def knows_route(self) -> bool:
        return self.scale > 0

    @classmethod
    def blank(cls, cells: Voronoi, occupancy: Floats) -> "Model":
        order = np.argsort(-occupancy)
        return cls(cells.centres[order], cells.scales, occupancy[order], *np.zeros((3, cells.count)))


def learn(segments: Snapshot, pool: Pool, periods: Floats) -> Model:
    cells = _choose_cells(segments, periods)
    starts, ends = _transitions(segments, cells, periods)
    counts = _counts(starts, ends, segments["weight"], cells.count)
    occupancy = counts.sum(axis=1)[:-1] / counts.sum()
    source, stranded = _source(pool, cells, periods), ~_leads_to_sink(counts)
    if stranded[source > 0].all():
        return Model.blank(cells, occupancy)
    samples = np.bincount(starts, minlength=cells.count + 1)
    chain = _chain(counts, source, samples, cells, periods)
    scale = float(chain.stationary[:-1] @ chain.spread[:-1])
    if not scale > 0:
        return Model.blank(cells, occupancy)
    is_split = (stranded & (source > 0) & (samples >= STRANDED_SEGMENTS)).any()
    order = np.argsort((chain.expected + chain.spread)[:-1])
    return Model(
        centres=cells.centres[order],
        scales=cells.scales,
        occupancy=occupancy[order],
        discrepancy=chain.discrepancy[order] / scale,
        expected=chain.expected[order] / scale,
        spread=chain.spread[order] / scale,
        scale=scale,
        lag=chain.lag,
        source_range=np.inf if is_split else chain.source_range,
        source_gain=chain.source_gains()[1],
    )


def _choose_cells(segments: Snapshot, periods: Floats) -> Voronoi:
    """On the coordinates, and on each one's last step where, at a given place, that foretells its next."""
    size, dimensions = len(segments["weight"]), len(periods) // 2
    starts, ends = (segments[name][:: size // SURVEYED + 1] for name in ("start", "end"))
    used = np.arange(len(periods)) < dimensions
    places = Voronoi.covering(starts, periods, used, int(np.sqrt(len(starts)))).assign(starts, periods)
    visits = np.bincount(places)[places]
    for axis in range(dimensions, len(periods)):
        last, next_ = (
            steps - sums(places, steps)[places] / visits for steps in (starts[:, axis], ends[:, axis])
        )
        threshold = max(LEAST_INERTIA, 4 / np.sqrt(len(starts)))
        used[axis] = last @ next_ > threshold * np.linalg.norm(last) * np.linalg.norm(next_)
    features = min(int(used.sum()), len(MOST_CELLS))
    return Voronoi.covering(
        starts, periods, used, min(MOST_CELLS[features - 1], int(features * np.sqrt(size)))
    )


def _source(pool: Pool, cells: Voronoi, periods: Floats) -> Floats:
    return sums(cells.assign(at_rest(pool.coordinates), periods), pool.probabilities, cells.count + 1)


def at_rest(coordinates: Floats) -> Floats:
    """The features of walkers that have taken no step yet."""
    return np.concatenate([coordinates, np.zeros_like(coordinates)], axis=-1)


def steady_weights(model: Model, segments: Snapshot, pool: Pool, periods: Floats, held: Floats) -> Floats:
    """The weights by repeat and cell in the steady state, on the cells where `held` has any now.

    Each repeat goes by its own counts, so that the model's error shows in the scatter between repeats.
    """
    cells = model.cells
    starts, ends = _transitions(segments, cells, periods)
    shared = BORROWED / len(held) * _counts(starts, ends, segments["weight"], cells.count)
    source = _source(pool, cells, periods)
    samples = np.bincount(starts, minlength=cells.count + 1)
    steady = np.zeros_like(held)
    for repeat, row in enumerate(held):
        own = _counts(starts, ends, segments["weight"] * (segments["repeat"] == repeat), cells.count)
        stationary = _chain(own + shared, source, samples, cells, periods).stationary[:-1]
        occupied = np.flatnonzero(row)
        # An empty cell leaves its share to the occupied one whose prospects are most like its own.
        heirs = occupied[np.abs(model.expected[:, None] - model.expected[occupied]).argmin(axis=1)]
        heirs[occupied] = occupied
        shares = sums(heirs, stationary / stationary.sum(), cells.count)
        shares = np.where(shares > 0, shares, row)
        steady[repeat] = shares / shares.sum()
    return steady


def _transitions(segments: Snapshot, cells: Voronoi, periods: Floats) -> tuple[Ints, Ints]:
    ends = np.where(segments["arrived"], cells.count, cells.assign(segments["end"], periods))
    return cells.assign(segments["start"], periods), ends


def _counts(starts: Ints, ends: Ints, weights: Floats, cells: int) -> Floats:
    size = cells + 1
    return sums(starts * size + ends, weights, size * size).reshape(size, size)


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
