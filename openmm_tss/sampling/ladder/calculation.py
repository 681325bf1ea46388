"""Minimise, equilibrate, then cycles of the sampler until the time or the error is reached."""

import itertools
import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import openmm

from openmm_tss.arrays import Snapshot, joined_rows, named, part_of
from openmm_tss.md.platforms import Backend
from openmm_tss.runs.goals import expected_time
from openmm_tss.runs.job import Progress, Stopwatch
from openmm_tss.runs.stored_system import stored_system_xml
from openmm_tss.sampling.frames.recording import FrameRecorder
from openmm_tss.sampling.ladder.actor import ReplicaPlan
from openmm_tss.sampling.ladder.sampler import SAMPLE_COLUMNS, Ladder, all_columns, stride_for, thinned
from openmm_tss.sampling.ladder.settings import LadderProtocol
from openmm_tss.store.encoding import decode_snapshot
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import Order, Report, Samples
from openmm_tss.workers.pool import Pool

logger = logging.getLogger(__name__)

EQUILIBRATION_PIECE = 250  # Steps.
_CHECK_GROWTH = 1.1
NOT_MINIMIZED = -1
# The estimate that is shown along the way rests on about this many energies at most.
_MOST_ENERGIES, _FEWEST_ROWS = 2**20, 20_000


class Standing(NamedTuple):
    converged: bool = False
    error: float | None = None
    """In kT, of what the target error refers to."""
    text: str = ""
    burn_in_cycles: int = 0


class LadderCalculation(ABC):
    """The estimate is updated after `check_time` ps or a tenth more of the run, whichever is more."""

    def __init__(
        self, protocol: LadderProtocol, stored: StoredCalculation, ladder: Ladder, check_time: float
    ) -> None:
        assert protocol.time is not None
        self._opened, self._name, self._ladder = stored, stored.record.name, ladder
        self._schedule, self._sampler = ladder.schedule, ladder.sampler
        self._target = ladder.target_error
        self._last_cycle = self._schedule.cycles_for(protocol.time.value)
        self._check_spacing = self._schedule.cycles_for(check_time)
        self._equilibrated = (
            int(stored.checkpoint["equilibration_steps"]) if stored.checkpoint else NOT_MINIMIZED
        )
        self._reports: list[Report] = []
        self._sightings: list[Snapshot] = []
        self._is_watched = False
        self._standing = Standing()
        self._analyzed_time = 0.0
        self._next_check = 0
        self._estimating = Stopwatch()
        self._frames = FrameRecorder(
            protocol.frames, stored, self._schedule.dynamics.timestep, self._schedule.replicas
        )

    @property
    def ladder(self) -> Ladder:
        return self._ladder

    @abstractmethod
    def _actors(self, system_xml: str, backend: Backend, start: Snapshot) -> tuple[Callable[..., Any], Any]:
        """A kind of `LadderActor`, and the plan that it takes before its snapshot and its seed."""

    @abstractmethod
    def _assess(self, columns: Snapshot) -> Standing:
        """`columns` holds the samples so far: all of them, or those of evenly spaced cycles."""

    def start(self, pool: Pool, backend: Backend) -> Backend:
        stored, replicas = self._opened, self._schedule.replicas
        system_xml = stored_system_xml(stored)
        backend = backend.for_system(openmm.XmlSerializer.deserialize(system_xml))
        start = decode_snapshot(stored.file("start.npz"))
        actor, plan = self._actors(system_xml, backend, start)
        self._is_watched = isinstance(plan, ReplicaPlan) and bool(plan.watchers or plan.slow_watchers)
        if stored.checkpoint is None:
            snapshots = self._first_snapshots(start)
        else:
            snapshots = [part_of(stored.checkpoint, f"replica{index}") for index in range(replicas)]
        seed = stored.record.facts["seed"]
        pool.create(actor, [(plan, snapshot, (seed, index)) for index, snapshot in enumerate(snapshots)])
        return backend

    def advance(self, pool: Pool) -> None:
        if self._equilibrated == NOT_MINIMIZED:
            for rung in self._minimized_at():
                pool.call("minimize", [(rung,)] * self._schedule.replicas)
            self._equilibrated = 0
        elif self._equilibrated < self._schedule.equilibration_steps:
            self._equilibrate(pool)
        else:
            with self._estimating:
                orders = self._sampler.orders()
            reports = self._run_cycle(pool, orders)
            with self._estimating:
                self._sampler.update(reports)
            self._reports += reports
            if self._is_watched:
                self._sightings += pool.call("sightings", [(len(order.uniforms),) for order in orders])
            self._record_frames(pool, reports)

    def is_finished(self, stored: StoredCalculation) -> bool:
        cycle = self._sampler.cycle
        while self._next_check < max(cycle, 1):
            self._next_check = max(
                self._next_check + self._check_spacing, math.ceil(_CHECK_GROWTH * self._next_check)
            )
        if cycle < self._next_check and cycle < self._last_cycle:
            return False
        with self._estimating:
            fresh = [self._new_columns()] if self._reports else []
            stride = stride_for(self._sampler, _MOST_ENERGIES, _FEWEST_ROWS)
            standing = self._assess(thinned(itertools.chain(stored.sample_chunks(), fresh), stride))
            # A run stops only on the analysis that its result will be.
            if stride > 1 and self._meets_target(standing):
                standing = self._assess(all_columns(stored, fresh))
        remark = ", not converged" if standing.text and not standing.converged else ""
        self._standing = standing._replace(text=standing.text + remark)
        self._analyzed_time = self._schedule.time_of(cycle)
        logger.debug("%s: %.3f ns, %s", self._name, self._analyzed_time / 1000, self._standing.text)
        if self._meets_target(standing):
            self._last_cycle = cycle
        return cycle >= self._last_cycle

    def checkpoint(self, pool: Pool) -> tuple[Snapshot, Snapshot | None]:
        state = {
            "equilibration_steps": np.array(self._equilibrated),
            **named(self._sampler.name, self._sampler.save()),
        }
        for index, snapshot in enumerate(pool.call("save", [()] * self._schedule.replicas)):
            state |= named(f"replica{index}", snapshot)
        columns = self._new_columns() if self._reports else None
        self._reports, self._sightings = [], []
        return state, columns

    def new_frames(self) -> Snapshot | None:
        return self._frames.take()

    def seconds(self, pool: Pool) -> dict[str, float]:
        return {"estimator": self._estimating.lap()}

    def progress(self) -> Progress:
        if self._equilibrated == NOT_MINIMIZED:
            return Progress(self._name, "minimising")
        if self._equilibrated < self._schedule.equilibration_steps:
            return Progress(
                self._name, f"equilibrating {self._equilibrated / self._schedule.equilibration_steps:.0%}"
            )
        simulated, cap = (
            self._schedule.time_of(cycles) for cycles in (self._sampler.cycle, self._last_cycle)
        )
        converged, error, text, _ = self._standing
        expected = expected_time(cap, self._analyzed_time, error if converged else None, self._target)
        if expected is not None:
            expected = min(cap, max(expected, self._schedule.time_of(self._next_check)))
        return Progress(self._name, "sampling", simulated, expected, text, cap)

    def _first_snapshots(self, start: Snapshot) -> list[Snapshot]:
        return [start] * self._schedule.replicas

    def _minimized_at(self) -> list[int]:
        return [self._ladder.home]

    def _meets_target(self, standing: Standing) -> bool:
        converged, error, *_ = standing
        return bool(self._target and converged and error is not None and error <= self._target)

    def _record_frames(self, pool: Pool, reports: list[Report]) -> None:
        """A replica is still where its last rung left it."""
        per_cycle = self._schedule.steps_per_cycle // self._schedule.replicas
        if self._frames.is_due((steps := self._sampler.cycle * per_cycle) - per_cycle, steps):
            snapshots = pool.call("save", [()] * self._schedule.replicas)
            for report in reports:
                self._frames.add(snapshots[report.replica], steps, report.replica, report.rungs[-1])

    def _run_cycle(self, pool: Pool, orders: list[Order]) -> list[Report]:
        return pool.call("cycle", [(order,) for order in orders])

    def _new_columns(self) -> Snapshot:
        """The samples since the last commit."""
        samples = Samples.from_reports(self._reports)
        return {name: getattr(samples, name) for name in SAMPLE_COLUMNS} | joined_rows(self._sightings)

    def _equilibrate(self, pool: Pool) -> None:
        """First half at the home rung, so that the box settles; second half at each replica's first rung."""
        total, ladder = self._schedule.equilibration_steps, self._ladder
        at_home = self._equilibrated < total / 2
        rungs = [ladder.home] * self._schedule.replicas if at_home else ladder.start_rungs
        steps = min(EQUILIBRATION_PIECE, (math.ceil(total / 2) if at_home else total) - self._equilibrated)
        pool.call("equilibrate", [(rung, steps) for rung in rungs])
        self._equilibrated += steps
