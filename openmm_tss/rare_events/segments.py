"""What passes between a sampler and whoever runs its segments."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from openmm_tss.arrays import Bools, Floats, Ints, Snapshot, joined_rows
from openmm_tss.errors import InputError
from openmm_tss.regions import Region, point_text

NONE = -1


class Batch(NamedTuple):
    """Segments to run, all of one length. Each needs random numbers of its own."""

    ids: Ints
    """Consecutive through the run, from 0. An id also names the state at the end of its segment."""
    parents: Ints
    """The earlier segment to continue, or -1."""
    sources: Ints
    """The state of the pool to start from where there is no parent, else -1."""


class Records(NamedTuple):
    """Two tables of plain columns, to which each round adds rows."""

    segments: Snapshot
    """The genealogy, a row per segment in order of id: `parent`, `source`, `repeat`, `round`,
    `coordinates` (at the end), `arrived`, `fraction`, and for weighted ensemble `weight` and `bin`."""
    summary: Snapshot
    """All that `analyze` needs. It may have no rows."""

    @classmethod
    def join(cls, parts: Sequence["Records"]) -> "Records":
        return cls(*map(joined_rows, zip(*parts, strict=True)))


class Sampler(Protocol):
    segments: int
    """How many have been told."""

    def ask(self) -> Batch:
        """The next batch: the same one until it is told."""

    def tell(self, coordinates: Floats, arrived: Bools, fractions: Floats) -> Records:
        """Take the batch's end coordinates (n, d), who touched the sink, and at what share of the segment."""

    def needed(self) -> Ints:
        """The ids of the states that may yet be continued. All others can go."""

    def save(self) -> Snapshot: ...

    def restore(self, snapshot: Snapshot) -> None: ...


class Pool:
    """ρ: the states from which walkers start and restart, by their coordinates (n, d)."""

    def __init__(self, coordinates: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        self.coordinates = np.array(coordinates, float)
        if self.coordinates.ndim != 2 or not self.coordinates.size or not np.isfinite(self.coordinates).all():
            raise InputError("The source needs at least one state, each with a row of finite coordinates.")
        count = len(self.coordinates)
        shares = np.ones(count) if probabilities is None else np.array(probabilities, float)
        if shares.shape != (count,) or not (shares >= 0).all() or not 0 < shares.sum() < np.inf:
            raise InputError(
                f"The {count} source states need one probability each: none negative, not all 0."
            )
        self.probabilities = shares / shares.sum()

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        return rng.choice(len(self.probabilities), count, p=self.probabilities)

    def check_outside(self, sink: Region) -> None:
        if len(sink.low) != self.coordinates.shape[1]:
            raise InputError(
                f"The sink has {len(sink.low)} coordinates and the source {self.coordinates.shape[1]}."
            )
        if (inside := np.flatnonzero(sink.contains(self.coordinates))).size:
            place = point_text(self.coordinates[inside[0]], 6, brackets=False)
            raise InputError(f"Source state {inside[0]} (at {place}) is already inside the sink.")


def segment_columns(
    batch: Batch, repeats: Ints, round_: int, coordinates: Floats, arrived: Bools, fractions: Floats
) -> Snapshot:
    """The genealogy's columns for a batch that was told, checked so that nothing bad enters an estimate."""
    count = len(batch.ids)
    arrived = np.array(arrived, bool)
    if np.ndim(coordinates) != 2 or not len(coordinates) == len(arrived) == len(fractions) == count:
        raise ValueError(f"Expected coordinates (n, d), arrivals and fractions for n = {count} segments.")
    fractions = np.where(arrived, fractions, 1.0)
    if not np.isfinite(coordinates).all() or not ((fractions >= 0) & (fractions <= 1)).all():
        raise ValueError("Coordinates must be finite, and the fraction of each arrival between 0 and 1.")
    return {
        "parent": batch.parents,
        "source": batch.sources,
        "repeat": repeats,
        "round": np.full(count, round_),
        "coordinates": np.array(coordinates, float),
        "arrived": arrived,
        "fraction": fractions,
    }


def lineage(parents: Ints, last: int) -> Ints:
    """The segments of one continuous trajectory, from its start in the source to segment `last`."""
    path = [last]
    while parents[path[-1]] != NONE:
        path.append(int(parents[path[-1]]))
    return np.array(path[::-1])
