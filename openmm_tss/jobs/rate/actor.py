"""Segments of walkers, on a worker."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import openmm

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import UnstableError
from openmm_tss.jobs.guided.actor import ActorPlan, GuidedActor
from openmm_tss.jobs.rate.foresight import STEPS_PER_LOOK, Foresight
from openmm_tss.jobs.rate.states import packed, phase_points, unpacked, with_phase_points
from openmm_tss.jobs.stopwatch import Stopwatch
from openmm_tss.kernels.guidance import NOWHERE
from openmm_tss.kernels.reading import NotCoveredError
from openmm_tss.md.crowd import Crowd
from openmm_tss.md.guided import Stretch

_SEGMENT_STREAM, _CROWD_STREAM = 0, 3
# A crowd draws the noise of a whole segment at once.
_MOST_ATOM_STEPS = 500_000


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
        self._crowd, system = None, openmm.XmlSerializer.deserialize(plan.system_xml)
        if plan.backend.kernels and steps * system.getNumParticles() <= _MOST_ATOM_STEPS:
            with suppress(NotCoveredError):
                self._crowd = Crowd(system, plan.dynamics, plan.guidance)

    def run_segments(self, ids: Ints, starts: Floats) -> Segments | None:
        if not len(ids):
            return None
        if self._crowd:
            return self._run_together(self._crowd, ids, starts)
        return Segments.join([self._run_alone(*each) for each in zip(ids.tolist(), starts, strict=True)])

    def dynamics_seconds(self) -> float:
        """Since the last call."""
        return self._moving.lap()

    def _run_alone(self, number: int, start: Floats) -> Segments:
        end, stretch, retries = self.attempt(unpacked(start), (_SEGMENT_STREAM, number), self._segment)
        path = values = stretch.trace[-1:]
        if self._foresight.looks:
            with self._moving, suppress(UnstableError):
                path = np.vstack([values, self.engine.coast(self._foresight.looks, STEPS_PER_LOOK).trace])
        arrived, fraction = np.array([stretch.region != NOWHERE]), np.array([stretch.steps / self._steps])
        features = self._foresight.nearest(path[None])
        return Segments(packed(end)[None], values, arrived, fraction, np.array([retries]), features)

    def _segment(self) -> Stretch:
        with self._moving:
            return self.engine.run(1, self._steps)

    def _run_together(self, crowd: Crowd, ids: Ints, starts: Floats) -> Segments:
        points = phase_points(starts)
        for row in np.flatnonzero(np.isnan(points[:, 1, 0, 0])):
            self.engine.restore(unpacked(starts[row]), (self.seed, _CROWD_STREAM, int(ids[row])))
            points[row] = phase_points(packed(self.engine.save())[None])[0]
        with self._moving:
            ran = crowd.run(
                points, [(self.seed, _CROWD_STREAM, number) for number in ids.tolist()], self._steps
            )
            paths = ran.traces
            if self._foresight.looks:
                ahead = crowd.coast(points, self._foresight.looks, STEPS_PER_LOOK)
                paths = np.hstack([paths, np.where(ahead.sound[:, None, None], ahead.traces, paths)])
        ends = Segments(
            with_phase_points(starts, points, ran.steps),
            ran.traces[:, 0],
            ran.regions != NOWHERE,
            ran.steps / self._steps,
            np.zeros(len(ids), np.int64),
            self._foresight.nearest(np.nan_to_num(paths)),
        )
        for row in np.flatnonzero(~ran.sound):
            for column, again in zip(ends, self._run_alone(int(ids[row]), starts[row]), strict=True):
                column[row] = again[0]
            ends.retries[row] += 1
        return ends
