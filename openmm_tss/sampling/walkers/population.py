"""The walkers of a rate calculation and their sampler, round after round."""

from typing import Any

import numpy as np

from openmm_tss.arrays import Floats, Ints, Snapshot, named, part_of
from openmm_tss.rare_events import (
    Batch,
    EnsembleOptions,
    Grid,
    MultilevelSplitting,
    Records,
    Sampler,
    SplittingOptions,
    Voronoi,
    WeightedEnsemble,
)
from openmm_tss.rare_events import Pool as SourcePool
from openmm_tss.sampling.cv.actor import steps_per_piece
from openmm_tss.sampling.walkers.actor import STEPS_PER_LOOK, Lookahead, Segments, frames_of
from openmm_tss.sampling.walkers.paths import Paths
from openmm_tss.sampling.walkers.settings import WalkerProtocol
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.workers.pool import Pool

_OPTIONS: dict[str, type[EnsembleOptions | SplittingOptions]] = {
    "ensemble": EnsembleOptions,
    "splitting": SplittingOptions,
}
_DRAW_STREAM = 2
# Workers wait for each other after each hand of segments, so a hand is several seconds of work.
_PIECES_AT_ONCE = 5


def sizes_for(protocol: WalkerProtocol, segments: int) -> dict[str, int]:
    """What follows from the budget. It is stored, so that later defaults cannot change a run."""
    given = {"walkers": protocol.walkers.count, "repeats": protocol.walkers.repeats}
    chosen = {name: size for name, size in given.items() if size} | _choices(protocol)
    options = _OPTIONS[protocol.method].for_budget(segments, **chosen)
    return {name: getattr(options, name) for name in (*given, "reweight_until") if hasattr(options, name)}


def lookahead_of(protocol: WalkerProtocol, facts: dict[str, Any]) -> Lookahead:
    return Lookahead(protocol.region("source"), protocol.region("sink"), facts["looks"])


def steps_charged(facts: dict[str, Any]) -> int:
    """For each segment. Looking ahead counts toward a run's time."""
    return int(facts["segment_steps"] + STEPS_PER_LOOK * facts["looks"])


def new_sampler(protocol: WalkerProtocol, facts: dict[str, Any], source_values: Floats) -> Sampler:
    options, pool, sink = (
        _OPTIONS[protocol.method](**(_choices(protocol) | facts["sizes"])),
        SourcePool(source_values),
        protocol.region("sink"),
    )
    if isinstance(options, SplittingOptions):
        return MultilevelSplitting(pool, protocol.region("source"), sink, options, facts["seed"])
    return WeightedEnsemble(pool, sink, options, facts["seed"])


def _choices(protocol: WalkerProtocol) -> dict[str, Any]:
    if protocol.method == "splitting":
        return {}
    settings = protocol.ensemble
    chosen = settings.model_dump(include={"allocation", "resampler", "source_sampling"})
    chosen |= {} if settings.reweight else {"reweight_until": 0}
    if settings.edges is not None:
        chosen["bins"] = Grid(settings.edges)
    elif settings.centers is not None:
        chosen["bins"] = Voronoi(settings.centers)
    return chosen


def open_paths(protocol: WalkerProtocol, stored: StoredCalculation) -> Paths:
    facts = stored.record.facts
    walkers = facts["sizes"]["repeats"] * facts["sizes"]["walkers"]
    paths = Paths(protocol.walkers.transitions, walkers, 12 * (len(facts["solute"]) + 3))
    if saved := part_of(stored.checkpoint or {}, "walkers.paths"):
        paths.restore(saved)
    return paths


class Walkers:
    """States are filed under the segment that ends in them, and source state s under -1 - s."""

    def __init__(
        self, protocol: WalkerProtocol, stored: StoredCalculation, sources: Floats, values: Floats
    ) -> None:
        self._facts, self._source_region = stored.record.facts, protocol.region("source")
        self.sampler, self._paths = new_sampler(protocol, self._facts, values), open_paths(protocol, stored)
        self._piece = max(1, _PIECES_AT_ONCE * steps_per_piece(stored) // steps_charged(self._facts))
        self._states = {-1 - index: state for index, state in enumerate(sources)}
        self._done: list[Segments] = []
        self.retries = 0
        if saved := part_of(stored.checkpoint or {}, "walkers"):
            self.sampler.restore(part_of(saved, "sampler"))
            self._states |= dict(zip(saved["ids"].tolist(), saved["states"], strict=True))
            self._done = [Segments(**done)] if (done := part_of(saved, "done")) else []
            self.retries = int(saved["retries"])
        else:
            self._paths.start_at(frames_of(sources, self._facts["solute"]))

    def advance(self, pool: Pool) -> Records | None:
        """Run more of the round's segments. Returns the round's records once it is complete."""
        batch, first = self.sampler.ask(), sum(len(part.states) for part in self._done)
        starts = np.where(batch.parents >= 0, batch.parents, -1 - batch.sources)
        chosen = np.arange(first, min(len(starts), first + pool.size * self._piece))
        hands = [
            (batch.ids[hand], np.array([self._states[start] for start in starts[hand].tolist()]))
            for hand in np.array_split(chosen, pool.size)
        ]
        self._done += filter(None, pool.call("run_segments", hands))
        return self._close_round(batch, starts) if first + len(chosen) == len(starts) else None

    def save(self) -> Snapshot:
        ids = [segment for segment in self._states if segment >= 0]
        return {
            "ids": np.array(ids, np.int64),
            "states": np.array([self._states[segment] for segment in ids]),
            "retries": np.array(self.retries),
            **named("sampler", self.sampler.save()),
            **named("paths", self._paths.save()),
            **named("done", Segments.join(self._done)._asdict() if self._done else {}),
        }

    def _close_round(self, batch: Batch, starts: Ints) -> Records:
        ends, self._done = Segments.join(self._done), []
        records = self.sampler.tell(ends.features, ends.arrived, ends.fractions)
        records.segments["coordinates"] = ends.values
        self.retries += int(ends.retries.sum())
        needed = self.sampler.needed()
        kept = np.flatnonzero(np.isin(batch.ids, needed) | ends.arrived)
        frames = frames_of(ends.states[kept], self._facts["solute"])
        self._paths.extend(
            batch.ids[kept], starts[kept], frames, self._source_region.contains(ends.values[kept])
        )
        if ends.arrived.any():
            weights = records.segments.get("weight", np.ones(len(starts)))
            rng = np.random.default_rng([self._facts["seed"], _DRAW_STREAM, int(batch.ids[0])])
            self._paths.offer(batch.ids[ends.arrived], weights[ends.arrived], rng)
        self._paths.keep(needed)
        self._states |= {int(batch.ids[row]): ends.states[row].copy() for row in kept.tolist()}
        self._states = {segment: self._states[segment] for segment in self._paths.tips}
        return records
