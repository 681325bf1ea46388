"""Umbrella windows as a metadata file and series files, at full precision."""

import json
import math
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.umbrella_files.headers import is_time
from openmm_tss.umbrella_files.metadata import DECLARATION, MAX_DIMENSIONS
from openmm_tss.umbrella_files.series import is_about_bias

Style = Literal["plain", "xvg", "colvar"]

_SUFFIXES = {"plain": "txt", "xvg": "xvg", "colvar": "colvar"}
_MAX_LINE_BYTES = 1000  # wham reads lines into 1,024 bytes, and would take the rest for a window
_ROWS_AT_ONCE = 50_000


def write_umbrellas(
    directory: Path,
    centers: Floats,
    springs: Floats,
    series: Sequence[Floats],
    times: Sequence[Floats],
    names: Sequence[str],
    periods: Sequence[float | None],
    temperature: float | None,
    comments: Sequence[str] = (),
    style: Style = "plain",
) -> Path:
    """Writes `metadata.txt`, whose path is returned, and a series for each window. Nothing is overwritten.

    `centers` and `springs` are (windows, variables); each of `series` is (samples, variables).
    """
    directory = Path(directory)
    if style not in _SUFFIXES:
        raise InputError(f"{directory}: the style must be plain, xvg or colvar, not {style!r}.")
    tables = _tables_of(directory, centers, springs, series, times, len(names))
    if len(periods) != len(names) or not all(x is None or 0 < x < math.inf for x in (*periods, temperature)):
        raise InputError(
            f"{directory}: each variable's period, and the temperature, must be positive or None."
        )
    digits = len(str(len(tables) - 1))
    files = [f"window_{index:0{digits}d}.{_SUFFIXES[style]}" for index in range(len(tables))]
    lines = _metadata_header(names, periods, temperature, comments)
    for file, numbers in zip(files, np.column_stack([centers, springs]).astype(float).tolist(), strict=True):
        lines.append(" ".join([file, *map(repr, numbers)]))
    header = _series_header(labels_of(names), periods, style)
    # The metadata is last, so that it exists only when all that it lists does.
    contents = [(directory / file, header, table) for file, table in zip(files, tables, strict=True)]
    contents.append((directory / "metadata.txt", lines, np.empty((0, 0))))
    _write_all(directory, contents)
    return contents[-1][0]


def labels_of(names: Sequence[str]) -> list[str]:
    """The names as single words that every style can hold, and that no reader takes for another column."""
    labels = [re.sub(r"[^A-Za-z0-9_.]+", "_", name).strip("_")[:40] for name in names]
    is_usable = len(set(labels)) == len(labels) and not any(
        not re.match("(?i)(?!nan$|inf$|infinity$)[a-z]", label) or is_time(label) or is_about_bias(label)
        for label in labels
    )
    return labels if is_usable else [f"cv{index + 1}" for index in range(len(names))]


def _tables_of(
    directory: Path,
    centers: Floats,
    springs: Floats,
    series: Sequence[Floats],
    times: Sequence[Floats],
    dimensions: int,
) -> list[Floats]:
    shape = (len(series), dimensions)
    if not (len(series) == len(times) > 0 and 1 <= dimensions <= MAX_DIMENSIONS):
        raise InputError(f"{directory}: give times for every series, and 1 to {MAX_DIMENSIONS} names.")
    if not np.shape(centers) == np.shape(springs) == shape:
        raise InputError(f"{directory}: centres and springs must have the shape {shape}.")
    if not np.isfinite([centers, springs]).all() or np.min(springs) < 0:
        raise InputError(f"{directory}: centres and springs must be finite, and springs not negative.")
    tables = []
    for index, (values, clock) in enumerate(zip(series, times, strict=True)):
        if not len(clock) or np.shape(values) != (len(clock), dimensions):
            raise InputError(f"{directory}: window {index} needs one or more samples, each with its time.")
        table = np.column_stack([clock, values]).astype(float)
        if not np.isfinite(table).all() or (table[1:, 0] < table[:-1, 0]).any():
            raise InputError(f"{directory}: window {index} needs finite samples, in order of time.")
        tables.append(table)
    return tables


def _metadata_header(
    names: Sequence[str], periods: Sequence[float | None], temperature: float | None, comments: Sequence[str]
) -> list[str]:
    printable = ["".join(c if c.isprintable() else " " for c in comment) for comment in comments]
    lines = [f"# {line}" for comment in printable for line in textwrap.wrap(comment, _MAX_LINE_BYTES // 5)]
    for name, period in zip(names, periods, strict=True):
        lines.append(DECLARATION + json.dumps({"variable": name, "period": period and float(period)}))
        if len(lines[-1]) > _MAX_LINE_BYTES:
            raise InputError(f"The name of the variable {name[:40]!r}... is too long for a metadata file.")
    # As a column, the temperature would make wham expect energies in the series.
    if temperature is not None:
        lines.append(DECLARATION + json.dumps({"temperature_kelvin": float(temperature)}))
    return lines


def _series_header(labels: list[str], periods: Sequence[float | None], style: Style) -> list[str]:
    if style == "plain":
        return [f"# time {' '.join(labels)}"]
    if style == "xvg":
        legends = [f'@ s{index} legend "{label}"' for index, label in enumerate(labels)]
        return ['@    title "Umbrella window"', '@    xaxis  label "Time"', "@TYPE xy", *legends]
    lines = [f"#! FIELDS time {' '.join(labels)}"]
    for label, period in zip(labels, periods, strict=True):
        if period is not None:
            half = "pi" if period == 2 * math.pi else repr(float(period) / 2)
            lines += [f"#! SET min_{label} -{half}", f"#! SET max_{label} {half}"]
    return lines


def _write_all(directory: Path, contents: list[tuple[Path, list[str], Floats]]) -> None:
    """Writes every file or none."""
    written: list[Path] = []
    try:
        for path, _, _ in reversed(contents):
            if path.exists():
                raise InputError(f"{path}: the file exists already. Choose another directory.")
        directory.mkdir(parents=True, exist_ok=True)
        for path, lines, table in contents:
            with path.open("x", encoding="utf-8", newline="\n") as stream:
                written.append(path)
                stream.writelines(f"{line}\n" for line in lines)
                row_format = " ".join(["%r"] * table.shape[1]) + "\n"
                for start in range(0, len(table), _ROWS_AT_ONCE):
                    part = table[start : start + _ROWS_AT_ONCE]
                    stream.write(row_format * len(part) % tuple(part.ravel().tolist()))
    except BaseException as error:
        for path in written:
            path.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise InputError(f"{error.filename or directory}: cannot be written: {error.strerror}.") from None
        raise
