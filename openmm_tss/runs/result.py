"""What a run found. `Result.to_json` is the content of `result.json` and of `--json`."""

import json
import math
import shlex
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from openmm_tss.errors import RunError
from openmm_tss.estimators.display import Display, Displayed
from openmm_tss.wording import printable, with_unit

# Each retry discards a stretch of trajectory, which biases the sample unless it is rare.
_TOLERATED, _TOLERATED_SHARE = 2, 1e-3


@dataclass(frozen=True, repr=False)
class Finding(Displayed):
    """The answer of one calculation. An error is one standard error; what does not exist yet is None."""

    name: str
    quantity: str
    value: float | None
    error: float | None
    unit: str
    estimator: str
    """Which of `estimates` is quoted."""
    estimates: dict[str, dict[str, float | None]]
    converged: bool
    warnings: list[str]
    simulated_ns: float
    steps: int
    atoms: int
    diagnostics: dict[str, Any]

    def _display(self) -> Display:
        answer = f"{printable(self.name)}: {with_unit(self.value, self.error, self.unit)}"
        rows = [(name, with_unit(**each, unit=self.unit)) for name, each in self.estimates.items()]
        notes = [f"{printable(self.quantity)}; ± is one standard error", *_warnings(self.warnings)]
        return Display(f"{answer}, {_verdict(self)}", ("estimator", "estimate"), rows, notes)


@dataclass(frozen=True)
class Examination:
    """All that one calculation has found."""

    name: str
    converged: bool
    warnings: list[str]
    simulated_ns: float
    steps: int
    atoms: int
    findings: list[Finding] = field(default_factory=list)
    tables: dict[str, Any] = field(default_factory=dict)
    """Values for the optional fields of `Result`."""

    @classmethod
    def of(cls, first: Finding, *others: Finding, **tables: Any) -> "Examination":
        totals = (first.simulated_ns, first.steps, first.atoms)
        return cls(first.name, first.converged, first.warnings, *totals, [first, *others], tables)

    def failed(self, cause: str) -> "Examination":
        changes: dict[str, Any] = {"converged": False, "warnings": [f"It failed. {cause}", *self.warnings]}
        return replace(self, findings=[replace(finding, **changes) for finding in self.findings], **changes)


@dataclass(frozen=True, repr=False)
class Result(Displayed):
    job: str
    finished: bool
    """False for a run that was interrupted or is still going."""
    converged: bool
    warnings: list[str]
    results: list[Finding]
    simulated_ns: float
    steps: int
    atoms: int
    platform: str | None
    seed: int
    pmf: dict[str, Any] | None = None
    windows: dict[str, Any] | None = None
    flux: dict[str, Any] | None = None
    comparison: dict[str, Any] | None = None
    pairs: list[dict[str, Any]] | None = None
    network: dict[str, Any] | None = None
    local_ns: float = 0.0
    """The part of `simulated_ns` in which only the atoms near the change moved."""

    def to_json(self, **extra: Any) -> str:
        return json.dumps({**asdict(self), **extra}, indent=1, allow_nan=False)

    def _display(self) -> Display:
        rows = [
            (
                printable(each.name),
                with_unit(each.value, each.error, each.unit),
                "yes" if each.converged else "NO",
                printable(each.quantity),
            )
            for each in self.results
        ]
        notes = []
        if self.pmf:
            names, error = (
                " and ".join(each["name"] for each in self.pmf["variables"]),
                self.pmf["typical_error"],
            )
            detail = "no estimate yet" if error is None else f"typical standard error {error:.2f} kT"
            notes.append(f"PMF along {printable(names)}: {detail}")
        title = f"{self.job}: {_verdict(self)}" + ", unfinished" * (not self.finished)
        headings = ("name", "value ± standard error", "converged", "quantity")
        return Display(title, headings, rows, notes + _warnings(self.warnings))


def _verdict(found: Finding | Result) -> str:
    return f"{'converged' if found.converged else 'NOT CONVERGED'} after {found.simulated_ns:g} ns"


def _warnings(warnings: list[str]) -> list[str]:
    return [f"warning: {printable(warning)}" for warning in warnings]


def combine(
    job: str, parts: Sequence[Examination], finished: bool, platform: str | None, seed: int
) -> Result:
    return Result(
        job=job,
        finished=finished,
        converged=all(part.converged for part in parts),
        warnings=[
            f"{part.name}: {warning}" if len(parts) > 1 else warning
            for part in parts
            for warning in part.warnings
        ],
        results=[finding for part in parts for finding in part.findings],
        simulated_ns=round(sum(part.simulated_ns for part in parts), 9),
        steps=sum(part.steps for part in parts),
        atoms=max(part.atoms for part in parts),
        platform=platform,
        seed=seed,
        **{name: table for part in parts for name, table in part.tables.items()},
    )


def finite(values: Any) -> Any:
    """A number, or an array as nested lists, with None for what is NaN or infinite."""
    values = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(values, list | tuple):
        return [finite(value) for value in values]
    return values if values is not None and math.isfinite(values) else None


def judge_retries(retries: int, stretches: float, subject: str, timestep: float) -> tuple[bool, list[str]]:
    """Whether they were rare enough among so many stretches of dynamics, and what to say."""
    warnings = [f"{subject} blew up and was restarted from its last good state {retries} time(s)."]
    if retries <= max(_TOLERATED, _TOLERATED_SHARE * stretches):
        return True, warnings if retries else []
    halved = f"--set dynamics.timestep={500 * timestep:g}fs"
    return False, [*warnings, f"That is often enough to bias the result: run again with {halved}."]


class IncompleteError(RunError):
    """Some calculations failed. `result` holds the others."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result


def resume_command(directory: Path) -> str:
    return f"openmm-tss resume {shlex.quote(str(directory))}"
