"""What is done to one entry's run, in a thread of the driver, with a pool of its own."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from openmm_tss.campaigns.manifest import Summary
from openmm_tss.campaigns.summaries import summarize
from openmm_tss.errors import InputError
from openmm_tss.jobs.catalog import stored_protocol
from openmm_tss.md.platforms import Backend
from openmm_tss.runs import lifecycle as runs
from openmm_tss.runs.analysis import analyze, publish_result
from openmm_tss.runs.driver import Driver, Observer
from openmm_tss.runs.job import Progress, setup_of
from openmm_tss.runs.protocols import protocol_text
from openmm_tss.runs.provenance import hash_files, logging_to
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.runs.signals import StopRequest
from openmm_tss.store.reader import StoredRun
from openmm_tss.store.writer import NewCalculation, RunWriter
from openmm_tss.workers.pool import Pool

# Preparation seeds Python's global generator, and matplotlib is not safe in threads.
_ALONE = threading.Lock()


def create_run(
    protocol: JobProtocol, directory: Path, pool: Pool, provenance: dict[str, Any], remote: bool
) -> Summary:
    calculations = _prepared_anywhere(protocol, pool) if remote else pool.everywhere(_prepare, protocol)[0]
    with (
        RunWriter.create(directory, protocol.model_dump(mode="json"), provenance, calculations) as writer,
        logging_to(directory, all_threads=False),
    ):
        writer.publish("protocol.yaml", protocol_text(protocol).encode())
        runs.introduce(writer, logging.DEBUG)
    stored = StoredRun(directory)
    return summarize(stored, analyze(protocol, stored))


def advance_run(
    wanted: JobProtocol,
    directory: Path,
    pool: Pool,
    backend: Backend,
    provenance: dict[str, Any],
    length: float,
    out_of_time: Callable[[], bool],
    stop: StopRequest,
    observer: Observer,
    release: Callable[[], None],
) -> Summary:
    """Give each of its calculations `length` ps more, toward the goal that `wanted` has.

    `release` is called once the pool is no longer needed, before the analysis.
    """
    with RunWriter.reopen(directory) as writer, logging_to(directory, all_threads=False):
        stored = StoredRun(directory)
        before = stored_protocol(stored)
        protocol = before.model_copy(
            update={key: getattr(wanted, key) for key in ("time", "target_error", "compute")}
        )
        records, starts = runs.records_under(protocol, stored), stored.manifest.provenance
        if (protocol, records, provenance) != (before, stored.manifest.calculations, starts[-1]):
            starts += (provenance,) * (provenance != starts[-1])
            writer.amend(protocol=protocol.model_dump(mode="json"), provenance=starts, calculations=records)
            writer.publish("protocol.yaml", protocol_text(protocol).encode())
        ends: dict[str, float] = {}

        def pause(progress: Progress) -> bool:
            end = ends.setdefault(progress.name, progress.simulated + length)
            return progress.simulated >= end - 1e-9 * length or out_of_time()

        Driver(writer, pool, backend, stop, observer).run(protocol, pause, logging.DEBUG)
        release()
        with _ALONE:
            result = publish_result(protocol, writer)
        return summarize(StoredRun(directory), result)


def _prepared_anywhere(protocol: JobProtocol, pool: Pool) -> list[NewCalculation]:
    """On a worker if it sees the same files as this machine, and otherwise here."""
    with suppress(InputError, OSError):
        calculations: list[NewCalculation] = pool.everywhere(_prepare, protocol)[0]
        inputs = [each.facts.get("inputs", {}) for each in calculations]
        if all(hash_files(map(Path, hashes)) == hashes for hashes in inputs):
            return calculations
    with _ALONE:
        return _prepare(protocol)


def _prepare(protocol: JobProtocol) -> list[NewCalculation]:
    return setup_of(protocol).prepare(protocol)
