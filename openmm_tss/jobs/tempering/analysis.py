"""The reduced free energy and the mean potential energy at each temperature."""

from functools import partial
from pathlib import Path

from openmm_tss.jobs.tempering.settings import TemperingProtocol
from openmm_tss.runs.analysis import NoPymbarError
from openmm_tss.runs.job import JobAnalysis
from openmm_tss.runs.result import Examination, finite
from openmm_tss.sampling.frames.xtc import State, export_frames
from openmm_tss.sampling.ladder.analysis import end_to_end, write_rungs
from openmm_tss.sampling.ladder.sampler import all_columns, samples_in
from openmm_tss.sampling.tempering import open_ladder
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import analyze


def examine(protocol: TemperingProtocol, stored: StoredCalculation, compare: bool = False) -> Examination:
    if compare:
        raise NoPymbarError(f"{stored.directory}: a tempering run cannot be compared with pymbar.")
    ladder, temperatures = open_ladder(protocol, stored), stored.record.facts["temperatures"]
    analysis = analyze(ladder.sampler, samples_in(all_columns(stored)))
    means, errors = (
        finite(each[:, 0] / KJ_PER_KCAL) for each in (analysis.averages.values, analysis.averages.errors)
    )
    rungs = [
        {"temperature": temperature, "potential_energy": mean, "potential_energy_error": error}
        for temperature, mean, error in zip(temperatures, means, errors, strict=True)
    ]
    quantity = (
        f"reduced free energy f({temperatures[-1]:g} K) - f({temperatures[0]:g} K), "
        "where f = -ln ∫ exp(-U/kT) dx"
    )
    return Examination.of(end_to_end(protocol, stored, ladder, analysis, quantity, "kT", 1.0, rungs))


def _export_csv(protocol: TemperingProtocol, stored: list[StoredCalculation], directory: Path) -> Path:
    return write_rungs(examine(protocol, stored[0]).findings, directory)


def _frame_states(protocol: TemperingProtocol, stored: StoredCalculation) -> list[State]:
    names = [f"{each:.5g} K" for each in stored.record.facts["temperatures"]]
    return [State(number, name, name) for number, name in enumerate(names)]


ANALYSIS = JobAnalysis(examine, {"csv": _export_csv}, partial(export_frames, _frame_states))
