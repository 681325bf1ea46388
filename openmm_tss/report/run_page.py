"""The page of one run, with whether to trust it and what to do next."""

import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

from openmm_tss.report.answers import MOST_HEADLINES, answers_table, headlines_of, pmf_headline
from openmm_tss.report.methods import OwnSentences, methods_of
from openmm_tss.report.page import Page, Section, Verdict
from openmm_tss.runs.goals import is_missed_target
from openmm_tss.runs.job import job_module
from openmm_tss.runs.result import Result, resume_command
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.store.reader import StoredCalculation, StoredRun
from openmm_tss.store.writer import is_being_written
from openmm_tss.wording import duration

_MOST_NAMED = 4
CHECKS_PASSED = "Every check of the sampling passed. No check can see a motion much slower than the run."


@dataclass(frozen=True)
class JobDisplay:
    """How a job is shown. `sections` and `methods` first take a protocol of the job's own class."""

    title: str
    summarize: Callable[[Result, bool], None]
    """Print a result in the terminal; in detail if the last argument is true."""
    sections: Callable[[Any, list[StoredCalculation], Result], list[Section]]
    methods: OwnSentences
    """What the methods paragraph says of the dynamics and the sampling."""
    finish: Callable[[Page, list[StoredCalculation], Result], Page] = lambda page, stored, result: page
    """Any changes to the page as a whole."""


def display_of(kind: type[JobProtocol]) -> JobDisplay:
    return cast(JobDisplay, job_module(kind, "display").DISPLAY)


def run_page(protocol: JobProtocol, stored: StoredRun, result: Result) -> Page:
    display, records = display_of(type(protocol)), stored.manifest.calculations
    headlines = headlines_of(result.results)
    are_many = len(headlines) > MOST_HEADLINES
    pictures = [
        each.file(name) for each in stored.calculations for name in each.record.files if name.endswith(".png")
    ]
    sections = display.sections(protocol, stored.calculations, result)
    names = [*dict.fromkeys(each.name for each in result.results)] or [record.name for record in records]
    reference = result.results[0].diagnostics.get("reference") if result.results else None
    names = [name for name in names if name != reference]
    goal = (stored.manifest.protocol[key] for key in ("time", "target_error"))
    seconds = sum(record.seconds.get("total", 0.0) for record in records)
    page = Page(
        kind=display.title,
        subject=", ".join(names[:_MOST_NAMED])
        + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        + f", against {reference}" * bool(reference),
        headlines=([] if are_many else headlines)
        + ([pmf_headline(result.pmf, result.converged)] if result.pmf else []),
        answers=answers_table(result.results) if are_many else None,
        verdict=verdict_on(stored.directory, result, any(record.failure for record in records), *goal),
        warnings=result.warnings,
        facts=facts_of(result, seconds) | {"Started": stored.manifest.provenance[0]["started"][:10]},
        sections=[Section("What was compared", pictures=pictures), *sections],
        methods=methods_of(protocol, stored, display.methods),
    )
    return display.finish(page, stored.calculations, result)


def facts_of(result: Result, seconds: float) -> dict[str, str]:
    facts = {"Simulated": f"{result.simulated_ns:,.4g} ns", "Atoms": f"{result.atoms:,}"}
    if result.local_ns:
        facts["Of which local"] = f"{result.local_ns:,.4g} ns"
    if seconds and result.simulated_ns:
        facts |= {
            "Wall time": duration(seconds),
            "Speed": f"{result.simulated_ns / seconds * 86400:,.0f} ns/day",
        }
    return facts | {"Platform": result.platform or "none yet", "Seed": str(result.seed)}


def verdict_on(
    directory: Path,
    result: Result,
    failed: bool,
    time: str | None,
    target: str | None,
    spent: str | None = None,
) -> Verdict:
    """`time` and `target` are the goal of each calculation. `spent` is a campaign's budget, if it ran out."""
    directory = directory.absolute()

    def resume(**flags: str | None) -> str:
        given = (f"--{key.replace('_', '-')} {shlex.quote(value)}" for key, value in flags.items() if value)
        return " ".join([resume_command(directory), *given])

    so_far = "The checks pass so far" if result.converged else "Do not quote it yet"
    if not result.finished and is_being_written(directory):
        command = f"openmm-tss report {shlex.quote(str(directory))}"
        return Verdict("doubtful", "Still running", f"{so_far}. To bring this page up to date:", command)
    if failed:
        advice = "What was committed is intact. Remove the cause if you can, then try again:"
        return Verdict("bad", "Part of it failed" if result.steps else "It failed", advice, resume())
    if not result.finished:
        return Verdict("doubtful", "Stopped before its goal", f"{so_far}. To continue:", resume())
    if spent:
        advice = "To go on with twice the budget:"
        return Verdict("doubtful", "The budget ran out", advice, resume(budget=_times(spent, 2)))
    longer = resume(time=_times(time, 2), target_error=_times(target, 1))
    if not result.converged:
        advice = "The true error may be larger than the one shown. If more sampling is asked for, double it:"
        return Verdict("doubtful", "Not converged: do not quote this yet", advice, longer)
    if any(map(is_missed_target, result.warnings)):
        advice = f"{CHECKS_PASSED} To go on toward the target:"
        return Verdict("good", "Converged, with a larger error than was asked for", advice, longer)
    finer = resume(time=_times(time, 4), target_error=_times(target, 0.5))
    return Verdict("good", "Converged", f"{CHECKS_PASSED} Nothing more is needed; to halve the error:", finer)


def _times(quantity: str | None, factor: float) -> str | None:
    """In the unit in which it was written."""
    match = re.fullmatch(r"\s*\+?([\d.]+(?:[eE][-+]?\d+)?)\s*(.*)", quantity or "")
    return f"{factor * float(match[1]):.12g}{match[2]}" if match else None
