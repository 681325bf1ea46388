"""The loop that every job runs in: advance, report, commit, stop."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from openmm_tss.arrays import Snapshot
from openmm_tss.errors import CalculationError
from openmm_tss.md.platforms import Backend
from openmm_tss.runs.job import Calculation, Progress, Recording, Rounds, setup_of
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.runs.signals import StopRequest
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.store.writer import RunWriter
from openmm_tss.workers.pool import Pool

logger = logging.getLogger(__name__)

Observer = Callable[[Progress], None]
# Whether to commit a calculation and leave it for later. Its course does not depend on that.
Pause = Callable[[Progress], bool]
_STRETCH_TIME, _LONGEST_STRETCH = 1000.0, 30.0
_MOST_STORING = 0.05  # Of the wall time.


class Driver:
    def __init__(
        self, writer: RunWriter, pool: Pool, backend: Backend, stop: StopRequest, observer: Observer
    ) -> None:
        self._writer, self._pool, self._backend, self._stop, self._observer = (
            writer,
            pool,
            backend,
            stop,
            observer,
        )
        self._writing, self._is_broken = threading.Lock(), False

    def run(
        self, protocol: JobProtocol, pause: Pause = lambda progress: False, log_level: int = logging.INFO
    ) -> None:
        for index, record in enumerate(self._writer.manifest.calculations):
            if record.is_open and record.allotted is None and not self._must_stop():
                self._attempt(protocol, index, self._pool, self._observer, pause, log_level)
        if (rounds_of := setup_of(protocol).rounds) is None:
            return
        rounds = rounds_of(protocol)
        while True:
            records = self._writer.manifest.calculations
            if any(record.is_open and record.allotted is None for record in records):
                return
            self._run_round(protocol, pause, log_level)
            waiting = [
                record.allotted == 0 for record in self._writer.manifest.calculations if record.is_open
            ]
            if self._must_stop() or not waiting or not all(waiting):
                return
            self._begin_round(rounds)

    def _begin_round(self, rounds: Rounds) -> None:
        records = list(self._writer.manifest.calculations)
        sharing = [index for index, record in enumerate(records) if record.allotted is not None]
        self._observer(Progress("all calculations", "analysing"))
        cycles = rounds.allot([self._stored(index) for index in sharing])
        for place, index in enumerate(sharing):
            if not records[index].failure:
                changes = {"finished": cycles is None, "allotted": cycles[place] if cycles else 0}
                records[index] = records[index].model_copy(update=changes)
        self._writer.amend(calculations=tuple(records))

    def _run_round(self, protocol: JobProtocol, pause: Pause, log_level: int) -> None:
        """Workers beyond one calculation's replicas make up further teams. Only the first is observed."""
        records = self._writer.manifest.calculations
        due = [index for index, record in enumerate(records) if record.is_open and record.allotted]
        if not due:
            return
        teams = max(1, min(len(due), self._pool.size // records[due[0]].facts["replicas"]))
        # With several teams the largest go first, so that all end at about the same time.
        queue = deque(
            sorted(due, key=lambda index: records[index].facts["atoms"] * (1 if teams == 1 else -1))
        )

        def work(team: int) -> None:
            pool = Pool(self._pool.workers[team::teams])
            observer = self._observer if team == 0 else lambda progress: None
            try:
                while not self._must_stop() and (index := _next_of(queue)) is not None:
                    self._attempt(protocol, index, pool, observer, pause, log_level)
            except BaseException:
                self._is_broken = True
                raise

        with ThreadPoolExecutor(teams) as threads:
            others = [threads.submit(work, team) for team in range(1, teams)]
            work(0)
        for future in others:
            future.result()

    def _must_stop(self) -> bool:
        return self._is_broken or self._stop.signal_number is not None

    def _attempt(
        self, protocol: JobProtocol, index: int, pool: Pool, observer: Observer, pause: Pause, log_level: int
    ) -> None:
        try:
            self._run_calculation(protocol, index, pool, observer, pause, log_level)
        except CalculationError as error:
            logger.log(log_level, "%s: failed.", self._writer.manifest.calculations[index].name)
            with self._writing:
                self._writer.amend_record(index, failure=str(error))

    def _run_calculation(
        self, protocol: JobProtocol, index: int, pool: Pool, observer: Observer, pause: Pause, log_level: int
    ) -> None:
        stored = self._stored(index)
        calculation = setup_of(protocol).open_calculation(protocol, stored)
        is_shared = stored.record.allotted is not None
        done: dict[str, object] = {"allotted": 0} if is_shared else {"finished": True}
        if calculation.is_finished(stored):
            with self._writing:
                self._writer.amend_record(index, **done)
            return
        if pause(calculation.progress()):
            return
        is_routine = is_shared and any(each.platform for each in self._writer.manifest.calculations)
        if not is_routine:
            observer(Progress(stored.record.name, "starting"))
        backend = calculation.start(pool, self._backend)
        level = logging.DEBUG if is_routine else log_level
        logger.log(level, "%s: running on %s.", stored.record.name, backend.describe())

        started = committed = time.monotonic()
        storing = 0.0
        observer(calculation.progress())
        while True:
            calculation.advance(pool)
            finished = calculation.is_finished(stored)
            progress = calculation.progress()
            leaving = finished or self._must_stop() or pause(progress)
            now = time.monotonic()
            if leaving or now - committed >= _commit_interval(protocol, now - started, storing):
                spent = {"total": now - committed + storing, "storage": storing}
                changes = {"platform": backend.platform, **(done if finished else {})}
                stored = self._commit(index, calculation, pool, spent, **changes)
                committed = time.monotonic()
                storing = committed - now
            observer(progress)
            if leaving:
                return

    def _commit(
        self, index: int, calculation: Calculation, pool: Pool, spent: dict[str, float], **changes: object
    ) -> StoredCalculation:
        seconds = Counter(self._writer.manifest.calculations[index].seconds)
        seconds.update(calculation.seconds(pool) | spent)
        state, samples = calculation.checkpoint(pool)
        frames = calculation.new_frames() if isinstance(calculation, Recording) else None
        with self._writing:
            self._writer.commit(index, state, samples, frames, seconds=dict(seconds), **changes)
        return self._stored(index, state)

    def _stored(self, index: int, checkpoint: Snapshot | None = None) -> StoredCalculation:
        return StoredCalculation(
            self._writer.directory, self._writer.manifest.calculations[index], checkpoint
        )


def _next_of(queue: deque[int]) -> int | None:
    """Another thread may take the last one at any moment."""
    try:
        return queue.popleft()
    except IndexError:
        return None


def _commit_interval(protocol: JobProtocol, elapsed: float, storing: float) -> float:
    """It stretches as the run goes on, so that days of running do not make tens of thousands of files.

    It also stretches, within the same limit, to keep large checkpoints from taking over the run.
    """
    shortest = protocol.compute.commit_interval.value
    wanted = max(shortest * max(1.0, elapsed / _STRETCH_TIME), storing / _MOST_STORING)
    return min(wanted, shortest * _LONGEST_STRETCH)
