"""What a job provides, so that all jobs share one driver and one store.

A job is a folder of four modules. `settings` has its `JobProtocol`, `preparation` a `SETUP`, `analysis` an
`ANALYSIS`, and `display` a `DISPLAY`, which `report.run_page` describes.
"""

import importlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol, cast, runtime_checkable

from openmm_tss.arrays import Snapshot
from openmm_tss.md.platforms import Backend
from openmm_tss.runs.result import Examination, Result
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.store.writer import NewCalculation
from openmm_tss.workers.pool import Pool

# Given the protocol and the calculations, it writes into an empty directory and returns the main file.
Exporter = Callable[[Any, list[StoredCalculation], Path], Path]


@dataclass(frozen=True)
class Progress:
    name: str
    stage: str
    simulated: float = 0.0  # Production so far, in ps.
    expected: float | None = None  # Where it will probably stop.
    estimate: str = ""
    cap: float | None = None  # Where it will stop at the latest.


class Calculation(Protocol):
    """One answer being computed. Its course depends on its last checkpoint alone, never on the clock."""

    def is_finished(self, stored: StoredCalculation) -> bool:
        """`stored` holds what has been committed so far."""

    def start(self, pool: Pool, backend: Backend) -> Backend:
        """Put its actors on the workers. Returns the backend they use."""

    def advance(self, pool: Pool) -> None:
        """Do a second or so of work."""

    def checkpoint(self, pool: Pool) -> tuple[Snapshot, Snapshot | None]:
        """Its whole state, and the columns of the samples made since the last call."""

    def progress(self) -> Progress: ...

    def seconds(self, pool: Pool) -> dict[str, float]:
        """Wall time by activity since the last call."""


@runtime_checkable
class Recording(Protocol):
    """A `Calculation` that keeps frames."""

    def new_frames(self) -> Snapshot | None:
        """Those since the last call."""


class Rounds(Protocol):
    """Deals out the time of calculations that share a goal. It goes by the store, never by the clock."""

    def allot(self, stored: list[StoredCalculation]) -> list[int] | None:
        """The `allotted` of each of those calculations for the next round, or None if the run is over."""


@dataclass(frozen=True)
class Extension:
    """What a resume adds to a run."""

    calculations: list[NewCalculation]
    facts: dict[str, Any]
    """They replace those of the first calculation."""
    growth: float = 1.0
    """The factor by which the work has grown."""


@dataclass(frozen=True)
class JobSetup:
    """Here and in `JobAnalysis`, each function first takes a protocol of the job's own class."""

    prepare: Callable[[Any], list[NewCalculation]]
    """Read and check every input. Nothing is simulated or written."""
    open_calculation: Callable[[Any, StoredCalculation], Calculation]
    plan: Callable[[list[NewCalculation]], dict[str, Any]] = lambda calculations: {}
    """The job's own keys in the plan of a dry run."""
    rounds: Callable[[Any], Rounds] | None = None
    extend: Callable[[Any, list[StoredCalculation], list[Path], bool], Extension] | None = None
    """With more input files. The last argument says whether to read the experimental values again."""


@dataclass(frozen=True)
class JobAnalysis:
    examine: Callable[[Any, StoredCalculation, bool], Examination]
    """If the last argument is true, pymbar's answer is included."""
    exports: Mapping[str, Exporter]
    """By the name of the format."""
    export_frames: Callable[[Any, StoredCalculation, Path, str | None], Path] | None = None
    """As XTC, of one state if that is named."""
    conclude: Callable[[Any, list[StoredCalculation], list[Examination]], list[Examination]] | None = None
    """The answers, where the calculations are the legs of a thermodynamic cycle and mean nothing alone."""
    files: dict[str, Callable[[Result], bytes | None]] = field(default_factory=dict)
    """By name, what is written beside `result.json`. The content is None while there is nothing to show."""


def setup_of(protocol: JobProtocol) -> JobSetup:
    return cast(JobSetup, job_module(type(protocol), "preparation").SETUP)


def analysis_of(protocol: JobProtocol) -> JobAnalysis:
    return cast(JobAnalysis, job_module(type(protocol), "analysis").ANALYSIS)


def job_module(kind: type[JobProtocol], name: str) -> ModuleType:
    """From beside the job's settings, on demand, so that a bad protocol is refused before OpenMM loads."""
    return importlib.import_module(f"..{name}", kind.__module__)


class Stopwatch:
    """It runs inside `with` blocks."""

    def __init__(self) -> None:
        self._seconds = 0.0

    def __enter__(self) -> None:
        self._seconds -= time.perf_counter()

    def __exit__(self, *exception: object) -> None:
        self._seconds += time.perf_counter()

    def lap(self) -> float:
        """The time since the last call."""
        seconds, self._seconds = self._seconds, 0.0
        return seconds
