"""Segments of walkers, on a worker.

At low friction a molecule crosses a barrier on energy that it gathered half a picosecond before, in motions
that its variables do not show. So a copy of each walker coasts on without friction or noise, and the walker
is binned by the copy's nearest approach to the sink. Bins may depend on anything: they change the variance of
a weighted ensemble and never its mean.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import openmm

from openmm_tss.arrays import Bools, Floats, Ints, Singles, Snapshot
from openmm_tss.errors import UnstableError
from openmm_tss.kernels.reading import NotCoveredError
from openmm_tss.kernels.variables import NOWHERE
from openmm_tss.md.cv_engine import Stretch
from openmm_tss.md.walker_batch import WalkerBatch
from openmm_tss.rare_events import Region
from openmm_tss.runs.job import Stopwatch
from openmm_tss.sampling.cv.actor import ActorPlan, CvActor

STEPS_PER_LOOK = 5
# After the positions, velocities and box. NaN stands for whatever a snapshot lacks.
_SCALARS = ("steps", "volume_step", "volume_attempts")
# Only under a membrane barostat, before the box. They leave a row's length no multiple of 6.
_MEMBRANE_SCALARS = ("area_step", "height_step", "membrane_attempts")
_SEGMENT_STREAM, _BATCH_STREAM = 0, 3
# A batch draws the noise of a whole segment at once.
_MOST_ATOM_STEPS = 500_000


@dataclass(frozen=True)
class Lookahead:
    """With no `looks`, walkers are binned on the variables themselves."""

    source: Region
    sink: Region
    looks: int

    def nearest(self, paths: Floats) -> Floats:
        """Each path's nearest point to the sink, by the variables that set the sink apart from the source."""
        distances = self.sink.distance(paths, self._scales)
        return paths[np.arange(len(paths)), distances.argmin(axis=1)]

    @cached_property
    def _scales(self) -> Floats:
        gaps = self.source.separation(self.sink)
        return np.where(gaps > 0, gaps, np.inf)


def packed(snapshot: Snapshot) -> Floats:
    scalars = [snapshot.get(name, np.nan) for name in _SCALARS]
    velocities = snapshot["velocities"] if "velocities" in snapshot else np.nan * snapshot["positions"]
    membrane = np.reshape([snapshot[name] for name in _MEMBRANE_SCALARS if name in snapshot], (-1, 3))
    return np.concatenate([snapshot["positions"], velocities, membrane, snapshot["box"], [scalars]]).ravel()


def unpacked(row: Floats) -> Snapshot:
    vectors, atoms = row.reshape(-1, 3), len(row) // 6 - 2
    scalars = {name: value for name, value in zip(_SCALARS, vectors[-1], strict=True) if value == value}
    scalars |= zip(_MEMBRANE_SCALARS, vectors[2 * atoms : -4].ravel(), strict=False)
    velocities = {} if np.isnan(vectors[atoms, 0]) else {"velocities": vectors[atoms : 2 * atoms]}
    return {"positions": vectors[:atoms], "box": vectors[-4:-1], **velocities, **scalars}


def phase_points(rows: Floats) -> Floats:
    """A new array of rows × (positions, velocities) × atoms × 3, for rows with no barostat."""
    return rows[:, :-12].reshape(len(rows), 2, -1, 3).copy()


def with_phase_points(rows: Floats, points: Floats, steps: Ints) -> Floats:
    """The rows after so many more steps, which have led to these points."""
    return np.column_stack(
        [points.reshape(len(rows), -1), rows[:, -12:-3], rows[:, -3] + steps, rows[:, -2:]]
    )


def frames_of(rows: Floats, atoms: list[int]) -> Singles:
    """For each row, the positions of these atoms and then the three box vectors."""
    return rows.reshape(len(rows), -1, 3)[:, [*atoms, -4, -3, -2]].astype(np.float32)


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


class WalkerActor(CvActor):
    def __init__(self, plan: ActorPlan, steps: int, lookahead: Lookahead) -> None:
        super().__init__(plan)
        self._steps, self._lookahead, self._moving = steps, lookahead, Stopwatch()
        self._batch, system = None, openmm.XmlSerializer.deserialize(plan.system_xml)
        if plan.backend.kernels and steps * system.getNumParticles() <= _MOST_ATOM_STEPS:
            with suppress(NotCoveredError):
                self._batch = WalkerBatch(system, plan.dynamics, plan.tracking)

    def run_segments(self, ids: Ints, starts: Floats) -> Segments | None:
        if not len(ids):
            return None
        if self._batch:
            return self._run_together(self._batch, ids, starts)
        return Segments.join([self._run_alone(*each) for each in zip(ids.tolist(), starts, strict=True)])

    def dynamics_seconds(self) -> float:
        """Since the last call."""
        return self._moving.lap()

    def _run_alone(self, number: int, start: Floats) -> Segments:
        end, stretch, retries = self.attempt(unpacked(start), (_SEGMENT_STREAM, number), self._segment)
        path = values = stretch.trace[-1:]
        if self._lookahead.looks:
            with self._moving, suppress(UnstableError):
                path = np.vstack([values, self.engine.coast(self._lookahead.looks, STEPS_PER_LOOK).trace])
        arrived, fraction = np.array([stretch.region != NOWHERE]), np.array([stretch.steps / self._steps])
        features = self._lookahead.nearest(path[None])
        return Segments(packed(end)[None], values, arrived, fraction, np.array([retries]), features)

    def _segment(self) -> Stretch:
        with self._moving:
            return self.engine.run(1, self._steps)

    def _run_together(self, batch: WalkerBatch, ids: Ints, starts: Floats) -> Segments:
        points = phase_points(starts)
        for row in np.flatnonzero(np.isnan(points[:, 1, 0, 0])):
            self.engine.restore(unpacked(starts[row]), (self.seed, _BATCH_STREAM, int(ids[row])))
            points[row] = phase_points(packed(self.engine.save())[None])[0]
        with self._moving:
            ran = batch.run(
                points, [(self.seed, _BATCH_STREAM, number) for number in ids.tolist()], self._steps
            )
            paths = ran.traces
            if self._lookahead.looks:
                ahead = batch.coast(points, self._lookahead.looks, STEPS_PER_LOOK)
                paths = np.hstack([paths, np.where(ahead.sound[:, None, None], ahead.traces, paths)])
        ends = Segments(
            with_phase_points(starts, points, ran.steps),
            ran.traces[:, 0],
            ran.regions != NOWHERE,
            ran.steps / self._steps,
            np.zeros(len(ids), np.int64),
            self._lookahead.nearest(np.nan_to_num(paths)),
        )
        for row in np.flatnonzero(~ran.sound):
            for column, again in zip(ends, self._run_alone(int(ids[row]), starts[row]), strict=True):
                column[row] = again[0]
            ends.retries[row] += 1
        return ends
