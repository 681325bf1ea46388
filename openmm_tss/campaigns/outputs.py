"""From a campaign's manifest to its result, its table and its plot."""

import csv
import io
import math
from dataclasses import replace
from pathlib import Path

from openmm_tss.campaigns.manifest import Campaign, Entry
from openmm_tss.campaigns.planning import frame_in
from openmm_tss.campaigns.result import CampaignResult, EntryResult, State
from openmm_tss.campaigns.settings import is_wall_time
from openmm_tss.runs.result import Finding
from openmm_tss.settings.units import Quantity
from openmm_tss.store.durable import write_durably
from openmm_tss.tables.agreement import Point, agreement_of
from openmm_tss.tables.experiments import UNIT
from openmm_tss.text import as_text

TABLE, PLOT = "results.csv", "parity.png"
_ROUNDING = 1e-6


def budget_left(campaign: Campaign, budget: Quantity | None) -> tuple[float, float]:
    """In simulated ps and in wall seconds. One or both are infinite."""
    if budget is None:
        return math.inf, math.inf
    if is_wall_time(budget):
        return math.inf, budget.value - campaign.wall_seconds
    spent = 1000 * sum(entry.summary.simulated_ns for entry in campaign.entries if entry.summary)
    return (left if (left := budget.value - spent) > _ROUNDING else 0.0), math.inf


def result_of(campaign: Campaign) -> CampaignResult:
    frame = frame_in(campaign)
    assert frame.seed is not None
    budget, summaries = frame.campaign.budget, [entry.summary for entry in campaign.entries if entry.summary]
    found = [_findings(entry) for entry in campaign.entries]
    entries = [_outcome(*pair) for pair in zip(campaign.entries, found, strict=True)]
    findings = [finding for each in found for finding in each]
    open_ones = sum(entry.state in ("waiting", "unfinished") for entry in entries)
    spent = min(budget_left(campaign, budget)) <= 0
    failures = [{"name": entry.name, "cause": entry.failure} for entry in entries if entry.failure]
    warnings = [f"{failure['name']}: It failed. {failure['cause']}" for failure in failures]
    if spent and open_ones:
        warnings.append(f"The budget of {budget} ended with {open_ones} of the entries short of their goal.")
    experimental = _matched(campaign.experimental, findings)
    points = [
        Point(each.name, experimental[each.name], each.value, each.error, each.converged)
        for each in findings
        if each.name in experimental and each.value is not None
    ]
    agreement = agreement_of(points, frame.seed) if points else None
    if campaign.experimental and findings and not experimental:
        warnings.append(f"No experimental value has the name of a result in {UNIT}.")
    if doubtful := sum(not point.converged for point in points):
        warnings.append(f"The comparison with experiment includes {doubtful} unconverged result(s).")
    for entry in campaign.entries:
        if entry.summary and entry.summary.steps and not entry.failure:
            warnings += [f"{entry.name}: {warning}" for warning in entry.summary.warnings]
    return CampaignResult(
        job="campaign",
        entry_job=frame.job,
        finished=spent or not open_ones,
        converged=all(entry.converged for entry in entries),
        warnings=warnings,
        results=findings,
        simulated_ns=round(sum(summary.simulated_ns for summary in summaries), 9),
        steps=sum(summary.steps for summary in summaries),
        atoms=max((summary.atoms for summary in summaries), default=0),
        platform=next((summary.platform for summary in summaries if summary.platform), None),
        seed=frame.seed,
        entries=entries,
        failures=failures,
        budget=budget.text if budget else None,
        budget_spent=spent,
        wall_seconds=round(campaign.wall_seconds, 1),
        experimental=experimental,
        agreement=agreement,
    )


def publish(directory: Path, campaign: Campaign) -> CampaignResult:
    result = result_of(campaign)
    write_durably(directory / "result.json", f"{result.to_json()}\n".encode())
    write_durably(directory / TABLE, table_of(result))
    if (plot := plot_of(result)) is not None:
        write_durably(directory / PLOT, plot)
    else:
        (directory / PLOT).unlink(missing_ok=True)
    return result


def plot_of(result: CampaignResult) -> bytes | None:
    if (agreement := result.agreement) is None:
        return None
    from openmm_tss.plots.parity import parity_png

    lines = [f"{label} {statistic}" for label, statistic in agreement.labelled()]
    return parity_png(agreement.points, agreement.unit, lines)


def table_of(result: CampaignResult) -> bytes:
    """A row for each finding, and one for each entry that has none."""
    text, findings = io.StringIO(), {finding.name: finding for finding in result.results}
    measured = [f"experimental ({UNIT})"] * bool(result.experimental)
    headings = ["name", "value", "error", "unit", *measured, "converged", "state", "simulated_ns"]
    writer = csv.DictWriter(text, [*headings, "quantity", "remarks", "source", "run"])
    writer.writeheader()
    for entry in result.entries:
        for name in entry.results or [entry.name]:
            row: dict[str, object] = {
                key: getattr(entry, key) for key in ("state", "simulated_ns", "source", "run")
            }
            row |= {"name": name, "converged": entry.converged, "remarks": entry.failure}
            if entry.results:
                finding = findings[name]
                row |= {
                    key: getattr(finding, key) for key in ("value", "error", "unit", "quantity", "converged")
                }
                row |= {"remarks": " ".join(finding.warnings)}
                row |= dict.fromkeys(measured, result.experimental.get(name))
            writer.writerow({key: as_text(cell) for key, cell in row.items()})
    return text.getvalue().encode(errors="replace")


def _findings(entry: Entry) -> list[Finding]:
    if entry.summary is None or entry.failure:
        return []
    findings = entry.summary.findings
    if len(findings) == 1:
        return [replace(findings[0], name=entry.name)]
    # A rate's findings share one name, and differ in their quantity.
    distinct = len({each.name for each in findings}) == len(findings)
    return [
        replace(each, name=f"{entry.name}: {each.name if distinct else each.quantity.partition(' from ')[0]}")
        for each in findings
    ]


def _outcome(entry: Entry, findings: list[Finding]) -> EntryResult:
    summary = entry.summary
    state: State = "unfinished" if summary and summary.steps else "waiting"
    if not entry.has_work:
        state = "failed" if entry.failure else "finished"
    return EntryResult(
        name=entry.name,
        source=entry.source,
        run=entry.run if summary else None,
        state=state,
        failure=entry.failure,
        converged=bool(summary and summary.converged and not entry.failure),
        simulated_ns=summary.simulated_ns if summary else 0.0,
        results=[finding.name for finding in findings],
    )


def _matched(values: dict[str, float], findings: list[Finding]) -> dict[str, float]:
    """By name, in any case unless that is ambiguous, as it is for the SMILES C1CCCCC1 and c1ccccc1."""
    folded: dict[str, list[str]] = {}
    for name in values.keys() - {finding.name for finding in findings}:
        folded.setdefault(name.casefold(), []).append(name)
    matched = {}
    for finding in findings:
        names = [finding.name] if finding.name in values else folded.get(finding.name.casefold(), [])
        if len(names) == 1 and finding.unit == UNIT:
            matched[finding.name] = values[names[0]]
    return matched
