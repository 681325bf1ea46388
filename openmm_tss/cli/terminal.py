"""Standard output is kept for the result. Progress is one live line, or plain lines when redirected."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from openmm_tss.campaigns.display import summarize as summarize_campaign
from openmm_tss.campaigns.result import CampaignResult
from openmm_tss.jobs.catalog import PROTOCOLS
from openmm_tss.report.run_page import display_of
from openmm_tss.runs.driver import Observer
from openmm_tss.runs.job import Progress
from openmm_tss.runs.planning import Plan
from openmm_tss.runs.result import Result
from openmm_tss.wording import duration, print_warnings, printable

_SECONDS_BETWEEN_LINES = 15.0


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send what libraries print, from C++ too, to standard error."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


class _Describer:
    def __init__(self) -> None:
        self._name, self._since, self._simulated = "", 0.0, 0.0

    def __call__(self, progress: Progress) -> str:
        name, now = printable(progress.name), time.monotonic()
        if progress.stage == "starting":
            return f"{name}: starting (the first run on a machine also compiles the kernels)"
        if progress.stage != "sampling" and not progress.simulated:
            return f"{name}: {printable(progress.stage)}"
        if progress.name != self._name:
            self._name, self._since, self._simulated = progress.name, now, progress.simulated
        stage = "" if progress.stage == "sampling" else f"{printable(progress.stage)} | "
        parts = [f"{name}: {stage}{progress.simulated / 1000:.2f} ns", printable(progress.estimate)]
        if now - self._since > 2 and (rate := (progress.simulated - self._simulated) / (now - self._since)):
            parts.append(f"{rate * 86.4:,.0f} ns/day")
            if progress.expected is not None and progress.expected > progress.simulated:
                parts.append(f"~{duration((progress.expected - progress.simulated) / rate)} left")
            elif progress.cap is not None and progress.cap > progress.simulated:
                parts.append(f"at most {duration((progress.cap - progress.simulated) / rate)} left")
        return " | ".join(filter(None, parts))


class _ConsoleLog(logging.Handler):
    def __init__(self, console: Console) -> None:
        super().__init__(logging.INFO)
        self._console = console

    def emit(self, record: logging.LogRecord) -> None:
        self._console.print(Text(printable(record.getMessage()), style="dim"), soft_wrap=True)


@contextmanager
def progress_display() -> Iterator[Observer]:
    console, describe, spinner = Console(stderr=True), _Describer(), Spinner("dots", Text("preparing"))
    last_stage, last_time = ("", ""), 0.0

    def show(progress: Progress) -> None:
        nonlocal last_stage, last_time
        line, stage = (
            Text(describe(progress), no_wrap=True, overflow="ellipsis"),
            (progress.name, progress.stage.split()[0]),
        )
        if console.is_terminal:
            spinner.update(text=line)
        elif stage != last_stage or time.monotonic() - last_time > _SECONDS_BETWEEN_LINES:
            last_stage, last_time = stage, time.monotonic()
            console.print(line, soft_wrap=True)

    package, handler = logging.getLogger("openmm_tss"), _ConsoleLog(console)
    package.addHandler(handler)
    try:
        with (
            Live(spinner, console=console, transient=True, refresh_per_second=3)
            if console.is_terminal
            else nullcontext()
        ):
            yield show
    finally:
        package.removeHandler(handler)


def print_result(result: Result, json: bool, detailed: bool = False) -> None:
    if json:
        print(result.to_json())
    elif isinstance(result, CampaignResult):
        summarize_campaign(result, detailed)
    else:
        display_of(PROTOCOLS[result.job]).summarize(result, detailed)
        if result.local_ns:
            print(f"  local dynamics made {result.local_ns:.3g} of the {result.simulated_ns:.3g} ns")


def print_plan(plan: Plan) -> None:
    for note in plan.sentences("notes"):
        print(printable(note))
    contents, estimate, protocol = plan.contents, plan.estimate, plan.protocol
    print(
        f"\nThe solute has a net charge of {contents['net_charge']}, with {contents['waters_kept']:,} "
        f"water(s) of the input and {contents['cofactors']} cofactor(s)."
    )
    for edge in contents.get("edges", ()):
        pair = printable(f"{edge['from']} and {edge['to']}")
        print(f"  star {edge['star']}, {pair}: {edge['heavy_atoms_changed']} heavy atom(s) change")
    goal = f"to an error of {protocol.target_error}, within" if protocol.target_error else "for"
    each_part = "leg, over all its stars" if "edges" in contents else "calculation"
    print(f"{protocol.job} would run {goal} {protocol.time} of each {each_part}:")
    for each in plan.calculations:
        if (stars := each.facts.get("stars", 1)) == 1:
            print(f"  {printable(each.name)}: {each.facts['atoms']:,} atoms")
        elif each.facts["star"] == 1:
            print(f"  {each.facts['leg']}: {stars} stars of about {each.facts['atoms']:,} atoms")
    print_warnings(plan.sentences("warnings"))
    print(
        f"By the number of atoms, on {estimate.workers} core(s) each ns takes roughly "
        f"{duration(estimate.seconds_per_ns)}, and the run {'at most' if estimate.at_most else 'about'} "
        f"{duration(estimate.seconds)}. Nothing was simulated or written."
    )
