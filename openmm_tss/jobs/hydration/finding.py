"""A hydration calculation's answer, in the user's units."""

from typing import Any

from openmm_tss.errors import InputError
from openmm_tss.jobs.checkpoints import part_of
from openmm_tss.jobs.hydration.protocol import HydrationProtocol
from openmm_tss.jobs.hydration.sampling import Schedule, analyze_samples, open_coordinator
from openmm_tss.jobs.result import Examination, Finding, finite
from openmm_tss.jobs.retries import judge_retries
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import Analysis, Estimate

QUANTITY = "hydration free energy, gas to water: G(water) - G(gas)"


def examine(protocol: HydrationProtocol, stored: StoredCalculation, compare: bool = False) -> Examination:
    if compare:
        raise InputError(f"{stored.directory}: a hydration run cannot be compared with pymbar.")
    schedule, coordinator, facts = (
        Schedule.of(protocol),
        open_coordinator(protocol, stored),
        stored.record.facts,
    )
    analysis = analyze_samples(coordinator, stored)
    to_kcal = schedule.dynamics.thermal_energy / KJ_PER_KCAL
    headline = _in_kcal(analysis.headline, to_kcal)

    replicas = (part_of(stored.checkpoint or {}, f"replica{index}") for index in range(schedule.replicas))
    retries = sum(int(replica.get("retries", 0)) for replica in replicas)
    stable, remarks = judge_retries(
        retries, coordinator.cycle * schedule.replicas, "A replica", schedule.dynamics.timestep
    )
    converged, warnings = analysis.converged and stable, [*analysis.warnings, *facts["warnings"], *remarks]
    target, error = protocol.target_error, headline["error"]
    if stored.record.finished and target and error and error * KJ_PER_KCAL > target.value * (1 + 1e-9):
        warnings.append(f"The cap of {protocol.time} came before the target error of {target}.")

    finding = Finding(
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
    return Examination.of(finding)


def _in_kcal(estimate: Estimate | None, scale: float) -> dict[str, float | None]:
    if estimate is None:
        return {"value": None, "error": None}
    return {"value": finite(estimate.value * scale), "error": finite(estimate.error * scale)}


def _rung_table(analysis: Analysis, rungs: list[dict[str, float]], scale: float) -> list[dict[str, Any]]:
    """Free energies are relative to the gas."""
    profile = analysis.profiles[analysis.headline_name]
    return [
        {
            **parameters,
            **_in_kcal(profile.difference(len(rungs) - 1, index), scale),
            "visits": int(analysis.visits[index]),
            "target_share": finite(analysis.target[index]),
        }
        for index, parameters in enumerate(rungs)
    ]
