"""Grossfield's metadata file: a line for each window, with a series file and then numbers.

A line holds d centres, d springs, and then perhaps a correlation time and a temperature. So 2d + 2 numbers
are either d variables with both options or d + 1 variables with neither.
"""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.text import read_unpacked
from openmm_tss.umbrella_files.headers import stated_temperature
from openmm_tss.umbrella_files.series import candidates_of
from openmm_tss.umbrella_files.spelling import PADDING, Report, cells_of, is_value, number, plain, quoted
from openmm_tss.umbrella_files.tables import read_table

MAX_METADATA_BYTES = 32 * 2**20
MAX_WINDOWS = 100_000
MAX_DIMENSIONS = 16
DECLARATION = "#: "  # begins the JSON lines of an exported file; other programs see a comment

_MAX_LINES = 5 * MAX_WINDOWS
_MAX_LINE_LENGTH = 5000
_MAX_TITLE_LINES = 100
_MAX_NUMBERS = 2 * MAX_DIMENSIONS + 2
_SPRING_FIRST = re.compile(r"\b(?:spring|kappa|k\b|force).*\b(?:cent|loc|x0)", re.IGNORECASE)
_WINDOWS_EXAMINED = 8
_NEAR, _FAR = 4, 10  # distances from a centre, in standard deviations of the samples


@dataclass(frozen=True)
class Window:
    place: str
    path: Path
    cells: list[str]
    numbers: list[float]


@dataclass
class Metadata:
    path: Path
    windows: list[Window] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    periods: list[float | None] = field(default_factory=list)
    temperatures: list[tuple[float, str]] = field(default_factory=list)


def read_metadata(path: Path, report: Report) -> Metadata:
    metadata = Metadata(path)
    text = read_unpacked(path, MAX_METADATA_BYTES)
    if text.count("\n") > _MAX_LINES:
        raise InputError(f"{path}: the file has more than the limit of {_MAX_LINES:,} lines.")
    entries, remarks = [], []
    for index, raw in enumerate(text.split("\n"), 1):
        line, place = raw.strip(PADDING + "\ufeff\xa0\u200b"), f"{path}, line {index}"
        if len(line) > _MAX_LINE_LENGTH:
            raise InputError(f"{place}: longer than {_MAX_LINE_LENGTH:,} characters.")
        if line.startswith(DECLARATION + "{"):
            _declare(metadata, line.removeprefix(DECLARATION), place)
        elif (temperature := stated_temperature(line)) is not None:
            remarks.append((temperature, place))
        elif line.strip("\"',;").strip() and not line.startswith(("#", '"#')):
            entries.append((line, place))
    if not metadata.names:  # an exported file's comments are free text
        metadata.temperatures += remarks
    if len(entries) > MAX_WINDOWS:
        raise InputError(f"{path}: the file lists {len(entries):,} windows; the limit is {MAX_WINDOWS:,}.")
    for index, (line, place) in enumerate(entries):
        may_be_title = not metadata.windows and index < _MAX_TITLE_LINES
        if window := _window_of(line, place, path.parent, may_be_title, report):
            metadata.windows.append(window)
    if not metadata.windows:
        raise InputError(f"{path}: no line gives a window, as in 'series.txt CENTRE SPRING'.")
    _check_decimal_marks(metadata.windows)
    _check_distinct(metadata.windows)
    return metadata


def dimensions_of(metadata: Metadata, columns: Sequence[str], stated: int | None, report: Report) -> int:
    """How many variables the windows have."""
    claims = {
        "--dimensions": stated,
        "the number of --column options": len(columns) or None,
        "the file's header": len(metadata.names) or None,
    }
    given = {source: count for source, count in claims.items() if count is not None}
    if len(set(given.values())) > 1:
        listed = ", ".join(f"{source} gives {count}" for source, count in given.items())
        raise InputError(f"{metadata.path}: the number of variables is unclear: {listed}.")
    dimensions = next(iter(given.values())) if given else _inferred(metadata, report)
    if not 1 <= dimensions <= MAX_DIMENSIONS:
        raise InputError(f"{metadata.path}: there must be 1 to {MAX_DIMENSIONS} variables, not {dimensions}.")
    for window in metadata.windows:
        if not 0 <= len(window.numbers) - 2 * dimensions <= 2:
            raise InputError(
                f"{window.place}: there are {len(window.numbers)} numbers, but a {dimensions}-D window has "
                f"{2 * dimensions} (centres, then springs), and perhaps a correlation time and a temperature."
            )
    return dimensions


def _declare(metadata: Metadata, text: str, place: str) -> None:
    try:
        declared = json.loads(text, parse_int=float)
    except (ValueError, RecursionError):
        declared = None
    match declared:
        case {"temperature_kelvin": float(temperature)}:
            metadata.temperatures.append((temperature, place))
        case {"variable": str(name), "period": float() | None as period} if period is None or (
            0 < period < math.inf
        ):
            metadata.names.append(name)
            metadata.periods.append(period)
        case _:
            raise InputError(f"{place}: {quoted(text)} declares neither a variable nor a temperature.")


def _window_of(line: str, place: str, folder: Path, may_be_title: bool, report: Report) -> Window | None:
    readings = _readings_of(line)
    for name, cells in readings:
        if path := _located(name, folder, report):
            numbers = [number(cell) for cell in cells]
            for cell, value in zip(cells, numbers, strict=True):
                if value is None or not math.isfinite(value):
                    raise InputError(f"{place}: {quoted(cell)} is not a finite number.")
            return Window(place, path, cells, [value for value in numbers if value is not None])
    if readings:
        raise InputError(
            f"{place}: there is no file {quoted(readings[0][0])}, "
            "beside the metadata or in the working directory."
        )
    first, *others = cells_of(line, ";" if ";" in line else "," if "," in line.split()[0] else None)
    if _located(first, folder, Report()) and (odd := [cell for cell in others if not is_value(cell)]):
        raise InputError(f"{place}: {quoted(odd[0])} is not a number. Put # before a remark.")
    if not may_be_title or re.search(r"[/\\]|\w\.[a-zA-Z]", first) or _located(first, folder, Report()):
        raise InputError(f"{place}: expected a series file, a centre and a spring, not {quoted(line)}.")
    if _SPRING_FIRST.search(line):
        raise InputError(
            f"{place}: {quoted(line)} puts springs before centres, but the centres must be first."
        )
    report.notes.append(f"{place}: skipped {quoted(line)} as a title or a header.")
    return None


def _readings_of(line: str) -> list[tuple[str, list[str]]]:
    """The ways to part a line into a file name and two or more numbers; a name may end as in `run 2`."""
    readings = []
    uncommented = re.split(r"(?<=[\s,;])#|(?<=[0-9])#(?=\s)", line)[0].rstrip(PADDING)
    for text in dict.fromkeys((uncommented, line)):
        for separator in (";", None, ","):
            cells = cells_of(text, separator)
            while cells and not cells[-1]:
                cells.pop()
            start = len(cells)
            while start > 1 and len(cells) - start < _MAX_NUMBERS and is_value(cells[start - 1]):
                start -= 1
            for split in range(start, len(cells) - 1):
                name = (separator or " ").join(cells[:split])
                if separator is None and split > 1:  # keeps the spaces inside the name as they are
                    name = text.rsplit(None, len(cells) - split)[0]
                readings.append((name, cells[split:]))
    return readings


def _located(name: str, folder: Path, report: Report) -> Path | None:
    for spelling in dict.fromkeys((name, name.replace("\\ ", " "), name.replace("\\", "/"), plain(name))):
        beside, here = _existing(folder / spelling), _existing(Path(spelling))
        if beside:
            return beside
        if here:
            report.notes.append(
                "Series that are not beside the metadata were found from the working directory."
            )
            return here
    return None


def _existing(path: Path) -> Path | None:
    try:
        return path if path.is_file() else None
    except OSError:
        return None


def _check_decimal_marks(windows: list[Window]) -> None:
    """`1,000` is one or a thousand, unless other numbers show that the comma is the decimal mark."""
    with_comma = [(window, cell) for window in windows for cell in window.cells if "," in cell]
    if not with_comma:
        return
    has_points = any("." in cell for window in windows for cell in window.cells)
    if has_points or all(re.fullmatch(r"\W?[1-9][0-9]{0,2},[0-9]{3}", cell) for _, cell in with_comma):
        window, cell = with_comma[0]
        raise InputError(
            f"{window.place}: the comma in {quoted(cell)} may mark decimals or thousands. "
            "Write the numbers with decimal points and no thousands separator."
        )


def _check_distinct(windows: list[Window]) -> None:
    seen: dict[object, Window] = {}
    for window in windows:
        status = window.path.stat()
        identity = (status.st_dev, status.st_ino) if status.st_ino else window.path.resolve()
        if (earlier := seen.setdefault(identity, window)) is not window:
            raise InputError(
                f"{window.place}: {window.path} is listed twice, "
                f"first on {earlier.place.rpartition(', ')[2]}. "
                "Each window needs samples of its own."
            )


def _inferred(metadata: Metadata, report: Report) -> int:
    windows = metadata.windows
    counts = np.array([len(window.numbers) for window in windows])
    usual = int(np.bincount(counts).argmax())
    higher, lower = usual // 2, usual // 2 - 1
    if usual % 2 or not lower:
        return higher
    if (counts != usual).any():
        odd = windows[int(np.argmax(counts != usual))]
        raise InputError(
            f"{odd.place}: there are {len(odd.numbers)} numbers, where other lines have {usual}. "
            "Complete the line, or give --dimensions."
        )
    numbers = np.array([window.numbers for window in windows])
    if (numbers[:, lower:] < 0).any() or (numbers[:, -1] == 0).any():
        decided = higher, "the values cannot be springs and temperatures otherwise"
    else:
        decided = _from_series(metadata, lower)
    dimensions, reason = decided
    options = " with a correlation time and a temperature" if dimensions == lower else ""
    report.notes.append(f"{metadata.path}: read as {dimensions}-D{options}, because {reason}.")
    return dimensions


def _from_series(metadata: Metadata, lower: int) -> tuple[int, str]:
    """Asks whether the series have a further variable, which stays by the number that would be its centre."""
    centers, means, spreads = [], [], []
    count = len(metadata.windows)
    is_certain = True
    for index in np.unique(np.linspace(0, count - 1, _WINDOWS_EXAMINED).astype(int)):
        window = metadata.windows[index]
        block = read_table(window.path, Report()).blocks[0]
        candidates = candidates_of(block, lower)
        if len(candidates) <= lower:
            return lower, f"{window.path.name} has no further variable"
        is_certain &= len(candidates) == lower + 1 and len(block.values) >= 10
        samples = block.values[:, candidates[lower]]
        offsets = samples - window.numbers[lower]
        nearest = [_nearest_image(offsets, period) for period in (0, 360, 2 * np.pi)]
        best = min(nearest, key=lambda shifted: float(np.mean(shifted**2)))
        centers.append(window.numbers[lower])
        means.append(abs(best.mean()))
        spreads.append(best.std())
    distances, widths = np.array(means), np.array(spreads)
    if is_certain and (distances < _NEAR * widths).all() and np.ptp(centers) > _NEAR * widths.max():
        return lower + 1, "the series have a further variable that follows its centres"
    if is_certain and (distances > _FAR * widths).all() and np.ptp(centers) == 0:
        return lower, "the series' last column is no variable held at a centre"
    raise InputError(
        f"{metadata.path}: {2 * lower + 2} numbers on a line may be a window in {lower + 1}-D, or one in "
        f"{lower}-D with a correlation time and a temperature. "
        f"Give --dimensions {lower + 1} or --dimensions {lower}."
    )


def _nearest_image(offsets: Floats, period: float) -> Floats:
    """Moves by one period at most, or any wide distribution would seem to lie around the centre."""
    return offsets - period * np.clip(np.round(offsets / period), -1, 1) if period else offsets
