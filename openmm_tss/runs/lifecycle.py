"""Starting and resuming a run of any job."""

import logging
import secrets
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from openmm_tss.errors import InputError, RunError
from openmm_tss.md.platforms import Backend
from openmm_tss.runs.analysis import publish_result
from openmm_tss.runs.driver import Driver, Observer
from openmm_tss.runs.goals import change_goal
from openmm_tss.runs.job import setup_of
from openmm_tss.runs.placement import (
    MOST_LOSSES,
    backend_for,
    cluster_of,
    is_tiny,
    local_capacity,
    with_spare_cores,
)
from openmm_tss.runs.protocols import protocol_text, stored_document
from openmm_tss.runs.provenance import describe_start, logging_to
from openmm_tss.runs.result import IncompleteError, Result, resume_command
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.runs.signals import Interrupted, StopRequest, stop_requests
from openmm_tss.settings.overrides import Changes
from openmm_tss.settings.section import validate
from openmm_tss.store.manifest import CalculationRecord
from openmm_tss.store.reader import StoredRun
from openmm_tss.store.writer import RunWriter, check_free
from openmm_tss.workers.pool import Pool, WorkerLostError

if TYPE_CHECKING:
    from openmm_tss.workers.cluster import Cluster

logger = logging.getLogger(__name__)


def start(protocol: JobProtocol, directory: Path, observer: Observer) -> Result:
    check_free(directory)
    if protocol.seed is None:
        protocol = protocol.model_copy(update={"seed": new_seed()})
    with cluster_of(protocol.compute) as cluster:
        # A cluster is not asked for its backend, or for jobs, until the input has proved good.
        protocol = protocol.resolved(_workers(protocol, cluster or _backend(protocol)))
        calculations = setup_of(protocol).prepare(protocol)
        facts = [calculation.facts for calculation in calculations]
        backend = _backend(protocol, facts, cluster)
        provenance = describe_start(backend.describe(), _workers(protocol, cluster or backend, facts))
        with (
            RunWriter.create(directory, protocol.model_dump(mode="json"), provenance, calculations) as writer,
            logging_to(directory),
        ):
            logger.info("Started a %s run in %s with seed %d.", protocol.job, directory, protocol.seed)
            introduce(writer, logging.INFO)
            return _drive(writer, protocol, backend, cluster, observer)


def resume(
    kind: type[JobProtocol],
    directory: Path,
    changes: Changes,
    observer: Observer,
    added: Sequence[Path] = (),
) -> Result:
    with RunWriter.reopen(directory) as writer:
        stored = StoredRun(directory)
        document = stored_document(stored)
        change_goal(document, changes, kind.default_cap, kind.changeable)
        protocol = validate(kind, document).resolved(1)
        for calculation in stored.calculations:
            calculation.verify()
        with logging_to(directory):
            is_reread = any(key.partition(".")[0] in kind.changeable for key in changes)
            if added or is_reread:
                protocol = _extended(protocol, writer, stored, added, is_reread, "time" in changes)
                stored = StoredRun(directory)
            records = records_under(protocol, stored)
            if all(record.finished for record in records):
                logger.info(
                    "The run is finished. To extend it, give a longer --time or a smaller --target-error."
                )
                return publish_result(protocol, writer)
            with cluster_of(protocol.compute) as cluster:
                facts = [record.facts for record in records]
                backend = _backend(protocol, facts, cluster)
                provenance = describe_start(backend.describe(), _workers(protocol, cluster or backend, facts))
                writer.amend(
                    protocol=protocol.model_dump(mode="json"),
                    provenance=(*stored.manifest.provenance, provenance),
                    calculations=records,
                )
                logger.info("Resumed the run in %s.", directory)
                return _drive(writer, protocol, backend, cluster, observer)


def _extended(
    protocol: JobProtocol,
    writer: RunWriter,
    stored: StoredRun,
    added: Sequence[Path],
    is_reread: bool,
    has_new_time: bool,
) -> JobProtocol:
    """Commit what is added. Unless a new time was given, that grows with the work."""
    if (extend := setup_of(protocol).extend) is None:
        raise InputError(
            f"{stored.directory}: this is not a campaign or a series of ligands, so nothing can be added."
        )
    extension = extend(protocol, stored.calculations, list(added), is_reread)
    assert protocol.time is not None
    if extension.growth > 1 and not has_new_time:
        time = f"{extension.growth * protocol.time.value / 1000:.3g} ns"
        protocol = protocol.model_validate(protocol.model_dump(mode="json") | {"time": time})
        logger.info("With more to do, the time for each leg is now %s.", time)
    first, *others = records_under(protocol, stored)
    first = first.model_copy(update={"facts": first.facts | extension.facts})
    records = (first, *others, *writer.stored(extension.calculations))
    writer.amend(protocol=protocol.model_dump(mode="json"), calculations=records)
    writer.publish("protocol.yaml", protocol_text(protocol).encode())
    introduce(writer, logging.INFO, len(others) + 1)
    return protocol


def new_seed() -> int:
    return secrets.randbelow(2**31)


def introduce(writer: RunWriter, log_level: int, start: int = 0) -> None:
    """Log what preparation chose, and put its pictures where they are seen."""
    for calculation in StoredRun(writer.directory).calculations[start:]:
        record = calculation.record
        # The stars of a network are prepared alike.
        level = (
            logging.DEBUG if record.facts.get("star", 1) > 1 and "ligands" not in record.facts else log_level
        )
        for note in record.facts["notes"]:
            logger.log(level, "%s: %s", record.name, note)
        for name in calculation.record.files:
            if name.endswith(".png"):
                writer.publish(name, calculation.file(name))


def records_under(protocol: JobProtocol, stored: StoredRun) -> tuple[CalculationRecord, ...]:
    """Failures get another try, and a new goal reopens what was finished and ends any round."""
    before = validate(type(protocol), stored_document(stored))
    is_new = (protocol.time, protocol.target_error) != (before.time, before.target_error)
    return tuple(
        record.model_copy(
            update={"failure": None}
            | ({"finished": False, "allotted": record.allotted and 0} if is_new else {})
        )
        for record in stored.manifest.calculations
    )


def _drive(
    writer: RunWriter, protocol: JobProtocol, backend: Backend, cluster: "Cluster | None", observer: Observer
) -> Result:
    with stop_requests() as stop:
        try:
            writer.publish("protocol.yaml", protocol_text(protocol).encode())
            if cluster:
                _drive_on(cluster, writer, protocol, backend, stop, observer)
            else:
                with Pool(_workers(protocol, backend, _facts(writer))) as pool:
                    backend = with_spare_cores(protocol.compute, backend, pool.size)
                    Driver(writer, pool, backend, stop, observer).run(protocol)
            result = publish_result(protocol, writer)
        except RunError as error:
            logger.debug("Failed: %s", error)
            raise RunError(
                f"{error} What was committed is intact; continue with: {resume_command(writer.directory)}"
            ) from error
    if stop.signal_number is not None and not result.finished:
        raise Interrupted(stop.signal_number, result)
    if failures := [
        f"{record.name}: {record.failure}" for record in writer.manifest.calculations if record.failure
    ]:
        raise IncompleteError(" ".join(failures), result)
    return result


def _drive_on(
    cluster: "Cluster",
    writer: RunWriter,
    protocol: JobProtocol,
    backend: Backend,
    stop: StopRequest,
    observer: Observer,
) -> None:
    """Go on from the last commit whenever a worker has been lost, or one that is of use has come."""
    useful, losses = _useful_workers(protocol, _facts(writer)), 0
    while any(record.is_open for record in writer.manifest.calculations):
        if not cluster.wait(lambda: stop.signal_number is not None):
            return
        pool, commit = cluster.take(useful), writer.manifest.commit
        logger.info("Using %d of the cluster's workers.", pool.size)

        def could_grow(progress: object, size: int = pool.size) -> bool:
            return size < useful and cluster.free() > 0

        try:
            Driver(writer, pool, backend, stop, observer).run(protocol, could_grow)
        except WorkerLostError as error:
            losses = 1 + losses * (writer.manifest.commit == commit)
            if losses >= MOST_LOSSES:
                raise
            logger.warning("%s Going on from the last commit.", error)
        finally:
            cluster.give_back(pool)


def _backend(
    protocol: JobProtocol, facts: Iterable[dict[str, Any]] = (), cluster: "Cluster | None" = None
) -> Backend:
    return backend_for(protocol.compute, is_tiny(protocol.compute, facts), cluster)


def _workers(protocol: JobProtocol, place: "Backend | Cluster", facts: Iterable[dict[str, Any]] = ()) -> int:
    capacity = local_capacity(protocol.compute, place) if isinstance(place, Backend) else place.expected()
    return min(capacity, _useful_workers(protocol, facts))


def _useful_workers(protocol: JobProtocol, facts: Iterable[dict[str, Any]]) -> int:
    """The stars of a network can run side by side."""
    by_star = {each["star"]: each["replicas"] for each in facts if "star" in each}
    return max(protocol.useful_workers(), sum(by_star.values()))


def _facts(writer: RunWriter) -> list[dict[str, Any]]:
    return [record.facts for record in writer.manifest.calculations]
