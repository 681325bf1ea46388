"""What a campaign found. `CampaignResult.to_json` is the content of its `result.json` and of `--json`."""

from dataclasses import dataclass, field
from typing import Literal

from openmm_tss.runs.result import Result
from openmm_tss.tables.agreement import Agreement

State = Literal["waiting", "unfinished", "finished", "failed"]


@dataclass(frozen=True)
class EntryResult:
    """One molecule, or one row of the table. Its findings are in `CampaignResult.results`."""

    name: str
    source: str
    """Where it was listed: a file, a record of one or a line of a table."""
    run: str | None
    """Its ordinary run directory, relative to the campaign's. None until it has been prepared."""
    state: State
    failure: str | None
    converged: bool
    simulated_ns: float
    results: list[str]
    """The names of its findings."""


@dataclass(frozen=True, kw_only=True, repr=False)
class CampaignResult(Result):
    """Its `job` is "campaign". Findings are named after their entries, and have no `diagnostics`."""

    entry_job: str
    entries: list[EntryResult]
    failures: list[dict[str, str]]
    """The `name` and `cause` of each entry that failed."""
    budget: str | None
    budget_spent: bool
    wall_seconds: float
    experimental: dict[str, float] = field(default_factory=dict)
    """In kcal/mol, by the name of the finding."""
    agreement: Agreement | None = None
