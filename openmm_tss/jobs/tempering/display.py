"""A tempering run in the terminal and in the report."""

from collections.abc import Iterator

from openmm_tss.jobs.tempering.settings import TemperingProtocol
from openmm_tss.report.methods import Citations
from openmm_tss.report.run_page import JobDisplay
from openmm_tss.runs.result import Result
from openmm_tss.sampling.ladder.report import (
    ladder_dynamics,
    ladder_sections,
    sampler_sentences,
)
from openmm_tss.sampling.ladder.summary import print_finding, print_rungs
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.wording import with_error


def summarize(result: Result, detailed: bool) -> None:
    (finding,) = result.results
    if detailed:
        cells = [
            f"{rung['temperature']:7.2f}  "
            f"{with_error(rung['potential_energy'], rung['potential_energy_error']):>22}"
            for rung in finding.diagnostics["rungs"]
        ]
        print_rungs(finding, f"{'K':>7}  {'mean U (kcal/mol)':>22}", cells)
    print_finding(finding)


def methods(
    protocol: TemperingProtocol, described: list[StoredCalculation], cite: Citations
) -> Iterator[str]:
    lowest, *_, highest = described[0].record.facts["temperatures"]
    yield ladder_dynamics(protocol, described, "each rung's temperature")
    yield from sampler_sentences(protocol, described, f"temperatures from {lowest:g} to {highest:g} K", cite)


DISPLAY = JobDisplay("Simulated tempering", summarize, ladder_sections, methods)
