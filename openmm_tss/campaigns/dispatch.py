"""Handing a campaign's entries to free workers until there is no work or no budget left."""

import logging
import math
import time
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from openmm_tss.campaigns import allocation
from openmm_tss.campaigns.manifest import Campaign, Entry, Summary, write_campaign
from openmm_tss.campaigns.outputs import budget_left
from openmm_tss.campaigns.planning import frame_in, protocol_for
from openmm_tss.campaigns.slices import advance_run, create_run
from openmm_tss.campaigns.summaries import refresh_entry
from openmm_tss.errors import InputError, RunError
from openmm_tss.md.platforms import Backend
from openmm_tss.runs.driver import Observer
from openmm_tss.runs.job import Progress
from openmm_tss.runs.placement import MOST_LOSSES, backend_for, may_choose_processor
from openmm_tss.runs.provenance import describe_start
from openmm_tss.runs.settings import MAX_REPLICAS, JobProtocol
from openmm_tss.runs.signals import StopRequest
from openmm_tss.workers.pool import Pool, WorkerLostError
from openmm_tss.workers.supply import WorkerSupply

logger = logging.getLogger(__name__)

_TICK = 0.5  # s.
_SAVE_INTERVAL, _MOST_SAVING = 5.0, 0.02  # s, and a share of the wall time.


@dataclass
class _Task:
    entry: Entry
    pool: Pool | None  # Until it is given back.
    reserved: float  # Of the budget, in ps.
    released: Future[Any] = field(default_factory=Future)


class Dispatcher:
    """Every entry is prepared before any is simulated. `workers` is how many to plan replicas for."""

    def __init__(
        self,
        directory: Path,
        campaign: Campaign,
        supply: WorkerSupply,
        workers: int,
        backend: Backend,
        stop: StopRequest,
    ) -> None:
        self._directory, self._campaign, self._supply, self._stop = directory, campaign, supply, stop
        frame = frame_in(campaign)
        self._budget = frame.campaign.budget
        processor = backend_for(frame.compute, True, None) if may_choose_processor(frame.compute) else backend
        self._backends = {
            tiny: (each, describe_start(each.describe(), workers))
            for tiny, each in ((False, backend), (True, processor))
        }
        self._open = [entry for entry in campaign.entries if entry.has_work]
        self._share = max(1, workers // max(1, len(self._open)))
        self._tasks: dict[Future[Summary], _Task] = {}
        self._losses: Counter[str] = Counter()
        self._shortest: float | None = None
        self._ticked = self._next_save = time.monotonic()
        self._deadline = self._ticked + budget_left(campaign, self._budget)[1]
        self._latest = ""

    def run(self, observer: Observer) -> None:
        threads = ThreadPoolExecutor(MAX_REPLICAS)
        try:
            while self._tasks or (self._may_start() and self._wait_for_worker()):
                self._start_tasks(threads)
                observer(self._progress())
                self._collect()
                self._tick()
        finally:
            # After an error, the slices that are under way commit and leave.
            self._deadline = -math.inf
            threads.shutdown(wait=self._stop.signal_number is None)

    def _collect(self) -> None:
        releases = [task.released for task in self._tasks.values() if task.pool]
        done = wait([*self._tasks, *releases], _TICK, FIRST_COMPLETED).done
        for future, task in list(self._tasks.items()):
            if task.pool and (future in done or task.released in done):
                self._supply.give_back(task.pool)
                task.pool = None
            if future in done:
                self._settle(future)

    def _wait_for_worker(self) -> bool:
        """Time in a queue is not charged to the budget."""
        began = time.monotonic()
        arrived = self._supply.wait(lambda: self._stop.signal_number is not None)
        waited = time.monotonic() - began
        self._ticked, self._deadline = self._ticked + waited, self._deadline + waited
        return arrived

    def _out_of_time(self) -> bool:
        return time.monotonic() >= self._deadline

    def _unreserved(self) -> float:
        left = budget_left(self._campaign, self._budget)[0] - sum(
            task.reserved for task in self._tasks.values()
        )
        return left if left > 1e-6 else 0.0

    def _may_start(self) -> bool:
        going = self._stop.signal_number is None and not self._out_of_time()
        return bool(going and self._open and self._unreserved())

    def _start_tasks(self, threads: ThreadPoolExecutor) -> None:
        while self._may_start() and (free := self._supply.free()):
            if unprepared := next((entry for entry in self._open if entry.summary is None), None):
                self._prepare(unprepared, threads)
            elif any(task.entry.summary is None for task in self._tasks.values()):
                return
            else:
                self._advance(max(1, free // len(self._open)), threads)

    def _prepare(self, entry: Entry, threads: ThreadPoolExecutor) -> None:
        protocol, pool = self._protocol(entry), self._supply.take(1)
        self._open.remove(entry)
        work = partial(
            create_run,
            protocol,
            self._directory / entry.run,
            pool,
            self._backends[False][1],
            self._supply.is_remote,
        )
        self._tasks[threads.submit(work)] = _Task(entry, pool, 0.0)

    def _advance(self, most_workers: int, threads: ThreadPoolExecutor) -> None:
        summaries, budget = [entry.summary for entry in self._open if entry.summary], self._unreserved()
        self._shortest = self._shortest or allocation.first_slice(summaries, budget)
        index = allocation.most_urgent(summaries, self._shortest)
        entry, summary = self._open.pop(index), summaries[index]
        protocol, length = self._protocol(entry), allocation.slice_for(summary, self._shortest, budget)
        pool = self._supply.take(min(most_workers, summary.useful_workers))

        def note(progress: Progress) -> None:
            self._latest = f" | {entry.name}: {progress.estimate or progress.stage}"

        def release() -> None:
            # Under a budget workers wait for the analysis: this entry may still be the most urgent.
            if self._budget is None:
                task.released.set_result(None)

        task = _Task(entry, pool, length * summary.calculations)
        where = (self._directory / entry.run, pool, *self._backends[summary.tiny])
        work = partial(advance_run, protocol, *where, length, self._out_of_time, self._stop, note, release)
        self._tasks[threads.submit(work)] = task

    def _protocol(self, entry: Entry) -> JobProtocol:
        protocol = protocol_for(self._campaign, entry)
        return protocol.resolved(min(self._share, protocol.useful_workers()))

    def _settle(self, future: Future[Summary]) -> None:
        entry = self._tasks.pop(future).entry
        try:
            entry.summary = future.result()
            entry.failure = entry.summary.failure
            del self._losses[entry.name]
        except WorkerLostError as error:
            self._note_loss(entry, error)
        except InputError as error:
            entry.failure = str(error)
        except RunError:
            raise
        except Exception as error:
            logger.debug("%s: an unforeseen error.", entry.name, exc_info=True)
            cause = (str(error).strip().splitlines() or [type(error).__name__])[-1]
            entry.failure = f"An unforeseen error, whose details are in run.log: {cause}"
        if entry.failure:
            logger.warning("%s: failed. %s", entry.name, entry.failure)
        elif entry.has_work:
            self._open.append(entry)
        else:
            logger.info("%s: finished.", entry.name)

    def _note_loss(self, entry: Entry, error: WorkerLostError) -> None:
        before = entry.summary.steps if entry.summary else 0
        refresh_entry(self._directory, entry)
        progressed = entry.summary is not None and entry.summary.steps > before
        self._losses[entry.name] = 1 if progressed else self._losses[entry.name] + 1
        if self._losses[entry.name] >= MOST_LOSSES:
            entry.failure = f"It lost its worker {MOST_LOSSES} times in a row. {error}"
        else:
            logger.warning("%s %s goes on from its last commit.", error, entry.name)

    def _tick(self) -> None:
        now = time.monotonic()
        self._campaign.wall_seconds += now - self._ticked
        self._ticked = now
        if now >= self._next_save:
            write_campaign(self._directory, self._campaign)
            self._next_save = now + max(_SAVE_INTERVAL, (time.monotonic() - now) / _MOST_SAVING)

    def _progress(self) -> Progress:
        entries = self._campaign.entries
        failed = sum(bool(entry.failure) for entry in entries)
        if unprepared := sum(entry.summary is None and not entry.failure for entry in entries):
            return Progress("campaign", f"preparing ({unprepared} of {len(entries)} left)")
        done = sum(not entry.has_work for entry in entries) - failed
        counts = f"{done} of {len(entries)} finished" + f", {failed} failed" * bool(failed)
        summaries = [entry.summary for entry in entries if entry.summary]
        simulated = 1000 * sum(summary.simulated_ns for summary in summaries)
        wanted = sum(allocation.most_needed(entry) for entry in entries if entry.has_work)
        cap = simulated + min(wanted, budget_left(self._campaign, self._budget)[0])
        return Progress("campaign", f"running ({counts}){self._latest}", simulated, cap=cap)
