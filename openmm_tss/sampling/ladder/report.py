"""The plots, tables and methods of every job whose replicas move along a ladder."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from openmm_tss.plots import ladder as plots
from openmm_tss.report.answers import estimate_cell, is_reference, records_table
from openmm_tss.report.methods import Citations, dynamics_sentence, listed
from openmm_tss.report.page import Number, Plot, Section, Table
from openmm_tss.report.sampling_plots import SHARES, Point, histograms_plot, history_plots, settling_plots
from openmm_tss.runs.job import analysis_of, setup_of
from openmm_tss.runs.result import Examination, Result
from openmm_tss.sampling.ladder.calculation import LadderCalculation
from openmm_tss.sampling.ladder.mixing import Mixing
from openmm_tss.sampling.ladder.motions.report import motion_plots, motion_sentences
from openmm_tss.sampling.ladder.sampler import Earlier, Ladder
from openmm_tss.sampling.ladder.settings import LadderProtocol
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss.verdict import SPARE_ROUND_TRIPS
from openmm_tss.wording import with_error

_MOST_SHOWN = 4


def ladder_of(protocol: LadderProtocol, stored: StoredCalculation) -> Ladder:
    return cast(LadderCalculation, setup_of(protocol).open_calculation(protocol, stored)).ladder


def mixing_of(protocol: LadderProtocol, stored: StoredCalculation, result: Result) -> Mixing:
    burn_in = _diagnostic("burn_in_cycles", stored.record.name, result)
    return Mixing(ladder_of(protocol, stored), stored, burn_in)


def ladder_sections(
    protocol: LadderProtocol, stored: list[StoredCalculation], result: Result
) -> list[Section]:
    """Of many calculations only a few are drawn: the doubtful ones, or the first if they are legs."""
    trusted = {finding.name for finding in result.results if finding.converged}
    if analysis_of(protocol).conclude:
        shown = stored[:_MOST_SHOWN]
    else:
        shown = sorted(stored, key=lambda each: (not each.record.samples, each.record.name in trusted))[
            :_MOST_SHOWN
        ]
    mixings = [mixing_of(protocol, each, result) for each in shown if each.record.samples]
    overview = Section("The estimate", _history(protocol, shown, mixings, result), _tables(result))
    if len(shown) < len(stored):
        overview.remark = f"The plots are of {len(shown)} of the {len(stored)} calculations."
    sections = [sampling_section(each, result, len(stored) > 1) for each in mixings]
    if len(stored) == 1 and sections:
        sections[0].plots[:0], sections[0].tables[:0] = overview.plots, overview.tables
        return sections
    return [overview, *sections]


def _history(
    protocol: LadderProtocol, shown: list[StoredCalculation], mixings: list[Mixing], result: Result
) -> list[Plot]:
    earlier = [part for share in SHARES for part in _examined(protocol, shown, mixings, share)]
    is_thinned = any(each.stride > 1 for each in mixings)
    if result.pmf:
        times = [*(part.simulated_ns for part in earlier), result.simulated_ns]
        return settling_plots(times, [*(part.tables["pmf"] for part in earlier), result.pmf], is_thinned)
    findings = [finding for part in earlier for finding in part.findings if not is_reference(finding)]
    drawn = {(finding.name, finding.quantity) for finding in findings}
    findings += [finding for finding in result.results if (finding.name, finding.quantity) in drawn]
    are_names_distinct = len({name for name, _ in drawn}) == len(drawn)
    series: dict[str, list[Point]] = {}
    for each in findings:
        label = each.name if are_names_distinct else each.quantity
        series.setdefault(label, []).append((each.simulated_ns, each.value, each.error))
    return history_plots(series, result.results[0].unit, is_thinned)


def _examined(
    protocol: LadderProtocol, shown: list[StoredCalculation], mixings: list[Mixing], share: float
) -> list[Examination]:
    analysis = analysis_of(protocol)
    earlier = {
        each.stored: Earlier(each.stored, each.columns, each.ladder.sampler.cycle, share) for each in mixings
    }
    views = [earlier.get(each, each) for each in shown]
    parts = [analysis.examine(protocol, view, False) for view in views]
    return analysis.conclude(protocol, views, parts) if analysis.conclude else parts


def sampling_section(mixing: Mixing, result: Result, is_named: bool) -> Section:
    sampler, name = mixing.ladder.sampler, mixing.stored.record.name
    names, replicas = [end["name"] for end in mixing.ends], len(mixing.rungs)
    edges, span = max(len(names), 1), np.array([mixing.burn_in, mixing.rungs.shape[1]]) * mixing.ns_per_move
    trips = min(map(len, mixing.passages)) / 2
    across = "between the hub and each end state; the fewest is" if names else "from end to end and back:"
    drawn = [
        Plot(
            "traces",
            "Rung traces",
            "Each replica should cross the whole range again and again."
            + f" {plots.MOST_TRACES} of {replicas} are shown." * (replicas > plots.MOST_TRACES),
            plots.traces_figure(mixing.rungs, mixing.ns_per_move, span[0], edges),
        ),
        Plot(
            "visits",
            "Visits against target",
            "Where the time after the burn-in went, and where the sampler meant it to go.",
            plots.visits_figure(mixing.visits, sampler.target, edges),
        ),
        Plot(
            "round-trips",
            "Round trips",
            f"Counted after the burn-in, over all replicas, {across} {trips:g}. "
            "A long level stretch means that they were trapped.",
            plots.round_trips_figure(mixing.passages, names, span, SPARE_ROUND_TRIPS + replicas),
        ),
        Plot(
            "overlap",
            "Overlap",
            "The chance that a sample of one rung passes for its neighbour's: 0.5 for identical rungs. "
            "A dip toward zero needs more rungs.",
            plots.overlap_figure(mixing.overlaps(), edges),
        ),
    ]
    if names:
        drawn.insert(0, _star(mixing, names, result))
    drawn += motion_plots(mixing)
    if result.pmf:
        rungs, values = mixing.columns["rung"], mixing.columns["value"]
        drawn.append(histograms_plot([values[rungs == rung, None] for rung in np.unique(rungs)], result.pmf))
    section = Section(f"Sampling: {name}" if is_named else "Sampling", drawn)
    if table := _diagnostic("rungs", name, result):
        unit, rows = result.results[0].unit, [{"rung": number, **row} for number, row in enumerate(table)]
        values, errors = np.array([(row["value"], row["error"]) for row in table], float).T
        caption = "With two standard errors either side." + " Dummy atoms add to these values." * bool(names)
        if np.isfinite(values + errors).sum() > 1:
            figure = plots.profile_figure(values, errors, unit, edges)
            section.plots.append(Plot("profile", "Free energy by rung", caption, figure))
        section.tables.append(records_table(f"Every rung (free energies in {unit})", rows))
    return section


def _star(mixing: Mixing, names: list[str], result: Result) -> Plot:
    found = {each.name: with_error(each.value, each.error) for each in result.results}
    values = ["reference", *(found.get(name, "") for name in names[1:])]
    ratios = mixing.visits / (max(int(mixing.visits.sum()), 1) * mixing.ladder.sampler.target)
    caption = (
        "Each spoke is a line of rungs from the shared hub to one end state. Red rungs got too little time. "
        f"The values, in {result.results[0].unit}, are those of the whole cycle."
    )
    return Plot("star", "The star", caption, plots.star_figure(names, values, ratios))


def _diagnostic(key: str, name: str, result: Result) -> Any:
    """Of the calculation with that name, which may be a leg."""
    for finding in result.results:
        own = finding.diagnostics if finding.name == name and "legs" not in finding.diagnostics else {}
        if found := finding.diagnostics.get("legs", {}).get(name, own).get(key):
            return found
    return None


def _tables(result: Result) -> list[Table]:
    findings = [finding for finding in result.results if not is_reference(finding)]
    if not findings:
        return []
    unit, estimators = findings[0].unit, list(findings[0].estimates)
    tables = [
        Table(
            f"The terms of the cycle for {each.name}",
            ["term", "value ± standard error"],
            [
                [term["name"], estimate_cell(term["value"], term["error"], unit)]
                for term in each.diagnostics["cycle"]
            ],
            folded=len(findings) > 1,
        )
        for each in findings
        if each.diagnostics.get("cycle")
    ]
    tables += pairs_table(result)
    rows: list[list[str | Number]] = [
        [each.name, *(estimate_cell(**each.estimates[key], unit=unit) for key in estimators)]
        for each in findings
    ]
    headings = [
        key.upper() + (" (quoted)" if key == findings[0].estimator else " (on the fly)") for key in estimators
    ]
    return [*tables, Table("Each estimator", ["name", *headings], rows, folded=True)]


def pairs_table(result: Result) -> list[Table]:
    """If there is more than one."""
    rows: list[list[str | Number]] = [
        [each["first"], each["second"], estimate_cell(each["value"], each["error"], result.results[0].unit)]
        for each in result.pairs or ()
    ]
    return [Table("Every pair", ["first", "second", "second minus first"], rows, folded=True)] * (
        len(rows) > 1
    )


def ladder_dynamics(
    protocol: LadderProtocol, described: list[StoredCalculation], temperature: str | None = None
) -> str:
    pressures = [ladder_of(protocol, each).schedule.dynamics.pressure for each in described]
    return dynamics_sentence(protocol, pressures, temperature=temperature)


def soft_core_sentence(form: str, softness: float | None, cite: Citations) -> str:
    core = f"Beutler's soft core {cite('beutler')}" if form == "beutler" else f"a {form} soft core"
    return f"Lennard-Jones interactions were switched with {core} of softness {softness}."


def sampler_sentences(
    protocol: LadderProtocol, described: list[StoredCalculation], rungs: str, cite: Citations
) -> Iterator[str]:
    """`rungs` says what they are, and follows their number."""
    tss = protocol.tss
    counts = listed((ladder_of(protocol, each).sampler.graph.n_rungs for each in described), "or")
    if protocol.sampler == "sams":
        sampler = f"self-adjusted mixture sampling {cite('sams')} ({protocol.sams.jump} jumps, "
        sampler += f"{protocol.sams.update} updates)"
    else:
        sampler = f"Times Square sampling {cite('tss')} (visit control {tss.visit_control:g}, "
        sampler += f"{tss.target_density} target density)"
    yield (
        f"The run's {tss.replicas} replica{'s' * (tss.replicas != 1)} moved over {counts} {rungs} "
        f"by {sampler}, with a move every {tss.move_interval} and a window size of {tss.window_size}."
    )
    yield from motion_sentences([each.record.facts for each in described])
    share = f"{tss.forget_fraction:.0%}"
    start = f"A measured burn-in of at most {share}" if tss.measure_burn_in else f"About the first {share}"
    yield (
        f"{start} of the run was left out. Free energies are from MBAR "
        f"{cite('mbar')} on the windows, with standard errors that allow for correlation in time."
    )
