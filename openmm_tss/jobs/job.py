"""What a kind of job provides, so that all kinds share one driver and one store."""

from dataclasses import dataclass
from typing import Any, Protocol

from openmm_tss.arrays import Snapshot
from openmm_tss.jobs.result import Finding
from openmm_tss.md.platforms import Backend
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.store.writer import NewCalculation
from openmm_tss.workers.pool import Pool


@dataclass(frozen=True)
class Progress:
    name: str
    stage: str
    simulated: float = 0.0  # Production so far, in ps.
    expected: float | None = None  # Where it will probably stop.
    estimate: str = ""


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


class Job(Protocol):
    """A module with these functions. `protocol` is of the job's own class."""

    def resolve(self, protocol: Any, workers: int) -> Any:
        """Fill in every choice that was left open."""

    def useful_workers(self, protocol: Any) -> int: ...

    def prepare(self, protocol: Any) -> list[NewCalculation]:
        """Read and check every input. Nothing is simulated or written."""

    def open_calculation(self, protocol: Any, stored: StoredCalculation) -> Calculation: ...

    def examine(self, protocol: Any, stored: StoredCalculation) -> Finding: ...
