"""A tempering run in words."""

from openmm_tss.cli.printing import with_error
from openmm_tss.cli.summaries.ladder import print_finding, print_rungs
from openmm_tss.jobs.result import Result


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
