"""Hydration free energies in the terminal and in the report."""

from collections.abc import Iterator

from openmm_tss.report.methods import Citations
from openmm_tss.report.run_page import JobDisplay
from openmm_tss.runs.result import Result
from openmm_tss.sampling.decoupling.settings import DecouplingProtocol
from openmm_tss.sampling.ladder.report import (
    ladder_dynamics,
    ladder_sections,
    sampler_sentences,
    soft_core_sentence,
)
from openmm_tss.sampling.ladder.summary import print_finding, print_path
from openmm_tss.store.reader import StoredCalculation


def summarize(result: Result, detailed: bool) -> None:
    for finding in result.results:
        if detailed:
            print_path(finding)
        print_finding(finding)


def methods(
    protocol: DecouplingProtocol, described: list[StoredCalculation], cite: Citations
) -> Iterator[str]:
    yield ladder_dynamics(protocol, described)
    yield soft_core_sentence(protocol.alchemy.soft_core, protocol.alchemy.softness, cite)
    yield from sampler_sentences(protocol, described, "alchemical rungs", cite)


DISPLAY = JobDisplay("Hydration free energy", summarize, ladder_sections, methods)
