"""From files and their stated conventions to samples and a bias in kT."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.emus import HarmonicBias
from openmm_tss.errors import InputError
from openmm_tss.jobs.emus.settings import EmusSettings
from openmm_tss.md.engine import GAS_CONSTANT
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.umbrella.series import equilibration
from openmm_tss.umbrella_files.wham import UmbrellaData

Value = TypeVar("Value")
_TURNS = {"360": 360.0, "2pi": 2 * math.pi}
# In kT. No sample in equilibrium lies this far above the typical bias of its own window.
_IMPOSSIBLE = 50.0


def per_variable(values: Sequence[Value], count: int, flag: str, default: Value) -> list[Value]:
    if len(values) not in (0, 1, count):
        raise InputError(f"{flag}: there are {len(values)} values for {count} variable(s).")
    return list(values) if len(values) == count else [values[0] if values else default] * count


def thermal_energy(metadata: Path, data: UmbrellaData, settings: EmusSettings) -> float:
    """In the settings' energy unit."""
    if settings.energy_unit == "kT":
        return 1.0
    if data.temperature is None:
        raise InputError(f"{metadata}: the files state no temperature. Give one, as in --temperature 300K.")
    return GAS_CONSTANT * data.temperature / (KJ_PER_KCAL if settings.energy_unit == "kcal/mol" else 1.0)


def bias_of(metadata: Path, data: UmbrellaData, settings: EmusSettings) -> HarmonicBias:
    periods = np.array([declared or 0.0 for declared in data.periods])
    for index, given in enumerate(per_variable(settings.period, len(periods), "--period", math.nan)):
        if periods[index] and not (math.isnan(given) or math.isclose(given, periods[index], rel_tol=1e-3)):
            raise InputError(
                f"--period: it is {given:g}, but the files give {data.names[index]} {periods[index]:g}."
            )
        periods[index] = periods[index] or np.nan_to_num(given)
    if not settings.period:
        _refuse_undeclared_angles(data, periods)
    springs = data.springs * (1 + settings.full_spring) / thermal_energy(metadata, data, settings)
    if settings.spring_per_radian:
        in_degrees = periods == 360
        if not in_degrees.any() and (len(periods) > 1 or periods[0]):
            raise InputError(
                "--spring-per-radian: it applies to variables in degrees, marked by --period 360."
            )
        springs[:, in_degrees | (len(periods) == 1)] *= (math.pi / 180) ** 2
    return HarmonicBias(data.centers, springs, periods)


def kept_samples(data: UmbrellaData, bias: HarmonicBias, discard: str | None) -> list[Floats]:
    kept = []
    for series, center, path in zip(data.series, bias.centers, data.paths, strict=True):
        if discard == "auto":
            cut = equilibration(bias.nearest_image(series - center))
        elif discard and discard.endswith("%"):
            cut = int(len(series) * float(discard[:-1]) / 100)
        elif (cut := int(discard or 0)) >= len(series):
            raise InputError(f"{path}: --discard {discard} leaves none of its {len(series)} samples.")
        kept.append(series[cut:])
    return kept


def impossible_samples(samples: Sequence[Floats], bias: HarmonicBias, paths: Sequence[Path]) -> str | None:
    for window, (series, path) in enumerate(zip(samples, paths, strict=True)):
        energies = bias.energies(window, series)
        if (excess := energies.max() - np.median(energies)) > _IMPOSSIBLE:
            return (
                f"{path} has a sample {excess:,.0f} kT higher in its own bias than most. If the series start "
                "away from their centres, use --discard auto; otherwise check the period, columns and units."
            )
    return None


def _refuse_undeclared_angles(data: UmbrellaData, periods: Floats) -> None:
    for series, path in zip(data.series, data.paths, strict=True):
        jumps = np.abs(np.diff(series, axis=0)).max(axis=0, initial=0)
        typical = np.median(np.abs(np.diff(series, axis=0)), axis=0) if len(series) > 1 else jumps
        for name, turn in _TURNS.items():
            if ((periods == 0) & (jumps > 0.9 * turn) & (jumps <= turn) & (typical < 0.1 * turn)).any():
                raise InputError(
                    f"{path}: the series jumps by nearly {name}, as an angle does. Give --period {name}, "
                    "or --period 0 if it is not periodic."
                )
