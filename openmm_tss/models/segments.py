"""The whole loop of a rare-event sampler in one process."""

from typing import Protocol

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.rare_events import Records, Sampler


class Dynamics(Protocol):
    def advance(self, states: Floats, rng: np.random.Generator) -> tuple[Floats, Bools, Floats]:
        """One segment from each row: the end states, who touched the sink, and at what share of it."""

    def coordinates(self, states: Floats) -> Floats: ...


class Walkers:
    """The states that a sampler still needs, by id. `starts` are the states of its pool."""

    def __init__(self, dynamics: Dynamics, starts: Floats, seed: int) -> None:
        self.dynamics, self.starts, self.seed = dynamics, starts, seed
        self.ids: Ints = np.empty(0, np.int64)
        self.states = starts[:0]

    def run(self, sampler: Sampler, segments: int) -> Records:
        """Run whole rounds until the sampler has had this many segments in all."""
        history = []
        while sampler.segments < segments:
            batch = sampler.ask()
            states, is_continued = self.starts[batch.sources], batch.parents >= 0
            states[is_continued] = self.states[self._rows(batch.parents[is_continued])]
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(1, int(batch.ids[0]))))
            states, arrived, fractions = self.dynamics.advance(states, rng)
            history.append(sampler.tell(self.dynamics.coordinates(states), arrived, fractions))
            self.ids, self.states = (
                np.concatenate([self.ids, batch.ids]),
                np.concatenate([self.states, states]),
            )
            rows = self._rows(sampler.needed())
            self.ids, self.states = self.ids[rows], self.states[rows]
        return Records.join(history)

    def _rows(self, ids: Ints) -> Ints:
        rows = np.searchsorted(self.ids, ids)
        if not np.array_equal(self.ids.take(rows, mode="clip"), ids):
            raise KeyError("The sampler asks for a state that it had let go.")
        return rows
