"""Hydration free energies in words."""

from openmm_tss.cli.printing import print_warnings, printable, with_error
from openmm_tss.jobs.result import Finding, Result

_ESTIMATORS = {"mbar": "windowed MBAR", "tss": "TSS on the fly"}


def summarize(result: Result, detailed: bool) -> None:
    for finding in result.results:
        if detailed:
            _print_rungs(finding)
        _print_finding(finding)


def _print_finding(finding: Finding) -> None:
    unit = "" if finding.value is None else f" {finding.unit}"
    verdict = "" if finding.converged else "  (NOT CONVERGED)"
    print(f"\n{printable(finding.name)}: {with_error(finding.value, finding.error)}{unit}{verdict}")
    print(f"  {finding.quantity}; ± is one standard error")
    if finding.value is not None:
        others = (
            f"{_ESTIMATORS[name]} {with_error(**estimate)}" for name, estimate in finding.estimates.items()
        )
        print(f"  {', '.join(others)}")
    trips, replicas = finding.diagnostics["round_trips"], finding.diagnostics["replicas"]
    print(
        f"  {'converged' if finding.converged else 'not converged'} after {finding.simulated_ns:g} ns: "
        f"{trips:g} round trips, {replicas} replica{'s' * (replicas > 1)}, {finding.atoms:,} atoms"
    )
    print_warnings(finding.warnings)


def _print_rungs(finding: Finding) -> None:
    rungs = finding.diagnostics["rungs"]
    parameters = [key for key in rungs[0] if key.startswith("lambda")]
    samples = max(sum(rung["visits"] for rung in rungs), 1)
    print(f"\nrung  {'  '.join(parameters)}  {finding.unit:>16}  visits  target")
    for index, rung in enumerate(rungs):
        values = "  ".join(f"{rung[key]:{len(key)}.3f}" for key in parameters)
        estimate = "-" if rung["value"] is None else f"{rung['value']:.3f} ± {rung['error'] or 0:.3f}"
        shares = f"{rung['visits'] / samples:6.1%}  {rung['target_share'] or 0:6.1%}"
        print(f"{index:4}  {values}  {estimate:>16}  {shares}")
