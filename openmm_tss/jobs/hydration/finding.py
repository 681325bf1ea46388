"""A hydration calculation's answer, in the user's units."""

import math
from typing import Any

from openmm_tss.jobs.hydration.protocol import HydrationProtocol
from openmm_tss.jobs.hydration.sampling import Schedule, analyze_samples, open_coordinator, part_of
from openmm_tss.jobs.result import Finding
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import Analysis, Estimate

QUANTITY = "hydration free energy, gas to water: G(water) - G(gas)"
# Each retry discards a stretch of trajectory, which biases the sample unless it is rare.
_TOLERATED_RETRIES, _TOLERATED_RETRY_SHARE = 2, 1e-3


def examine(protocol: HydrationProtocol, stored: StoredCalculation) -> Finding:
    schedule, coordinator, facts = (
        Schedule.of(protocol),
        open_coordinator(protocol, stored),
        stored.record.facts,
    )
    analysis = analyze_samples(coordinator, stored)
    to_kcal = schedule.dynamics.thermal_energy / KJ_PER_KCAL
    headline = _in_kcal(analysis.headline, to_kcal)
    converged, warnings = analysis.converged, [*analysis.warnings, *facts["warnings"]]

    replicas = (part_of(stored.checkpoint or {}, f"replica{index}") for index in range(schedule.replicas))
    retries = sum(int(replica.get("retries", 0)) for replica in replicas)
    if retries:
        warnings.append(f"A replica blew up and was restarted from its last good state {retries} time(s).")
    if retries > max(_TOLERATED_RETRIES, _TOLERATED_RETRY_SHARE * coordinator.cycle * schedule.replicas):
        converged = False
        warnings.append(
            "That is often enough to bias the result: run again with --set dynamics.timestep=2fs."
        )
    target, error = protocol.target_error, headline["error"]
    if stored.record.finished and target and error and error * KJ_PER_KCAL > target.value * (1 + 1e-9):
        warnings.append(f"The cap of {protocol.time} came before the target error of {target}.")

    return Finding(
        name=stored.record.name,
        quantity=QUANTITY,
        value=headline["value"],
        error=error,
        unit="kcal/mol",
        estimator=analysis.headline_name,
        estimates={name: _in_kcal(estimate, to_kcal) for name, estimate in analysis.estimates.items()},
        converged=converged,
        warnings=warnings,
        simulated_ns=round(schedule.time_of(coordinator.cycle) / 1000, 9),
        steps=coordinator.cycle * schedule.steps_per_cycle,
        atoms=facts["atoms"],
        diagnostics={
            "replicas": schedule.replicas,
            "round_trips": analysis.round_trips,
            "retries": retries,
            "rungs": _rung_table(analysis, facts["rungs"], to_kcal),
        },
    )


def _in_kcal(estimate: Estimate | None, scale: float) -> dict[str, float | None]:
    if estimate is None:
        return {"value": None, "error": None}
    return {"value": _finite(estimate.value * scale), "error": _finite(estimate.error * scale)}


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def _rung_table(analysis: Analysis, rungs: list[dict[str, float]], scale: float) -> list[dict[str, Any]]:
    """Free energies are relative to the gas."""
    profile = analysis.profiles[analysis.headline_name]
    return [
        {
            **parameters,
            **_in_kcal(profile.difference(len(rungs) - 1, index), scale),
            "visits": int(analysis.visits[index]),
            "target_share": _finite(analysis.target[index]),
        }
        for index, parameters in enumerate(rungs)
    ]
