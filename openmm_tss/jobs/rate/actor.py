"""Segments of walkers, on a worker."""

from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.jobs.guided.actor import ActorPlan, GuidedActor
from openmm_tss.jobs.rate.foresight import Foresight
from openmm_tss.jobs.rate.states import packed, unpacked
from openmm_tss.jobs.stopwatch import Stopwatch
from openmm_tss.kernels.guidance import NOWHERE
from openmm_tss.md.guided import Stretch

_SEGMENT_STREAM = 0


class Segments(NamedTuple):
    """One entry for each segment."""

    states: Floats
    values: Floats
    arrived: Bools
    fractions: Floats
    retries: Ints
    features: Floats
    """What the walker is binned on."""

    @classmethod
    def join(cls, parts: "list[Segments]") -> "Segments":
        return cls._make(np.concatenate(column) for column in zip(*parts, strict=True))


class WalkerActor(GuidedActor):
    def __init__(self, plan: ActorPlan, steps: int, foresight: Foresight) -> None:
        super().__init__(plan)
        self._steps, self._foresight, self._moving = steps, foresight, Stopwatch()

    def run_segments(self, ids: Ints, starts: Floats) -> Segments | None:
        rows, paths = [], []
        for number, start in zip(ids.tolist(), starts, strict=True):
            end, stretch, retries = self.attempt(unpacked(start), (_SEGMENT_STREAM, number), self._segment)
            rows.append(
                (
                    packed(end),
                    stretch.trace[-1],
                    stretch.region != NOWHERE,
                    stretch.steps / self._steps,
                    retries,
                )
            )
            if self._foresight.looks:
                with self._moving:
                    paths.append(self._foresight.coast(self.engine, stretch.trace[-1]))
        if not rows:
            return None
        states, values, arrived, fractions, retried = map(np.array, zip(*rows, strict=True))
        features = self._foresight.nearest(paths) if paths else values
        return Segments(states, values, arrived, fractions, retried, features)

    def dynamics_seconds(self) -> float:
        """Since the last call."""
        return self._moving.lap()

    def _segment(self) -> Stretch:
        with self._moving:
            return self.engine.run(1, self._steps)
