"""A run over umbrella centres in the terminal and in the report."""

from collections.abc import Iterator

from openmm_tss.jobs.umbrella_ladder.settings import UmbrellaLadderProtocol
from openmm_tss.report.methods import Citations
from openmm_tss.report.page import Section
from openmm_tss.report.run_page import JobDisplay
from openmm_tss.runs.result import Result
from openmm_tss.sampling.ladder.report import (
    ladder_dynamics,
    ladder_sections,
    sampler_sentences,
)
from openmm_tss.sampling.umbrellas.display import pmf_section, summarize
from openmm_tss.store.reader import StoredCalculation


def sections(
    protocol: UmbrellaLadderProtocol, stored: list[StoredCalculation], result: Result
) -> list[Section]:
    assert result.pmf and result.windows
    return [pmf_section(result.pmf, result.windows), *ladder_sections(protocol, stored, result)]


def methods(
    protocol: UmbrellaLadderProtocol, described: list[StoredCalculation], cite: Citations
) -> Iterator[str]:
    yield ladder_dynamics(protocol, described)
    rungs = f"harmonic umbrellas {cite('umbrella')} on {described[0].record.facts['variables'][0]['name']}"
    yield from sampler_sentences(protocol, described, rungs, cite)


DISPLAY = JobDisplay("Potential of mean force", summarize, sections, methods)
