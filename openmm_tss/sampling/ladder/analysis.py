"""The parts of an answer that every ladder has, and its table by rung."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from openmm_tss.arrays import part_of
from openmm_tss.runs.goals import is_leg, missed_target
from openmm_tss.runs.result import Finding, finite, judge_retries
from openmm_tss.sampling.ladder.sampler import Ladder
from openmm_tss.sampling.ladder.settings import LadderProtocol
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.text import write_table
from openmm_tss.tss import Analysis, Estimate


def totals_of(
    protocol: LadderProtocol,
    stored: StoredCalculation,
    ladder: Ladder,
    doubts: Sequence[str],
    error: float | None,
) -> dict[str, Any]:
    """What a Finding and an Examination have in common. `error` is in kT; any doubt means not converged."""
    schedule, cycles, facts = ladder.schedule, ladder.sampler.cycle, stored.record.facts
    stable, remarks = judge_retries(
        _retries(stored, ladder), cycles * schedule.replicas, "A replica", schedule.dynamics.timestep
    )
    warnings = [*doubts, *facts["warnings"], *remarks]
    if not is_leg(stored):
        warnings += missed_target(protocol, stored, error, ladder.target_error)
    return {
        "name": stored.record.name,
        "converged": stable and not doubts,
        "warnings": warnings,
        "simulated_ns": round(schedule.time_of(cycles) / 1000, 9),
        "steps": cycles * schedule.steps_per_cycle,
        "atoms": facts["atoms"],
    }


def end_to_end(
    protocol: LadderProtocol,
    stored: StoredCalculation,
    ladder: Ladder,
    analysis: Analysis,
    quantity: str,
    unit: str,
    per_kt: float,
    rungs: Sequence[dict[str, Any]],
) -> Finding:
    """The analysis's headline. `rungs` holds the first entries of each rung's row in the table."""
    profile, headline = analysis.profiles[analysis.headline_name], analysis.headline
    table = [
        {
            **entries,
            **scaled(profile.difference(profile.reference, index), per_kt),
            "visits": int(analysis.visits[index]),
            "target_share": finite(analysis.target[index]),
        }
        for index, entries in enumerate(rungs)
    ]
    return Finding(
        quantity=quantity,
        **scaled(headline, per_kt),
        unit=unit,
        estimator=analysis.headline_name,
        estimates={name: scaled(estimate, per_kt) for name, estimate in analysis.estimates.items()},
        diagnostics={
            "replicas": ladder.schedule.replicas,
            "round_trips": analysis.round_trips,
            "burn_in_cycles": analysis.burn_in_cycles,
            "retries": _retries(stored, ladder),
            "rungs": table,
        },
        **totals_of(protocol, stored, ladder, analysis.warnings, headline.error if headline else None),
    )


def scaled(estimate: Estimate | None, scale: float) -> dict[str, Any]:
    if estimate is None:
        return {"value": None, "error": None}
    return {"value": finite(estimate.value * scale), "error": finite(estimate.error * scale)}


def _retries(stored: StoredCalculation, ladder: Ladder) -> int:
    checkpoint, replicas = stored.checkpoint or {}, range(ladder.schedule.replicas)
    return sum(int(part_of(checkpoint, f"replica{index}").get("retries", 0)) for index in replicas)


def write_rungs(findings: Sequence[Finding], directory: Path) -> Path:
    """One row per rung of each finding. A cell is empty where there is no value."""
    unit, keys = findings[0].unit, findings[0].diagnostics["rungs"][0]
    headings = {"value": f"free_energy ({unit})", "error": f"error ({unit})"}
    rows = (
        [finding.name, index, *rung.values()]
        for finding in findings
        for index, rung in enumerate(finding.diagnostics["rungs"])
    )
    return write_table(
        directory / "rungs.csv", ["name", "rung", *(headings.get(key, key) for key in keys)], rows
    )
