"""Solvation and transfer free energies in the terminal and in the report."""

from openmm_tss.jobs.hydration import display as hydration
from openmm_tss.report.run_page import JobDisplay
from openmm_tss.runs.result import Result
from openmm_tss.sampling.ladder.report import ladder_sections
from openmm_tss.sampling.ladder.summary import print_cycle


def summarize(result: Result, detailed: bool) -> None:
    if "cycle" not in result.results[0].diagnostics:
        hydration.summarize(result, detailed)
        return
    for finding in result.results:
        print_cycle(finding, detailed, [])


DISPLAY = JobDisplay("Solvation free energy", summarize, ladder_sections, hydration.methods)
