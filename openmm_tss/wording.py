"""Numbers and users' names, as people read them."""

import math
from collections.abc import Iterable

_LARGE, _SMALL = 1e5, 1e-3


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


def with_unit(value: float | None, error: float | None, unit: str) -> str:
    """A time or a rate, unlike a free energy, can be of any size."""
    if value is None:
        return with_error(value, error)
    if value <= 0 or not error or not unit.endswith("ns"):
        return f"{with_error(value, error)} {unit}"
    unit = unit.replace("1/", "per ")
    power = 0 if _SMALL <= value < _LARGE else math.floor(math.log10(value))
    value, error = value / 10.0**power, error / 10.0**power
    decimals = 1 - math.floor(math.log10(min(error, value)))
    text = " ± ".join(f"{round(each, decimals):,.{max(decimals, 0)}f}" for each in (value, error))
    return f"({text})e{power} {unit}" if power else f"{text} {unit}"


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"  warning: {printable(warning)}")
