"""Umbrella data in the layout of Grossfield's WHAM, with plain, GROMACS or PLUMED series."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.umbrella_files.metadata import Metadata, Window, dimensions_of, read_metadata
from openmm_tss.umbrella_files.rows import MAX_FILE_BYTES
from openmm_tss.umbrella_files.series import Series, series_of
from openmm_tss.umbrella_files.spelling import Report, condensed, quoted
from openmm_tss.umbrella_files.tables import read_table
from openmm_tss.umbrella_files.writing import labels_of, write_umbrellas

__all__ = ["UmbrellaData", "read_umbrellas", "write_umbrellas"]

MAX_TOTAL_BYTES = 8 * 2**30
MAX_SAMPLES = 100_000_000
_SAME_TEMPERATURE = 0.01  # K


@dataclass(frozen=True)
class UmbrellaData:
    """L windows on d variables, in the units that the files use."""

    centers: Floats  # (L, d)
    springs: Floats  # (L, d)
    series: list[Floats]  # each (samples, d)
    times: list[Floats]  # never falling: after a reset the clock is continued
    paths: list[Path]
    names: tuple[str, ...]
    periods: tuple[float | None, ...]  # as the files declare them
    temperature: float | None  # K
    notes: list[str]  # what was dropped or chosen
    warnings: list[str]


def read_umbrellas(
    metadata: Path, temperature: float | None, columns: Sequence[str] = (), dimensions: int | None = None
) -> UmbrellaData:
    """The windows that a metadata file lists. `columns` are the variables' names, or numbers from 1."""
    # Any value may stand in a file, and those that are used are checked to be finite.
    with np.errstate(all="ignore"):
        report = Report()
        listing = read_metadata(Path(metadata), report)
        _check_sizes(listing)
        dimensions = dimensions_of(listing, columns, dimensions, report)
        return _read_windows(listing, temperature, columns, dimensions, report)


def _read_windows(
    listing: Metadata, temperature: float | None, columns: Sequence[str], dimensions: int, report: Report
) -> UmbrellaData:
    windows = listing.windows
    numbers = np.array([window.numbers[: 2 * dimensions] for window in windows])
    centers, springs = numbers[:, :dimensions].copy(), numbers[:, dimensions:].copy()
    if (springs < 0).any():
        raise InputError(f"{windows[np.argwhere(springs < 0)[0, 0]].place}: a spring constant is negative.")
    in_column = _temperature_column(windows, dimensions, report)
    temperatures = [] if temperature is None else [(temperature, "--temperature")]
    temperatures += listing.temperatures + in_column
    _one_temperature(temperatures)

    exported = tuple(labels_of(listing.names))
    periods = [(label, period, listing.path) for label, period in zip(exported, listing.periods, strict=True)]
    read: list[Series] = []
    names = () if columns else exported
    samples = 0
    for window, center in zip(windows, centers, strict=True):
        table = read_table(window.path, report)
        read.append(series_of(table, center, columns, names, bool(in_column), report))
        names = names if any(names) else read[-1].names
        periods += [(name, period, window.path) for name, period in table.periods]
        temperatures += table.temperatures
        samples += len(read[-1].times)
        if samples > MAX_SAMPLES:
            raise InputError(f"{window.place}: the series pass the limit of {MAX_SAMPLES:,} samples in all.")
    _warn_of_copies(windows, read, report)

    full_names = dict(zip(exported, listing.names, strict=True))
    generic = ["x"] if dimensions == 1 else [f"x{index + 1}" for index in range(dimensions)]
    return UmbrellaData(
        centers=centers,
        springs=springs,
        series=[series.values for series in read],
        times=[series.times for series in read],
        paths=[window.path for window in windows],
        names=tuple(full_names.get(name, name or other) for name, other in zip(names, generic, strict=True)),
        periods=tuple(_one_period(name, periods) for name in names),
        temperature=_one_temperature(temperatures),
        notes=condensed(report.notes),
        warnings=condensed(report.warnings),
    )


def _check_sizes(listing: Metadata) -> None:
    sizes = [window.path.stat().st_size for window in listing.windows]
    if max(sizes) > MAX_FILE_BYTES:
        path = listing.windows[sizes.index(max(sizes))].path
        raise InputError(f"{path}: the file has {max(sizes):,} bytes; the limit is {MAX_FILE_BYTES:,}.")
    if sum(sizes) > MAX_TOTAL_BYTES:
        raise InputError(
            f"{listing.path}: the series have {sum(sizes):,} bytes; the limit is {MAX_TOTAL_BYTES:,}."
        )


def _temperature_column(windows: list[Window], dimensions: int, report: Report) -> list[tuple[float, str]]:
    options = [len(window.numbers) - 2 * dimensions for window in windows]
    if max(options):
        report.notes.append(
            "The metadata's correlation times are not used: they are measured from the series."
        )
    if max(options) < 2:
        return []
    if min(options) < 2:
        raise InputError(f"{windows[options.index(min(options))].place}: other windows have a temperature.")
    return [(window.numbers[-1], window.place) for window in windows]


def _one_temperature(stated: list[tuple[float, str]]) -> float | None:
    for temperature, place in stated:
        if not 0 < temperature < math.inf:
            raise InputError(f"{place}: the temperature must be above 0 K, not {temperature:g}.")
        if abs(temperature - stated[0][0]) > _SAME_TEMPERATURE:
            raise InputError(
                f"{place}: the temperature is {temperature:g} K, "
                f"but {stated[0][1]} gives {stated[0][0]:g} K. "
                "All windows must be at the temperature of the analysis."
            )
    return stated[0][0] if stated else None


def _one_period(name: str, declared: list[tuple[str, float | None, Path]]) -> float | None:
    found = [(period, path) for other, period, path in declared if other == name and period is not None]
    for period, path in found:
        if not math.isclose(period, found[0][0], rel_tol=1e-5):
            raise InputError(
                f"{path}: {quoted(name)} has the period {period:g}, but {found[0][0]:g} in {found[0][1]}."
            )
    return found[0][0] if found else None


def _warn_of_copies(windows: list[Window], read: list[Series], report: Report) -> None:
    seen: dict[tuple[int, bytes], Window] = {}
    for window, series in zip(windows, read, strict=True):
        fingerprint = (len(series.values), hashlib.sha256(series.values[-200:].tobytes()).digest())
        if (earlier := seen.setdefault(fingerprint, window)) is not window:
            report.warnings.append(f"{window.path}: ends with the same rows as {earlier.path}. A copy?")
