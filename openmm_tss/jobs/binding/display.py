"""A binding free energy in the terminal and in the report."""

from collections.abc import Iterator

from openmm_tss.jobs.binding.settings import BindingProtocol
from openmm_tss.report.methods import Citations
from openmm_tss.report.run_page import JobDisplay
from openmm_tss.runs.result import Result
from openmm_tss.sampling.ladder.report import (
    ladder_dynamics,
    ladder_sections,
    sampler_sentences,
    soft_core_sentence,
)
from openmm_tss.sampling.ladder.summary import print_cycle
from openmm_tss.store.reader import StoredCalculation


def summarize(result: Result, detailed: bool) -> None:
    finding = result.results[0]
    restraint, site = finding.diagnostics["restraint"], finding.diagnostics["site"]
    held = f"restraint: {restraint['kind']}"
    if "anchors" in restraint:
        poses = restraint["equivalent_poses"]
        held += f" on atoms {', '.join(map(str, restraint['anchors']))}"
        held += f", one of {poses} equivalent poses" * (poses > 1)
    print_cycle(finding, detailed, [f"{held}; bound means within {site['radius']:g} nm of the site's centre"])


def methods(protocol: BindingProtocol, described: list[StoredCalculation], cite: Citations) -> Iterator[str]:
    yield ladder_dynamics(protocol, described)
    yield soft_core_sentence(protocol.alchemy.soft_core, protocol.alchemy.softness, cite)
    kind = described[-1].record.facts["restraint"]["kind"]
    restraint = f"a {kind.replace('_', '-')} restraint"
    if kind == "boresch":
        restraint = f"Boresch's restraints {cite('boresch')}"
    yield f"In the site the ligand was held by {restraint}, and the result was corrected to 1 mol/L."
    yield from sampler_sentences(protocol, described, "alchemical rungs", cite)


DISPLAY = JobDisplay("Binding free energy", summarize, ladder_sections, methods)
