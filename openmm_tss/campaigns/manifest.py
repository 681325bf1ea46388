"""A campaign's directory: this manifest, and an ordinary run for each entry.

The runs are the truth. The manifest says which belongs to which entry, and keeps a summary of each.
"""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from openmm_tss.runs.result import Finding
from openmm_tss.store.durable import write_durably
from openmm_tss.store.manifest import encode_manifest, read_checked

FORMAT = 2
CAMPAIGN = "campaign.json"


class _Record(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Summary(_Record):
    commit: int
    """Of the run's own manifest, when this was made."""
    goal: dict[str, Any]
    calculations: int
    useful_workers: int
    tiny: bool
    """Whether every System is too small for a GPU to help."""
    finished: bool
    failure: str | None
    converged: bool
    excess: float | None
    """The largest error over the target, or with no target in its own unit."""
    warnings: list[str]
    findings: list[Finding]
    simulated_ns: float
    steps: int
    atoms: int
    platform: str | None


class Entry(_Record):
    name: str
    source: str
    settings: dict[str, Any]
    goal: dict[str, Any] = {}
    """Its `time` and `target_error`, with the job's defaults."""
    digest: str | None = None
    """Of all that makes it this calculation and not another. None if its file could not be read."""
    number: Annotated[int, Field(ge=1)]
    failure: str | None = None
    summary: Summary | None = None

    @property
    def has_work(self) -> bool:
        done = self.summary is not None and self.summary.finished and self.summary.goal == self.goal
        return not done and not self.failure

    @property
    def run(self) -> str:
        """A number, since names are the user's text and never paths."""
        return f"runs/{self.number:04d}"


class Campaign(_Record):
    format: int = FORMAT
    protocol: dict[str, Any]
    """As it was written, with the seed filled in."""
    base: str
    """Where its relative paths start."""
    entries: list[Entry] = []
    experimental: dict[str, float] = {}
    wall_seconds: float = 0.0


def is_campaign(directory: Path) -> bool:
    try:
        return (directory / CAMPAIGN).exists()
    except OSError:
        return False


def read_campaign(directory: Path) -> Campaign:
    return read_checked(directory / CAMPAIGN, Campaign, FORMAT)


def write_campaign(directory: Path, campaign: Campaign) -> None:
    write_durably(directory / CAMPAIGN, encode_manifest(campaign))
