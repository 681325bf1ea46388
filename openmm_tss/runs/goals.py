"""A run's target error and its cap."""

from collections.abc import Sequence

from openmm_tss.errors import InputError
from openmm_tss.md.engine import GAS_CONSTANT
from openmm_tss.runs.settings import JobProtocol
from openmm_tss.settings.overrides import Changes, put
from openmm_tss.settings.units import KJ_PER_KCAL, in_kt, parse_quantity
from openmm_tss.settings.yaml_reader import Document
from openmm_tss.store.reader import StoredCalculation

_MISSED = "came before the target error"


def missed_target(
    protocol: JobProtocol, stored: StoredCalculation, error: float | None, target: float | None
) -> list[str]:
    """A warning, if one is due. `error` and `target` are in the same unit."""
    if stored.record.finished and target and error and error > target:
        return [f"The cap of {protocol.time} {_MISSED} of {protocol.target_error}."]
    return []


def cycle_missed_target(
    protocol: JobProtocol, legs: Sequence[StoredCalculation], error: float | None
) -> list[str]:
    """`error` is of the whole cycle, in kcal/mol: a leg may miss its share where another does better."""
    if not protocol.target_error or not all(is_leg(each) and each.record.finished for each in legs):
        return []
    thermal_energy = GAS_CONSTANT * protocol.temperature.value
    target = in_kt(protocol.target_error, thermal_energy) * thermal_energy / KJ_PER_KCAL
    return missed_target(protocol, legs[0], error, target)


def is_leg(stored: StoredCalculation) -> bool:
    return "error_share" in stored.record.facts


def is_missed_target(warning: str) -> bool:
    return _MISSED in warning


def expected_time(cap: float, analyzed: float, error: float | None, target: float | None) -> float | None:
    """Where a run will probably stop, if it had this error after the time `analyzed`. None if unknown."""
    if not target:
        return cap
    return None if error is None else min(cap, analyzed * (error / target) ** 2)


def change_goal(document: Document, changes: Changes, default_cap: str, sections: Sequence[str] = ()) -> None:
    """Apply to the protocol of a begun run or campaign the changes that it can still take.

    Those are to its goal, to `compute` and to these other `sections`.
    """
    total = document.data.get("time")
    if "time" in changes:
        document.data["target_error"] = None  # A new time alone is a total, not a cap.
    elif "target_error" in changes and document.data.get("target_error") is None:
        document.data["time"] = None  # A total would cap the run where it already stands.
    for key, (value, origin) in changes.items():
        if key not in ("time", "target_error") and key.partition(".")[0] not in ("compute", *sections):
            raise InputError(
                f"{origin}: only time, target_error and compute.* can change in a run that has begun."
            )
        put(document, key, value, origin)
    if total is not None and document.data.get("time") is None:
        # The default cap must leave room beyond what has already run.
        roomy = 4 * parse_quantity(total, "time").value
        if roomy > parse_quantity(default_cap, "time").value:
            document.data["time"] = f"{roomy / 1000:g} ns"
