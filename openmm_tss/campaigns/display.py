"""A campaign's plan and its results, in the terminal and in the report."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import yaml

from openmm_tss.campaigns.manifest import Campaign, read_campaign
from openmm_tss.campaigns.result import CampaignResult
from openmm_tss.jobs.catalog import PROTOCOLS, stored_protocol
from openmm_tss.plots.parity import parity_figure
from openmm_tss.report.answers import estimate_cell
from openmm_tss.report.methods import methods_of
from openmm_tss.report.page import Headline, Methods, Number, Page, Plot, Section, Table
from openmm_tss.report.run_page import display_of, facts_of, verdict_on
from openmm_tss.runs.planning import Forecast
from openmm_tss.store.reader import StoredRun
from openmm_tss.wording import duration, print_warnings, printable, with_unit

_WIDEST_NAME, _MOST_WARNINGS = 40, 12


def summarize(result: CampaignResult, detailed: bool) -> None:
    findings = {finding.name: finding for finding in result.results}
    width = min(
        _WIDEST_NAME, max(len(name) for entry in result.entries for name in (entry.name, *entry.results))
    )
    if len(quantities := {finding.quantity for finding in result.results}) == 1:
        print(printable(quantities.pop()))
    for entry in result.entries:
        for name in entry.results or [entry.name]:
            cells = [f"{printable(name):{width}}"]
            if entry.results:
                finding = findings[name]
                value = with_unit(finding.value, finding.error, finding.unit)
                cells.append(f"{value:>{17 + len(finding.unit)}}")
            elif entry.run and not entry.failure:
                cells.append(f"see {entry.run}")
            if name in result.experimental:
                cells.append(f"experiment {result.experimental[name]:6.2f}")
            cells += [f"{entry.simulated_ns:.3g} ns"] * bool(entry.simulated_ns)
            cells += [entry.state.replace("failed", "FAILED")] * (entry.state != "finished")
            cells += ["not converged"] * (entry.state in ("finished", "unfinished") and not entry.converged)
            print("  " + "  ".join(cells))
    if agreement := result.agreement:
        print(f"Against experiment, over {len(agreement.points)} result(s), with 95% intervals:")
        for label, statistic in agreement.labelled():
            print(f"  {label} {statistic}")
    shown = result.warnings if detailed else result.warnings[:_MOST_WARNINGS]
    print_warnings(shown)
    if len(shown) < len(result.warnings):
        print(f"  {len(result.warnings) - len(shown)} more warnings are in results.csv.")
    states = ", ".join(
        f"{count} {state}" for state, count in Counter(e.state for e in result.entries).items()
    )
    converged = sum(entry.converged for entry in result.entries)
    print(f"{len(result.entries)} entries: {states}; {converged} converged; {result.simulated_ns:.4g} ns.")


def print_plan(campaign: Campaign, notes: list[str], estimate: Forecast | None) -> None:
    width = min(_WIDEST_NAME, max(len(entry.name) for entry in campaign.entries))
    for entry in campaign.entries:
        time, target = entry.goal.get("time"), entry.goal.get("target_error")
        goal = f"to {target}, within {time}" if target else time
        outcome = f"FAILS: {entry.failure}" if entry.failure else f"{goal}  {entry.source}"
        print(printable(f"  {entry.name:{width}}  {outcome}"))
    for note in notes:
        print(printable(note))
    good, budget = (
        sum(not entry.failure for entry in campaign.entries),
        campaign.protocol["campaign"]["budget"],
    )
    within = f", within a budget of {budget}" if budget else ""
    print(f"{good} of {len(campaign.entries)} entries would run as {campaign.protocol['job']}{within}.")
    if estimate is None:
        print("No entry came to production in a brief trial, so there is no estimate of the time.")
        return
    print(
        f"{printable(estimate.measured)} ({estimate.atoms:,} atoms) ran here at "
        f"{estimate.ns_per_day:,.0f} ns/day on {estimate.backend}. "
        f"On {estimate.workers} such worker(s), each ns of every calculation takes "
        f"{duration(estimate.seconds_per_ns)}, and the campaign "
        f"{'at most' if estimate.at_most else 'about'} "
        f"{duration(estimate.seconds)}. Nothing was written."
    )


def campaign_page(directory: Path, result: CampaignResult) -> Page:
    campaign, count = read_campaign(directory), len(result.entries)
    converged = sum(entry.converged for entry in result.entries)
    failed = f"{len(result.failures)} failed" if result.failures else "none failed"
    headlines = [Headline("Entries", f"{converged:,} of {count:,} converged", failed, False)]
    sections = []
    if agreement := result.agreement:
        rmse, points = agreement.rmse, agreement.points
        interval = "" if rmse.low is None else f"; 95% interval {rmse.low:.2f} to {rmse.high:.2f}"
        value, doubtful = f"{rmse.value:.2f} {agreement.unit}", not all(point.converged for point in points)
        headlines.append(
            Headline("RMSE against experiment", value, f"over {len(points):,} results{interval}", doubtful)
        )
        caption = "Bars are one standard error. Brackets are 95% intervals from resampling the molecules."
        lines = [f"{label} {statistic}" for label, statistic in agreement.labelled()]
        plot = Plot("parity", "Parity", caption, parity_figure(points, agreement.unit, lines))
        sections.append(Section("Against experiment", [plot]))
    goal = next((entry.goal for entry in campaign.entries if entry.goal), {})
    is_short = result.budget_spent and any(
        entry.state in ("waiting", "unfinished") for entry in result.entries
    )
    verdict = verdict_on(
        directory,
        result,
        bool(result.failures),
        goal.get("time"),
        goal.get("target_error"),
        result.budget if is_short else None,
    )
    remark = "Click a heading to sort. For one entry's plots, give its run to 'openmm-tss report'."
    return Page(
        kind=f"Campaign: {display_of(PROTOCOLS[result.entry_job]).title}",
        subject=directory.resolve().name,
        headlines=headlines,
        verdict=verdict,
        warnings=result.warnings,
        facts=facts_of(result, result.wall_seconds),
        sections=[Section("Results", tables=[_table(result)], remark=remark), *sections],
        methods=_methods(directory, campaign, result),
    )


def _table(result: CampaignResult) -> Table:
    findings, measured = {finding.name: finding for finding in result.results}, result.experimental

    def rows() -> Iterator[list[str | Number]]:
        for entry in result.entries:
            for name in entry.results or [entry.name]:
                found = findings[name] if entry.results else None
                value, error, unit = (found.value, found.error, found.unit) if found else (None, None, "")
                gap = value - measured[name] if value is not None and name in measured else None
                outcome = "converged" if (found or entry).converged else "NOT converged"
                yield [
                    name,
                    estimate_cell(value, error, unit) if found else Number("", None),
                    *[Number.of(measured.get(name), ".2f"), Number.of(gap, "+.2f")] * bool(measured),
                    outcome if entry.state == "finished" else entry.state,
                    Number.of(entry.simulated_ns),
                    entry.run or "",
                ]

    quantities = {finding.quantity for finding in result.results}
    headings = [
        "name",
        "value ± standard error",
        *["experiment", "deviation"] * bool(measured),
        "state",
        "ns",
        "run",
    ]
    return Table(quantities.pop() if len(quantities) == 1 else "", headings, list(rows()))


def _methods(directory: Path, campaign: Campaign, result: CampaignResult) -> Methods:
    settings = yaml.safe_dump(campaign.protocol, sort_keys=False, allow_unicode=True)
    example = next((entry for entry in result.entries if entry.run and not entry.failure), None)
    if example is None:
        return Methods("No entry has run yet.", [], protocol=settings)
    protocol = stored_protocol(stored := StoredRun(directory / str(example.run)))
    methods = methods_of(protocol, stored, display_of(type(protocol)).methods)
    paragraph = f"Each entry was a separate run, with its own record. That of {example.name} follows. "
    return Methods(paragraph + methods.paragraph, methods.references, methods.notes, settings)
