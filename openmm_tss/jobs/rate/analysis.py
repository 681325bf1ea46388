"""A rate calculation's answer, in ns."""

import csv
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from openmm_tss.arrays import part_of
from openmm_tss.jobs.rate.settings import RateProtocol
from openmm_tss.plots.flux import flux_png
from openmm_tss.rare_events import Rate, analyze
from openmm_tss.runs.analysis import NoPymbarError
from openmm_tss.runs.goals import missed_target
from openmm_tss.runs.job import Exporter, JobAnalysis
from openmm_tss.runs.result import Examination, Finding, Result, finite, judge_retries
from openmm_tss.sampling.walkers.population import steps_charged
from openmm_tss.sampling.walkers.source import chains_stayed_apart
from openmm_tss.sampling.walkers.trajectories import TRAJECTORY_FORMATS, export_transitions
from openmm_tss.store.reader import StoredCalculation

_FLUX_POINTS = 100


def examine(protocol: RateProtocol, stored: StoredCalculation, compare: bool = False) -> Examination:
    if compare:
        raise NoPymbarError(
            f"{stored.directory}: pymbar computes no rates, so there is nothing to compare with."
        )
    facts, checkpoint, timestep = (
        stored.record.facts,
        stored.checkpoint or {},
        protocol.dynamics.timestep.value,
    )
    segments, segment_time = int(checkpoint.get("segments", 0)), facts["segment_steps"] * timestep / 1000
    summary = part_of(checkpoint, "summary")
    rate = analyze(summary, segment_time)
    retries = sum(int(checkpoint.get(f"{part}.retries", 0)) for part in ("source", "walkers"))
    found = rate.passage_time
    stable, remarks = judge_retries(retries, segments * segment_time * 100, "A walker", timestep)
    warnings, target = [*rate.warnings, *facts["warnings"], *remarks], protocol.target_error
    if chains_stayed_apart(checkpoint.get("source.values", np.empty(0)), protocol.region("source")):
        stable = False
        warnings.append(
            "The source may span a barrier: chains started in different parts of it never met, so the rate "
            "depends on how it is populated. Narrow the source to one basin."
        )
    if found and target:
        warnings += missed_target(protocol, stored, found.error / found.value, target.value)

    def finding(
        quantity: str, value: float | None, error: float | None, unit: str, **diagnostics: Any
    ) -> Finding:
        return Finding(
            name=stored.record.name,
            quantity=f"{quantity} from the source {protocol.source} to the sink {protocol.sink}",
            value=value,
            error=error,
            unit=unit,
            estimator=protocol.method,
            estimates={protocol.method: {"value": value, "error": error}},
            converged=rate.converged and stable,
            warnings=warnings,
            simulated_ns=round(segments * steps_charged(facts) * timestep / 1000, 9),
            steps=segments * steps_charged(facts),
            atoms=facts["atoms"],
            diagnostics=diagnostics,
        )

    time, error = finite([found.value, found.error]) if found else (None, None)
    passage_time = finding(
        "mean first passage time",
        time,
        error,
        "ns",
        interval_95=finite([found.low, found.high]) if found else None,
        arrivals=rate.arrivals,
        repeats=facts["sizes"]["repeats"],
        walkers=facts["sizes"]["walkers"],
        segment_ps=round(1000 * segment_time, 9),
        lookahead_ps=round((steps_charged(facts) - facts["segment_steps"]) * timestep, 9),
        retries=retries,
        steady_state=rate.is_steady,
        selection_variance=finite(rate.selection_variance),
        mutation_variance=finite(rate.mutation_variance),
        source_gain=finite(rate.source_gain),
        committor=finite(rate.probability),
    )
    constant = finding(
        "rate constant",
        time and 1 / time,
        time and error and error / time**2,
        "1/ns",
        interval_95=finite([1 / found.high, 1 / found.low]) if found else None,
    )
    return Examination.of(passage_time, constant, flux=_flux_table(rate, segment_time))


def _flux_table(rate: Rate, segment_time: float) -> dict[str, Any] | None:
    """Each repeat's mean flux in equal blocks of rounds, against the time that each walker has run."""
    if not (rounds := rate.flux.shape[1]):
        return None
    edges = np.unique(np.linspace(0, rounds, _FLUX_POINTS + 1).round().astype(int))
    return {
        "time_ns": finite(edges[1:] * segment_time),
        "by_repeat": finite(np.add.reduceat(rate.flux, edges[:-1], axis=1) / np.diff(edges)),
        "unit": "1/ns",
        "burn_in_ns": rate.burn_in * segment_time,
    }


def export_tables(protocol: RateProtocol, stored: list[StoredCalculation], directory: Path) -> Path:
    (calculation,) = stored
    with (directory / "genealogy.csv").open("w", encoding="utf-8", newline="") as file:
        writer, first = csv.writer(file, lineterminator="\n"), 0
        for chunk in calculation.sample_chunks():
            columns = {"segment": first + np.arange(len(chunk["parent"])), **chunk}
            columns |= {f"variable{v}": values for v, values in enumerate(columns.pop("coordinates").T, 1)}
            writer.writerows([] if first else [list(columns)])
            writer.writerows(zip(*columns.values(), strict=True))
            first += len(chunk["parent"])
    if flux := examine(protocol, calculation).tables["flux"]:
        header = ",".join(
            ["time (ns)", *(f"flux of repeat {n} (1/ns)" for n in range(len(flux["by_repeat"])))]
        )
        table = np.column_stack([flux["time_ns"], *flux["by_repeat"]])
        np.savetxt(directory / "flux.csv", table, "%.8g", ",", header=header, comments="", encoding="utf-8")
    return directory / "genealogy.csv"


def _plot(result: Result) -> bytes | None:
    constant = result.results[1]
    if result.flux is None:
        return None
    return flux_png(result.flux, constant.value, constant.diagnostics["interval_95"], result.converged)


_EXPORTS: dict[str, Exporter] = {suffix: partial(export_transitions, suffix) for suffix in TRAJECTORY_FORMATS}
ANALYSIS = JobAnalysis(examine, _EXPORTS | {"csv": export_tables}, files={"flux.png": _plot})
