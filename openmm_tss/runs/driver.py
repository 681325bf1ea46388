"""The loop that every job runs in: advance, report, commit, stop."""

import logging
import time
from collections import Counter
from collections.abc import Callable

from openmm_tss.arrays import Snapshot
from openmm_tss.errors import CalculationError
from openmm_tss.md.platforms import Backend
from openmm_tss.runs.job import Calculation, Progress, Recording, setup_of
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

    def run(
        self, protocol: JobProtocol, pause: Pause = lambda progress: False, log_level: int = logging.INFO
    ) -> None:
        for index, record in enumerate(self._writer.manifest.calculations):
            if not record.finished and self._stop.signal_number is None:
                try:
                    self._run_calculation(protocol, index, pause, log_level)
                except CalculationError as error:
                    logger.log(log_level, "%s: failed.", record.name)
                    self._writer.amend_record(index, failure=str(error))

    def _run_calculation(self, protocol: JobProtocol, index: int, pause: Pause, log_level: int) -> None:
        stored = self._stored(index)
        calculation = setup_of(protocol).open_calculation(protocol, stored)
        if calculation.is_finished(stored):
            self._writer.amend_record(index, finished=True)
            return
        if pause(calculation.progress()):
            return
        self._observer(Progress(stored.record.name, "starting"))
        backend = calculation.start(self._pool, self._backend)
        logger.log(log_level, "%s: running on %s.", stored.record.name, backend.describe())

        started = committed = time.monotonic()
        storing = 0.0
        self._observer(calculation.progress())
        while True:
            calculation.advance(self._pool)
            finished = calculation.is_finished(stored)
            progress = calculation.progress()
            leaving = finished or self._stop.signal_number is not None or pause(progress)
            now = time.monotonic()
            if leaving or now - committed >= _commit_interval(protocol, now - started, storing):
                spent = {"total": now - committed + storing, "storage": storing}
                stored = self._commit(index, calculation, spent, platform=backend.platform, finished=finished)
                committed = time.monotonic()
                storing = committed - now
            self._observer(progress)
            if leaving:
                return

    def _commit(
        self, index: int, calculation: Calculation, spent: dict[str, float], **changes: object
    ) -> StoredCalculation:
        seconds = Counter(self._writer.manifest.calculations[index].seconds)
        seconds.update(calculation.seconds(self._pool) | spent)
        state, samples = calculation.checkpoint(self._pool)
        frames = calculation.new_frames() if isinstance(calculation, Recording) else None
        self._writer.commit(index, state, samples, frames, seconds=dict(seconds), **changes)
        return self._stored(index, state)

    def _stored(self, index: int, checkpoint: Snapshot | None = None) -> StoredCalculation:
        return StoredCalculation(
            self._writer.directory, self._writer.manifest.calculations[index], checkpoint
        )


def _commit_interval(protocol: JobProtocol, elapsed: float, storing: float) -> float:
    """It stretches as the run goes on, so that days of running do not make tens of thousands of files.

    It also stretches, within the same limit, to keep large checkpoints from taking over the run.
    """
    shortest = protocol.compute.commit_interval.value
    wanted = max(shortest * max(1.0, elapsed / _STRETCH_TIME), storing / _MOST_STORING)
    return min(wanted, shortest * _LONGEST_STRETCH)
