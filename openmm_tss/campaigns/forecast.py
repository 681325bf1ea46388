"""How long a campaign will take, from a few seconds of one entry in a temporary directory."""

import logging
import math
import tempfile
import time
from pathlib import Path
from typing import Any

from openmm_tss.campaigns.manifest import Campaign, Entry
from openmm_tss.campaigns.outputs import budget_left
from openmm_tss.campaigns.planning import frame_in, molecule_of, protocol_for
from openmm_tss.errors import InputError
from openmm_tss.md.platforms import Backend
from openmm_tss.runs.driver import Driver
from openmm_tss.runs.job import Progress, setup_of
from openmm_tss.runs.placement import backend_for, is_tiny, local_capacity
from openmm_tss.runs.planning import Forecast, contents_of, dry_run, step_seconds
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.runs.signals import StopRequest
from openmm_tss.settings.units import parse_quantity
from openmm_tss.store.writer import NewCalculation, RunWriter
from openmm_tss.workers.pool import Pool

_MEASURING, _LONGEST_WAIT = 2.0, 120.0  # s.
_MOST_TRIES = 3


def forecast(campaign: Campaign) -> tuple[Forecast | None, dict[str, Any] | None]:
    """All entries are taken to cost what one does, whose plan is also returned.

    An entry that cannot be prepared is marked as failed, and the next is tried.
    """
    entries = sorted(
        (entry for entry in campaign.entries if not entry.failure), key=lambda e: _size(campaign, e)
    )
    for entry in (entries[len(entries) // 2 :] + entries[: len(entries) // 2])[:_MOST_TRIES]:
        try:
            protocol, began = protocol_for(campaign, entry).resolved(1), time.monotonic()
            calculations = dry_run(protocol)
            estimate = _forecast_from(campaign, entry, protocol, calculations, time.monotonic() - began)
            return estimate, contents_of(protocol, calculations)
        except InputError as error:
            entry.failure = str(error)
    return None, None


def _size(campaign: Campaign, entry: Entry) -> int:
    path = molecule_of(protocol_for(campaign, entry)).path
    try:
        return path.stat().st_size
    except OSError:
        return len(str(path))


def _forecast_from(
    campaign: Campaign,
    entry: Entry,
    protocol: JobProtocol,
    calculations: list[NewCalculation],
    preparing: float,
) -> Forecast | None:
    frame, facts = frame_in(campaign), [each.facts for each in calculations]
    compute = frame.compute
    backend = backend_for(compute, is_tiny(compute, facts), None)
    brief, equilibration = _without_equilibration(protocol)
    costs = _of_legs(brief, facts) if setup_of(protocol).rounds else _timed(brief, calculations, backend)
    if not costs:
        return None
    entries = [each for each in campaign.entries if not each.failure]
    workers = (
        compute.slurm.jobs * compute.slurm.workers_per_job
        if compute.slurm
        else local_capacity(compute, backend)
    )
    simulated, wall = budget_left(campaign, frame.campaign.budget)
    asked = sum(parse_quantity(each.goal["time"], "time").value for each in entries)
    production = min(asked, simulated / len(costs)) + len(entries) * equilibration
    return Forecast(
        measured=entry.name,
        atoms=max(each["atoms"] for each in facts),
        backend=backend.describe(),
        workers=workers,
        ns_per_day=86.4 * len(costs) / sum(costs),
        seconds_per_ns=1000 * sum(costs) * len(entries) / workers,
        seconds=min(wall, (production * sum(costs) + len(entries) * preparing) / workers),
        at_most=any(each.goal["target_error"] for each in entries),
    )


def _timed(protocol: JobProtocol, calculations: list[NewCalculation], backend: Backend) -> list[float]:
    """Seconds per ps of each calculation, or nothing if one could not be timed."""
    stopwatch = _Stopwatch()
    with (
        tempfile.TemporaryDirectory() as scratch,
        RunWriter.create(Path(scratch), protocol.model_dump(mode="json"), {}, calculations) as writer,
        Pool(1) as pool,
    ):
        Driver(writer, pool, backend, StopRequest(), stopwatch.note).run(
            protocol, stopwatch.is_done, logging.DEBUG
        )
    return costs if len(costs := stopwatch.costs()) == len(calculations) else []


def _of_legs(protocol: Any, facts: list[dict[str, Any]]) -> list[float]:
    """The same for a network's two kinds of leg, by their atoms, since a dry run does not build them."""
    return [step_seconds(each) / protocol.dynamics.timestep.value for each in facts if each.get("star") == 1]


def _without_equilibration(protocol: JobProtocol) -> tuple[JobProtocol, float]:
    """And with no end. Also returns the ps that each calculation is spared."""
    settings = protocol.model_dump(mode="json")
    spared = parse_quantity(settings["dynamics"]["equilibration"], "time").value
    settings["dynamics"]["equilibration"] = "0 ps"
    settings |= {"time": "100 ns", "target_error": None}
    return protocol.model_validate(settings), spared * settings.get("tss", {}).get("replicas", 1)


class _Stopwatch:
    """Times each calculation from the end of its first piece of production, which may have compiled."""

    def __init__(self) -> None:
        self._marks: dict[str, list[tuple[float, float]]] = {}
        self._began = math.inf

    def note(self, progress: Progress) -> None:
        marks = self._marks.setdefault(progress.name, [])
        if progress.stage == "starting":
            self._began = time.monotonic()
        elif progress.simulated > (marks[-1][1] if marks else 0) and not self.is_done(progress):
            marks.append((time.monotonic(), progress.simulated))

    def is_done(self, progress: Progress) -> bool:
        if (marks := self._marks.get(progress.name)) is None:
            return False
        measured = len(marks) > 1 and marks[-1][0] - marks[0][0] >= _MEASURING
        return measured or time.monotonic() - self._began > _LONGEST_WAIT

    def costs(self) -> list[float]:
        """Seconds per ps of each calculation that could be timed."""
        spans = [(marks[0], marks[-1]) for marks in self._marks.values() if len(marks) > 1]
        return [(last[0] - first[0]) / (last[1] - first[1]) for first, last in spans]
