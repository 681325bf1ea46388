"""One answer from the legs of a thermodynamic cycle."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from openmm_tss.runs.result import Examination, Finding

Value = Mapping[str, Any]  # With the keys `value` and `error`.


def value_of(finding: Finding) -> dict[str, Any]:
    return {"value": finding.value, "error": finding.error}


def signed(estimate: Value, sign: int) -> dict[str, Any]:
    value = estimate["value"]
    return {"value": None if value is None else sign * value, "error": estimate["error"]}


def term(name: str, estimate: Value) -> dict[str, Any]:
    return {"name": name, **estimate}


def independent_sum(parts: Sequence[Value]) -> dict[str, Any]:
    """The legs are separate simulations, so their errors are independent."""
    if any(part["value"] is None or part["error"] is None for part in parts):
        return {"value": None, "error": None}
    return {
        "value": sum(part["value"] for part in parts),
        "error": math.hypot(*(part["error"] for part in parts)),
    }


def cycle_finding(
    name: str,
    quantity: str,
    legs: Sequence[Examination],
    parts: Sequence[Mapping[str, Value]],
    terms: list[dict[str, Any]],
) -> Finding:
    """`parts` holds what each leg adds, by estimator, and `terms` the same sum as people read it."""
    findings = [leg.findings[0] for leg in legs]
    estimates = {estimator: independent_sum([part[estimator] for part in parts]) for estimator in parts[0]}
    kept = ("value", "error", "estimates", "converged", "simulated_ns", "atoms")
    return Finding(
        name=name,
        quantity=quantity,
        **estimates[findings[0].estimator],
        unit=findings[0].unit,
        estimator=findings[0].estimator,
        estimates=estimates,
        converged=all(leg.converged for leg in legs),
        warnings=[f"{leg.name}: {warning}" for leg in legs for warning in leg.warnings],
        simulated_ns=round(sum(leg.simulated_ns for leg in legs), 9),
        steps=sum(leg.steps for leg in legs),
        atoms=max(leg.atoms for leg in legs),
        diagnostics={
            "cycle": terms,
            "legs": {
                each.name: {key: getattr(each, key) for key in kept} | each.diagnostics for each in findings
            },
        },
    )
