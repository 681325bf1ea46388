"""The `pmf` and `windows` objects of the result."""

from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import cast

from openmm_tss.jobs.umbrella_ladder.settings import UmbrellaLadderProtocol
from openmm_tss.runs.analysis import NoPymbarError
from openmm_tss.runs.job import JobAnalysis
from openmm_tss.runs.result import Examination, finite
from openmm_tss.sampling.cv.actor import variables_of
from openmm_tss.sampling.frames.xtc import State, export_frames, window_state
from openmm_tss.sampling.ladder.analysis import totals_of
from openmm_tss.sampling.ladder.sampler import all_columns
from openmm_tss.sampling.umbrellas.ladder import axis_of, open_ladder
from openmm_tss.sampling.umbrellas.ladder_pmf import assess
from openmm_tss.sampling.umbrellas.tables import (
    PMF_FILES,
    Label,
    empty_bins,
    pmf_csv,
    pmf_table,
    windows_table,
)
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.umbrella.answer import Answer
from openmm_tss.umbrella.grid import grid_bias


def examine(
    protocol: UmbrellaLadderProtocol, stored: StoredCalculation, compare: bool = False
) -> Examination:
    if compare:
        raise NoPymbarError(f"{stored.directory}: an umbrella_ladder run cannot be compared with pymbar.")
    ladder, axis = open_ladder(protocol, stored), axis_of(stored)
    analysis, curve, doubts = assess(ladder.sampler, axis, all_columns(stored))
    totals = totals_of(protocol, stored, ladder, doubts, curve.typical_error if curve else None)
    # This is all that the PMF's table reads of an answer.
    answer = cast(Answer, SimpleNamespace(marginal=curve, wanted_bins=curve.wanted_bins)) if curve else None
    totals["warnings"] += empty_bins(answer) if answer else []
    estimates = {
        name: {"free_energy": finite(profile.values), "error": finite(profile.errors)}
        for name, profile in analysis.profiles.items()
    }
    windows = windows_table(None, grid_bias([axis]), analysis.visits.tolist())
    windows |= estimates[analysis.headline_name] | {
        "estimates": estimates,
        "round_trips": analysis.round_trips,
    }
    labels = [Label(each.name, each.unit, each.kind, each.period) for each in variables_of(stored)]
    return Examination(**totals, tables={"pmf": pmf_table(answer, [axis.edges], labels), "windows": windows})


def _export_csv(protocol: UmbrellaLadderProtocol, stored: list[StoredCalculation], directory: Path) -> Path:
    (path := directory / "pmf.csv").write_bytes(pmf_csv(examine(protocol, stored[0]).tables["pmf"]))
    return path


def _frame_states(protocol: UmbrellaLadderProtocol, stored: StoredCalculation) -> list[State]:
    return [window_state(number, center) for number, center in enumerate(axis_of(stored).centers)]


ANALYSIS = JobAnalysis(examine, {"csv": _export_csv}, partial(export_frames, _frame_states), files=PMF_FILES)
