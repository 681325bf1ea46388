"""A rate in the terminal and in the report."""

import copy
from collections.abc import Iterator
from typing import cast

import numpy as np

from openmm_tss.arrays import Snapshot, joined_rows, part_of
from openmm_tss.jobs.rate.settings import RateProtocol
from openmm_tss.plots.flux import flux_figure
from openmm_tss.plots.history import history_figure
from openmm_tss.plots.pmf import variable_labels
from openmm_tss.plots.populations import bins_figure, walkers_figure
from openmm_tss.rare_events import analyze
from openmm_tss.report.methods import Citations, dynamics_sentence, listed
from openmm_tss.report.page import Plot, Section
from openmm_tss.report.run_page import JobDisplay
from openmm_tss.report.sampling_plots import TITLE
from openmm_tss.runs.result import Finding, Result
from openmm_tss.sampling.cv.actor import dynamics_of
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.wording import print_warnings, printable

_METHODS = {"ensemble": "weighted ensemble", "splitting": "multilevel splitting"}
_DETAILS = {
    "selection_variance": "relative variance from selection, by the learnt model",
    "mutation_variance": "relative variance from mutation, by the learnt model",
    "source_gain": "predicted gain from importance sampling of the source",
}
_SHARES = (0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875)
_MOST_SEGMENTS = 200_000


def summarize(result: Result, detailed: bool) -> None:
    time, constant = result.results
    facts, verdict = time.diagnostics, "" if result.converged else "  (NOT CONVERGED)"
    if time.value is None or constant.value is None:
        answer = "no estimate yet" if facts["arrivals"] else "no transition seen"
        print(f"\n{printable(time.name)}: {answer}{verdict}\n  {printable(time.quantity)}")
    else:
        low, high = (f"{end:.3g}" if end else "infinity" for end in facts["interval_95"])
        print(f"\n{printable(time.name)}: {time.value:.4g} ± {time.error:.3g} ns{verdict}")
        print(f"  {printable(time.quantity)}; ± is one standard error")
        print(f"  95% interval {low} to {high} ns; rate constant {constant.value:.3g} per ns")
    if facts["committor"] is not None:
        print(
            f"  a walker that leaves the source reaches the sink first with chance {facts['committor']:.3g}"
        )
    for key, meaning in _DETAILS.items():
        if detailed and facts[key] is not None:
            print(f"  {meaning}: {facts[key]:.3g}")
    print(
        f"  {'converged' if result.converged else 'not converged'} after {result.simulated_ns:g} ns of "
        f"{_METHODS[time.estimator]}: {facts['repeats']} × {facts['walkers']} walkers, "
        f"{facts['arrivals']:,} arrivals, {result.atoms:,} atoms"
    )
    print_warnings(result.warnings)


def sections(protocol: RateProtocol, calculations: list[StoredCalculation], result: Result) -> list[Section]:
    (stored,), (time, constant) = calculations, result.results
    rate, walkers = Section("The rate"), Section("Walkers")
    if result.flux:
        caption = "The weight that reaches the sink in unit time. It must be level after the burn-in."
        figure = flux_figure(result.flux, constant.value, constant.diagnostics["interval_95"])
        rate.plots.append(Plot("flux", "Flux", caption, figure))
    if not (segments := _latest_segments(stored)):
        return [rate]
    if time.value is not None:
        rate.plots.append(_history(stored, time, int(segments["round"][-1]) + 1))
    weights = segments.get("weight")
    caption = "Late in the run. Walkers should fill the way from source to sink"
    caption += ", however little weight is there." if weights is not None else "."
    for values, label in zip(
        segments["coordinates"].T, variable_labels(stored.record.facts["variables"]), strict=True
    ):
        walkers.plots.append(
            Plot("walkers", "Where the walkers were", caption, walkers_figure(values, weights, label))
        )
    if weights is not None:
        last = segments["round"] == segments["round"][-1]
        caption = "In the last round, over all repeats. Light bins get more walkers than their weight would."
        walkers.plots.append(
            Plot("bins", "Bin populations", caption, bins_figure(segments["bin"][last], weights[last]))
        )
    return [rate, walkers]


def _history(stored: StoredCalculation, time: Finding, rounds: int) -> Plot:
    summary, rows = part_of(cast(Snapshot, stored.checkpoint), "summary"), []
    for share in _SHARES:
        kept = summary["round"] < share * rounds
        part = {name: column[kept] for name, column in summary.items()}
        if found := analyze(part, time.diagnostics["segment_ps"] / 1000).passage_time:
            rows.append((share * time.simulated_ns, found.value, found.low, found.high))
    table = np.array([*rows, (time.simulated_ns, time.value, *time.diagnostics["interval_95"])], float)
    # An interval without an upper end runs off the top of the plot.
    ceiling = 3 * table[:, 1:][np.isfinite(table[:, 1:])].max()
    table[:, 3] = np.nan_to_num(table[:, 3], nan=ceiling, posinf=ceiling)
    caption = "What the run would have given had it stopped earlier, with its 95% interval."
    return Plot("estimate", TITLE, caption, history_figure({"": table}, "mean first passage time (ns)", True))


def _latest_segments(stored: StoredCalculation) -> Snapshot:
    """From the second half of the rounds. Only the last chunks of a long run are read."""
    backwards, chunks = copy.copy(stored), list[Snapshot]()
    backwards.record = stored.record.model_copy(update={"samples": stored.record.samples[::-1]})
    for chunk in backwards.sample_chunks():
        chunks.insert(0, chunk)
        if sum(len(each["round"]) for each in chunks) > _MOST_SEGMENTS:
            break
    if not (segments := joined_rows(chunks)):
        return {}
    kept = segments["round"] >= segments["round"][-1] // 2
    return {name: column[kept] for name, column in segments.items()}


def methods(protocol: RateProtocol, described: list[StoredCalculation], cite: Citations) -> Iterator[str]:
    kind = "Overdamped Langevin" if protocol.dynamics.integrator == "overdamped" else "Langevin"
    yield dynamics_sentence(protocol, [dynamics_of(protocol, described[0]).pressure], kind)
    facts = described[0].record.facts
    names, sizes = listed(each["name"] for each in facts["variables"]), facts["sizes"]
    name = "weighted ensemble" if protocol.method == "ensemble" else "adaptive multilevel splitting"
    yield (
        f"The passage from {protocol.source} to {protocol.sink} in {names} was sampled by {name} "
        f"{cite(protocol.method)}, in {sizes['repeats']} repeat(s) of {sizes['walkers']} walkers, with "
        f"segments of {facts['segment_steps'] * protocol.dynamics.timestep.value:.4g} ps."
    )
    if protocol.method == "ensemble":
        settings = protocol.ensemble
        bins = "adaptive" if settings.edges is None and settings.centers is None else "fixed"
        shared = (
            f"to minimise the variance {cite('allocation')}"
            if settings.allocation == "optimal"
            else "equally"
        )
        yield (
            f"Walkers were shared among {bins} bins {shared}, with {settings.resampler} resampling, and "
            "restarted in the source when they reached the sink. The mean first passage time is the inverse "
            "of the steady flux."
        )


DISPLAY = JobDisplay("Rate of a rare event", summarize, sections, methods)
