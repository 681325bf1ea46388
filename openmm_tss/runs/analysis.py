"""Reading a run of any job: its result, and its data in other programs' formats."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from openmm_tss.arrays import part_of
from openmm_tss.errors import InputError
from openmm_tss.runs.job import analysis_of
from openmm_tss.runs.result import Result, combine
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.store.reader import StoredCalculation, StoredRun
from openmm_tss.store.writer import RunWriter
from openmm_tss.wording import with_unit

logger = logging.getLogger(__name__)


def analyze(protocol: JobProtocol, stored: StoredRun, compare: bool = False) -> Result:
    analysis, records, parts = analysis_of(protocol), stored.manifest.calculations, []
    for calculation, record in zip(stored.calculations, records, strict=True):
        part = analysis.examine(protocol, calculation, compare)
        parts.append(part.failed(record.failure) if record.failure else part)
    local = sum(
        _local_share(each) * part.simulated_ns for each, part in zip(stored.calculations, parts, strict=True)
    )
    if analysis.conclude:
        parts = analysis.conclude(protocol, stored.calculations, parts)
    platform = next((record.platform for record in reversed(records) if record.platform), None)
    assert protocol.seed is not None
    result = combine(protocol.job, parts, all(record.finished for record in records), platform, protocol.seed)
    return replace(result, local_ns=round(local, 9))


def _local_share(stored: StoredCalculation) -> float:
    """Of the first replica's steps since local ones could begin. OpenMM's platforms make none."""
    state = part_of(stored.checkpoint or {}, "replica0")
    if not state.get("local_steps", 0):
        return 0.0
    return float(state["local_steps"] / (state["steps"] - stored.record.facts["local"]["first_step"]))


def publish_result(protocol: JobProtocol, writer: RunWriter) -> Result:
    result = analyze(protocol, StoredRun(writer.directory))
    writer.publish("result.json", f"{result.to_json()}\n".encode())
    for name, make in analysis_of(protocol).files.items():
        if (content := make(result)) is not None:
            writer.publish(name, content)
    for finding in result.results:
        logger.debug("%s: %s.", finding.name, with_unit(finding.value, finding.error, finding.unit))
    return result


def export(
    protocol: JobProtocol, stored: StoredRun, name: str, directory: Path, state: str | None = None
) -> Path:
    """Returns the main file that was written."""
    analysis = analysis_of(protocol)
    exporters = dict(analysis.exports)
    if export_frames := analysis.export_frames:
        # A calculation that only equilibrates has no share of the time, and no frames.
        exporters["xtc"] = lambda protocol, calculations, directory: export_each(
            [each for each in calculations if each.record.facts.get("time_share") != 0],
            directory,
            lambda each, folder: export_frames(protocol, each, folder, state),
        )
    elif state is not None:
        raise InputError(f"--state: a {protocol.job} run has no rungs or windows to choose from.")
    if state is not None and name != "xtc":
        raise InputError("--state: it chooses frames, and goes with --format xtc.")
    if name not in exporters:
        raise InputError(
            f"{stored.directory}: a {protocol.job} run cannot be exported as {name!r}. "
            f"Its formats are: {', '.join(exporters) or 'none'}."
        )
    with new_directory(directory):
        return exporters[name](protocol, stored.calculations, directory)


def folder_name(name: str, state: str | None) -> str:
    return name if state is None else f"{name}-{_file_name(state)}"


def export_each(
    stored: list[StoredCalculation], directory: Path, write: Callable[[StoredCalculation, Path], Path]
) -> Path:
    """With several calculations each gets a folder, and one that is refused does not stop the others."""
    if len(stored) == 1:
        return write(stored[0], directory)
    refusals = []
    for index, calculation in enumerate(stored):
        try:
            write(calculation, directory / f"{index:03d}-{_file_name(calculation.record.name)}")
        except InputError as refusal:
            refusals.append(refusal)
    if len(refusals) == len(stored):
        raise refusals[0]
    for each in refusals:
        logger.warning("%s", each)
    return directory


def _file_name(text: str) -> str:
    return re.sub(r"[^\w.-]+", "_", text)[:50]


@contextmanager
def new_directory(directory: Path) -> Iterator[None]:
    """An empty directory to write into, which is removed again if it stays empty."""
    try:
        if directory.exists() and any(directory.iterdir()):
            raise InputError(f"{directory}: the directory is not empty. Choose another with -o.")
        directory.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"{directory}: cannot be written: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            directory.rmdir()


class NoPymbarError(InputError):
    """pymbar has no counterpart of this job."""


def load_pymbar() -> ModuleType:
    """Without the banners that it logs on import."""
    logging.getLogger("pymbar").setLevel(logging.ERROR)
    import pymbar

    return pymbar
