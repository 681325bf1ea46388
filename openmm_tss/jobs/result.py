"""What a run found. `Result.to_json` is the content of `result.json` and of `--json`."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any


@dataclass(frozen=True)
class Finding:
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


@dataclass(frozen=True)
class Result:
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

    def to_json(self, **extra: Any) -> str:
        return json.dumps({**asdict(self), **extra}, indent=1, allow_nan=False)


def combine(job: str, findings: Sequence[Finding], finished: bool, platform: str | None, seed: int) -> Result:
    return Result(
        job=job,
        finished=finished,
        converged=all(finding.converged for finding in findings),
        warnings=[
            f"{finding.name}: {warning}" if len(findings) > 1 else warning
            for finding in findings
            for warning in finding.warnings
        ],
        results=list(findings),
        simulated_ns=round(sum(finding.simulated_ns for finding in findings), 9),
        steps=sum(finding.steps for finding in findings),
        atoms=max(finding.atoms for finding in findings),
        platform=platform,
        seed=seed,
    )
