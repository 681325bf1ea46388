"""Relative free energies in the terminal, and their methods."""

from collections.abc import Iterator

from openmm_tss.report.methods import Citations
from openmm_tss.runs.result import Result
from openmm_tss.sampling.ladder.report import (
    ladder_dynamics,
    sampler_sentences,
    soft_core_sentence,
)
from openmm_tss.sampling.star.settings import StarProtocol
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.wording import print_warnings, printable, with_error


def summarize(result: Result, detailed: bool) -> None:
    if detailed:
        print("\nevery pair, second minus first:")
        for pair in result.pairs or ():
            names = printable(f"{pair['first']} -> {pair['second']}")
            print(f"  {names}: {with_error(pair['value'], pair['error'])}")
    for finding in result.results:
        if not finding.error and finding.name == finding.diagnostics["reference"]:
            print(f"\n{printable(finding.name)}: the reference")
            continue
        unit = "" if finding.value is None else f" {finding.unit}"
        verdict = "" if finding.converged else "  (NOT CONVERGED)"
        print(f"\n{printable(finding.name)}: {with_error(finding.value, finding.error)}{unit}{verdict}")
        print(f"  {printable(finding.quantity)}")
        if "pymbar" in finding.estimates:
            print(f"  pymbar: {with_error(**finding.estimates['pymbar'])}")
    print(f"\n{effort(result)}")
    print_warnings(result.warnings)


def effort(result: Result) -> str:
    legs = "; ".join(
        f"{printable(name)} {leg['simulated_ns']:g} ns, {leg['atoms']:,} atoms"
        for name, leg in result.results[0].diagnostics["legs"].items()
    )
    return f"{'converged' if result.converged else 'not converged'} after {legs}; ± is one standard error"


def methods(protocol: StarProtocol, described: list[StoredCalculation], cite: Citations) -> Iterator[str]:
    yield ladder_dynamics(protocol, described)
    yield soft_core_sentence("beutler", protocol.alchemy.softness, cite)
    rungs = f"alchemical rungs on a star that joins {len(described[0].record.facts['states'])} end states"
    yield from sampler_sentences(protocol, described, rungs, cite)
