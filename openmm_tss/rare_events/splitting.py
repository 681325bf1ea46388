"""Passage times by adaptive multilevel splitting (§2.2 and §3.1), on the chain of segment ends.

A few scouts in each repeat follow the plain dynamics. They measure how long the source is dwelt in between
exits, and every N exits start a splitting run, which gives the chance p that an exit leads to the sink and
the mean length of an excursion. The passage time is (dwell + excursion) / p.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from openmm_tss.arrays import Bools, Floats, Ints, Snapshot
from openmm_tss.errors import InputError
from openmm_tss.rare_events.options import SplittingOptions
from openmm_tss.rare_events.segments import NONE, Batch, Pool, Records, segment_columns
from openmm_tss.rare_events.splitting_run import ARRIVED, Peak, Run, Trajectory
from openmm_tss.regions import Region, progress

WALKERS_PER_SCOUT = 8
WARM_UP = 20
"""The rounds in which scouts forget where in the source they began, and count nothing."""
SUMMARY = ("round", "repeat", "repeats", "arrivals", "probability", "excursion", "dwell", "exits")


class MultilevelSplitting:
    """A `Sampler`. A walker is back in the source when a segment ends there, so only the sink stops one.

    `reaction_coordinate` (Φ) maps coordinates (n, d) to positive numbers that rise toward the sink.
    """

    def __init__(
        self,
        pool: Pool,
        source: Region,
        sink: Region,
        options: SplittingOptions,
        seed: int,
        reaction_coordinate: Callable[[Floats], Floats] | None = None,
    ) -> None:
        pool.check_outside(sink)
        if source.overlaps(sink):
            raise InputError("The source and the sink overlap. Leave a gap between them.")
        if (outside := np.flatnonzero(~source.contains(pool.coordinates))).size:
            raise InputError(f"Source state {outside[0]} lies outside the source region.")
        self.pool, self.source, self.options, self.seed = pool, source, options, seed
        self._reaction_coordinate = reaction_coordinate or progress(source, sink)
        self.rounds = self.segments = 0
        shape = options.repeats, max(options.walkers // WALKERS_PER_SCOUT, 1)
        self._scouts: Snapshot = {
            "tip": np.full(shape, NONE),
            "source": pool.draw(shape[0] * shape[1], self._generator()).reshape(shape),
            "is_home": np.ones(shape, bool),
            # Since the last summary, by repeat.
            "dwell": np.zeros(shape[0]),
            "exits": np.zeros(shape[0]),
        }
        self._exits: list[list[Peak]] = [[] for _ in range(options.repeats)]
        self._runs = [Run([]) for _ in range(options.repeats)]

    def ask(self) -> Batch:
        scouting, tips = self._scouting(), [path.tip for _, path in self._running()]
        parents = np.concatenate([self._scouts["tip"][scouting].ravel(), np.array(tips, np.int64)])
        sources = np.concatenate([self._scouts["source"][scouting].ravel(), np.full(len(tips), NONE)])
        return Batch(self.segments + np.arange(len(parents)), parents, sources)

    def tell(self, coordinates: Floats, arrived: Bools, fractions: Floats) -> Records:
        batch, scouting, running = self.ask(), self._scouting(), self._running()
        scouts = np.repeat(scouting, self._scouts["tip"].shape[1])
        repeats = np.concatenate([scouts, np.array([repeat for repeat, _ in running], np.int64)])
        segments = segment_columns(batch, repeats, self.rounds, coordinates, arrived, fractions)
        levels = np.clip(self._reaction_coordinate(segments["coordinates"]), np.finfo(float).tiny, 1e300)
        levels[self.source.contains(segments["coordinates"])] = 0
        levels[segments["arrived"]] = ARRIVED
        self.rounds += 1
        self.segments += len(batch.ids)

        rng = self._generator()
        ends: list[NDArray[Any]] = [batch.ids, levels, segments["fraction"]]
        shape = len(scouting), self._scouts["tip"].shape[1]
        ids, scout_levels, shares = (column[: len(scouts)].reshape(shape) for column in ends)
        self._move_scouts(scouting, ids, scout_levels, shares, rng)
        for (_, path), *end in zip(
            running, *(column[len(scouts) :].tolist() for column in ends), strict=True
        ):
            path.extend(*end)
        rows = [row for repeat in range(self.options.repeats) for row in self._advance(repeat, rng)]
        summary = dict(zip(SUMMARY, np.array(rows, float).reshape(-1, len(SUMMARY)).T, strict=True))
        return Records(segments, summary | {name: summary[name].astype(np.int64) for name in SUMMARY[:4]})

    def needed(self) -> Ints:
        paths = [path for run in self._runs for path in run.trajectories]
        peaks = [peak for group in (*self._exits, *(path.peaks for path in paths)) for peak in group]
        ids = {*self._scouts["tip"].ravel().tolist(), *(path.tip for path in paths)}
        ids |= {peak.segment for peak in peaks if peak.level != ARRIVED}
        return np.array(sorted(ids - {NONE}), np.int64)

    def save(self) -> Snapshot:
        paths = [(repeat, path) for repeat, run in enumerate(self._runs) for path in run.trajectories]
        return {
            "counters": np.array([self.rounds, self.segments]),
            **{f"scouts.{name}": values.copy() for name, values in self._scouts.items()},
            "runs": np.array([(run.survival, run.duration) for run in self._runs]),
            "exits": np.array(
                [(repeat, *peak) for repeat, group in enumerate(self._exits) for peak in group]
            ),
            "trajectories": np.array([(repeat, path.tip, path.duration) for repeat, path in paths]),
            "peaks": np.array(
                [(index, *peak) for index, (_, path) in enumerate(paths) for peak in path.peaks]
            ),
        }

    def restore(self, snapshot: Snapshot) -> None:
        """Continue from a snapshot of a sampler that was built with the same arguments."""
        if snapshot["scouts.tip"].shape != self._scouts["tip"].shape:
            raise ValueError("The snapshot is of another number of repeats or walkers.")
        self.rounds, self.segments = snapshot["counters"].tolist()
        self._scouts = {name: np.array(snapshot[f"scouts.{name}"]) for name in self._scouts}
        self._runs = [Run([], *totals) for totals in snapshot["runs"].tolist()]
        self._exits = [[] for _ in self._runs]
        for repeat, level, segment, duration in snapshot["exits"].tolist():
            self._exits[int(repeat)].append(Peak(level, int(segment), duration))
        peaks: list[list[Peak]] = [[] for _ in snapshot["trajectories"]]
        for index, level, segment, duration in snapshot["peaks"].tolist():
            peaks[int(index)].append(Peak(level, int(segment), duration))
        for own, (repeat, tip, duration) in zip(peaks, snapshot["trajectories"].tolist(), strict=True):
            self._runs[int(repeat)].trajectories.append(Trajectory(own, int(tip), duration))

    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.rounds,)))

    def _scouting(self) -> Ints:
        """The repeats that still lack exits for their next run."""
        return np.flatnonzero([len(exits) < self.options.walkers for exits in self._exits])

    def _running(self) -> list[tuple[int, Trajectory]]:
        runs = enumerate(self._runs)
        return [(repeat, path) for repeat, run in runs for path in run.trajectories if path.tip != NONE]

    def _move_scouts(
        self, repeats: Ints, ids: Ints, levels: Floats, fractions: Floats, rng: np.random.Generator
    ) -> None:
        scouts, arrived = self._scouts, levels == ARRIVED
        if self.rounds > WARM_UP:
            was_home = scouts["is_home"][repeats]
            left = was_home & (levels > 0)
            scouts["dwell"][repeats] += (was_home * fractions).sum(axis=1)
            scouts["exits"][repeats] += left.sum(axis=1)
            for row, scout in np.argwhere(left):
                self._exits[repeats[row]].append(Peak(float(levels[row, scout]), int(ids[row, scout]), 0.0))
        sources = np.full(ids.shape, NONE)
        if arrived.any():
            sources[arrived] = self.pool.draw(int(arrived.sum()), rng)
        scouts["tip"][repeats], scouts["source"][repeats] = np.where(arrived, NONE, ids), sources
        scouts["is_home"][repeats] = arrived | (levels == 0)

    def _advance(self, repeat: int, rng: np.random.Generator) -> Sequence[tuple[float, ...]]:
        """Split, and start a run when the last is over. Returns a row of the summary for each that ended."""
        walkers, exits, rows = self.options.walkers, self._exits[repeat], []
        while (run := self._runs[repeat]).trajectories or len(exits) >= walkers:
            if not run.trajectories:
                run.trajectories, exits[:] = (
                    [Trajectory.branch(peak) for peak in exits[:walkers]],
                    exits[walkers:],
                )
            run.split(max(round(self.options.kill_fraction * walkers), 1), rng)
            if np.isnan(run.probability):
                break
            arrivals = len({path.peaks[-1].segment for path in run.trajectories if path.level == ARRIVED})
            place = self.rounds - 1, repeat, self.options.repeats
            dwell, count = self._scouts["dwell"], self._scouts["exits"]
            rows.append((*place, arrivals, run.probability, run.duration, dwell[repeat], count[repeat]))
            dwell[repeat] = count[repeat] = 0
            self._runs[repeat] = Run([])
        return rows
