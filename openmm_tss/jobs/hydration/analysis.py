"""A hydration calculation's answer, in the user's units."""

from functools import partial
from pathlib import Path

from openmm_tss.runs.job import JobAnalysis
from openmm_tss.runs.result import Examination
from openmm_tss.sampling.decoupling.analysis import decoupling_finding, export_alchemlyb, frame_states
from openmm_tss.sampling.decoupling.calculation import analyze_samples, open_ladder
from openmm_tss.sampling.decoupling.settings import DecouplingProtocol
from openmm_tss.sampling.frames.xtc import export_frames
from openmm_tss.sampling.ladder.analysis import write_rungs
from openmm_tss.sampling.ladder.sampler import all_columns
from openmm_tss.store.reader import StoredCalculation

QUANTITY = "hydration free energy, gas to water: G(water) - G(gas)"


def examine(protocol: DecouplingProtocol, stored: StoredCalculation, compare: bool = False) -> Examination:
    ladder = open_ladder(protocol, stored)
    analysis = analyze_samples(ladder, all_columns(stored))
    return Examination.of(decoupling_finding(protocol, stored, ladder, analysis, QUANTITY, compare))


def export_csv(protocol: DecouplingProtocol, stored: list[StoredCalculation], directory: Path) -> Path:
    return write_rungs([examine(protocol, each).findings[0] for each in stored], directory)


ANALYSIS = JobAnalysis(
    examine, {"alchemlyb": export_alchemlyb, "csv": export_csv}, partial(export_frames, frame_states)
)
