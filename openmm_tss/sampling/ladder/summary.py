"""A ladder's free energies in the terminal: between its ends, by rung, and as terms of a cycle."""

from collections.abc import Sequence
from dataclasses import replace

from openmm_tss.runs.result import Finding
from openmm_tss.wording import print_warnings, printable, with_error

_ESTIMATORS = {
    "mbar": "windowed MBAR",
    "tss": "TSS on the fly",
    "sams": "SAMS on the fly",
    "pymbar": "pymbar",
}


def print_answer(finding: Finding) -> None:
    unit = "" if finding.value is None else f" {finding.unit}"
    verdict = "" if finding.converged else "  (NOT CONVERGED)"
    print(f"\n{printable(finding.name)}: {with_error(finding.value, finding.error)}{unit}{verdict}")
    print(f"  {finding.quantity}; ± is one standard error")
    if "pymbar" in finding.estimates:
        _print_estimators(finding)
    elif finding.value is not None:
        others = (
            f"{_ESTIMATORS[name]} {with_error(**estimate)}" for name, estimate in finding.estimates.items()
        )
        print(f"  {', '.join(others)}")


def print_finding(finding: Finding) -> None:
    print_answer(finding)
    trips, replicas = finding.diagnostics["round_trips"], finding.diagnostics["replicas"]
    print(
        f"  {'converged' if finding.converged else 'not converged'} after {finding.simulated_ns:g} ns: "
        f"{trips:g} round trips, {replicas} replica{'s' * (replicas > 1)}, {finding.atoms:,} atoms"
    )
    print_warnings(finding.warnings)


def print_rungs(finding: Finding, heading: str, cells: Sequence[str]) -> None:
    """`cells` describe each rung, under `heading`."""
    rungs = finding.diagnostics["rungs"]
    samples = max(sum(rung["visits"] for rung in rungs), 1)
    print(f"\nrung  {heading}  {finding.unit:>16}  visits  target")
    for index, (rung, cell) in enumerate(zip(rungs, cells, strict=True)):
        estimate = "-" if rung["value"] is None else f"{rung['value']:.3f} ± {rung['error'] or 0:.3f}"
        shares = f"{rung['visits'] / samples:6.1%}  {rung['target_share'] or 0:6.1%}"
        print(f"{index:4}  {cell}  {estimate:>16}  {shares}")


def _print_estimators(finding: Finding) -> None:
    for name, estimate in finding.estimates.items():
        details = finding.diagnostics.get(name)
        basis = (
            f"  on {details['samples']:,} decorrelated samples of {details['recorded']:,}" if details else ""
        )
        print(f"    {_ESTIMATORS[name]:17}{with_error(**estimate):>16}{basis}")


def print_path(finding: Finding) -> None:
    rungs = finding.diagnostics["rungs"]
    parameters = [key for key in rungs[0] if key.startswith("lambda")]
    cells = ["  ".join(f"{rung[key]:{len(key)}.3f}" for key in parameters) for rung in rungs]
    print_rungs(finding, "  ".join(parameters), cells)


def print_cycle(finding: Finding, detailed: bool, remarks: list[str]) -> None:
    legs, terms = finding.diagnostics["legs"], finding.diagnostics["cycle"]
    for name, leg in legs.items() if detailed else ():
        print(f"\nthe {printable(name)} leg:", end="")
        print_path(replace(finding, diagnostics=leg))
    print_answer(finding)
    width = max(len(each["name"]) for each in terms)
    for each in terms:
        print(f"    {printable(each['name']):{width}}  {with_error(each['value'], each['error']):>16}")
    for remark in remarks:
        print(f"  {remark}")
    for name, leg in legs.items():
        print(
            f"  {printable(name)}: {'converged' if leg['converged'] else 'not converged'} after "
            f"{leg['simulated_ns']:g} ns, {leg['round_trips']:g} round trips, {leg['atoms']:,} atoms"
        )
    print_warnings(finding.warnings)
