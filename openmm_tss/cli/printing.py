"""Results on standard output."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from openmm_tss.jobs.result import Finding, Result

_ESTIMATORS = {"mbar": "windowed MBAR", "tss": "TSS on the fly"}


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send what libraries print, from C++ too, to standard error."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def printable(text: str) -> str:
    """A file's name must not be able to drive the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def with_error(value: float | None, error: float | None) -> str:
    if value is None:
        return "no estimate yet"
    if not error:
        return f"{value:.2f}"
    decimals = min(max(2, 1 - math.floor(math.log10(error))), 4)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def print_result(result: Result, json: bool, by_rung: bool = False) -> None:
    if json:
        print(result.to_json())
        return
    for finding in result.results:
        if by_rung:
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
    for warning in finding.warnings:
        print(f"  warning: {printable(warning)}")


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
