"""Ranges and spring constants on a variable, as users write them. Values are in degrees and nm."""

import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator

from openmm_tss.settings.units import KJ_PER_KCAL

_SCALES = {
    "deg": {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "°": 1.0, "rad": 180 / math.pi},
    "nm": {"nm": 1.0, "a": 0.1, "å": 0.1, "angstrom": 0.1},
}
_ENERGIES = {"kj/mol": 1.0, "kcal/mol": KJ_PER_KCAL}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
_END = re.compile(rf"([-+]?)(inf|{_NUMBER})?(\*?pi)?([^-+.0-9]*)")
_SPRING = re.compile(rf"({_NUMBER})(kj/mol|kcal/mol)(?:/(\w+|°)(?:\^2|\*\*2|²))?")
_LONGEST = 100


def _range_text(given: Any) -> Any:
    is_pair = isinstance(given, list | tuple) and len(given) == 2
    return ":".join("" if end is None else str(end) for end in given) if is_pair else given


def _region_text(given: Any) -> Any:
    if isinstance(given, list | tuple):
        one_range = not any(isinstance(end, list | tuple) or ":" in str(end) for end in given)
        return _range_text(given) if one_range else ",".join(str(_range_text(each)) for each in given)
    return given


WrittenRange = Annotated[str, BeforeValidator(_range_text, json_schema_input_type=str | list)]
WrittenRegion = Annotated[str, BeforeValidator(_region_text, json_schema_input_type=str | list)]


def parse_range(text: str, unit: str, period: float = 0.0) -> tuple[float, float]:
    """`LOW:HIGH`, where a missing end is infinite. One that wraps round has a period added to HIGH."""
    ends = [_END.fullmatch(end) for end in _plain(text).split(":")]
    if len(ends) != 2 or not (ends[0] and ends[1]):
        raise ValueError(f"{text[:40]!r} is not a range: write LOW:HIGH, such as -180:-50 or 2:8A")
    for end, other in ((ends[0], ends[1]), (ends[1], ends[0])):
        if (
            unit == "deg"
            and other[3]
            and not (end[3] or end[4] or other[4])
            and 0 < float(end[2] or 0) < math.inf
        ):
            raise ValueError(f"{text!r} mixes pi with a bare number: write {end[0]}deg or {end[0]}rad")
    # A unit at one end holds for both, except that a multiple of pi is in radians.
    low, high = (
        _end_value(end, end[4] or ("rad" if end[3] and unit == "deg" else other[4]), unit, missing)
        for end, other, missing in ((ends[0], ends[1], -math.inf), (ends[1], ends[0], math.inf))
    )
    if period and math.isfinite(low) != math.isfinite(high):
        raise ValueError(f"{text!r} needs both ends, because the variable is periodic")
    if period and low - period < high < low:
        high += period
    if not low < high:
        raise ValueError(f"{text!r} is empty: give the lower end first")
    if period and math.isfinite(low) and high - low > period * (1 + 1e-3):
        raise ValueError(f"{text!r} is longer than the period of {period:g}")
    return low, min(high, low + period) if period and math.isfinite(low) else high


def parse_region(text: str, units: list[str], periods: list[float]) -> list[tuple[float, float]]:
    """One range for each variable, between commas."""
    parts = text.split(",")
    if len(parts) != len(units):
        raise ValueError(
            f"{text[:60]!r} has {len(parts)} range(s) for {len(units)} variable(s): give one LOW:HIGH for "
            "each, between commas, and ':' for one that may have any value"
        )
    return [parse_range(*each) for each in zip(parts, units, periods, strict=True)]


def parse_number(text: str) -> float:
    """Such as `360` or `2pi`."""
    if (
        not (end := _END.fullmatch(_plain(text)))
        or end[4]
        or not math.isfinite(value := _end_value(end, "", "", math.nan))
    ):
        raise ValueError(f"{text[:40]!r} is not a number, such as 360 or 2pi")
    return value


def parse_spring(text: str, unit: str) -> float:
    """In kJ/mol per squared unit of the variable."""
    match = _SPRING.fullmatch(_plain(text))
    if not match or (unit in _SCALES and not match[3]) or not 0 < float(match[1]) < math.inf:
        raise ValueError(
            f"{text[:40]!r} is not a spring constant, such as '200 kJ/mol/rad^2' or '10 kcal/mol/A^2'"
        )
    return float(match[1]) * _ENERGIES[match[2]] / _scale(match[3] or "", unit) ** 2


def _plain(text: str) -> str:
    return "".join(text[:_LONGEST].split()).lower().replace("−", "-") + "::" * (len(text) > _LONGEST)


def _end_value(end: re.Match[str], written_unit: str, unit: str, missing: float) -> float:
    sign, number, pi = end.group(1, 2, 3)
    if not (number or pi):
        if sign or end[4]:
            raise ValueError(f"{end[0]!r} is not a number")
        return missing
    scale = _scale(written_unit, unit)
    return float(sign + (number or "1")) * (math.pi if pi else 1.0) * scale


def _scale(written_unit: str, unit: str) -> float:
    scales = {"": 1.0, unit.lower(): 1.0, **_SCALES.get(unit, {})}
    if written_unit not in scales:
        choices = {"deg": "deg or rad", "nm": "nm or A"}.get(unit, "no unit")
        raise ValueError(f"{written_unit!r} is not a unit of this variable: write {choices}")
    return scales[written_unit]
