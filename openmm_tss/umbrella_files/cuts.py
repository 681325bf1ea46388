"""Rows that a crash cut short, told apart from rows that are whole and rows that are wrong."""

import re

import numpy as np

from openmm_tss.arrays import Bools, Ints
from openmm_tss.errors import InputError
from openmm_tss.umbrella_files.rows import Rows
from openmm_tss.umbrella_files.spelling import Report, number, quoted

_MODEL_ROWS = 100
_ENOUGH_ROWS = 20
_MAX_CUTS = 1000
_NUMERIC_DEBRIS = re.compile(r"[-+.0-9eEdD]*")
_PARTS = re.compile(r"[-+]?([0-9]*)\.?([0-9]*)(?:[eEdD][-+]?([0-9]*))?")


def whole_rows(rows: Rows, span: Ints, width: int, report: Report) -> Ints:
    """The rows of `span`, which a header or the file's end follows, less those that were cut short."""
    broken = np.diff(rows.offsets[span[0] : span[-1] + 2]) != width
    broken[_fused(rows, span)] = True
    for place in np.flatnonzero(broken).tolist():
        if broken.sum() > min(_MAX_CUTS, 2 + len(span) // 20) or not _is_cut(
            rows, span, place, broken, width
        ):
            cells = rows.cells(span[place])
            cause = f"has {len(cells)} columns where {width} were expected"
            raise InputError(
                f"{rows.path}, line {rows.lines[span[place]]}: {quoted(' '.join(cells))} "
                f"{cause if len(cells) != width else 'is not a row of numbers'}."
            )
    intact = span[~broken]
    rewinds = np.flatnonzero(np.diff(rows.values[rows.offsets[intact]]) <= 0)
    # A first column that often fails to rise says nothing of restarts.
    ends = rewinds.tolist() if width > 1 and len(rewinds) <= min(_MAX_CUTS, len(intact) // 20) else []
    for end in [*ends, len(intact) - 1] if len(intact) else []:
        is_open = rows.lines[intact[end]] in rows.open_ended
        models = intact[max(0, end - _MODEL_ROWS) : end]
        if _lacks_digits(rows, intact[end : end + 1], models, is_open):
            broken[intact[end] - span[0]] = True
    for row in span[broken]:
        note_cut(rows, rows.lines[row], report)
    return span[~broken]


def note_cut(rows: Rows, line: int, report: Report) -> None:
    report.warnings.append(f"{rows.path}, line {line}: dropped a row that was cut short.")


def _fused(rows: Rows, span: Ints) -> list[int]:
    """The places in `span` of rows with the stump of a number, or two numbers run together."""
    start = rows.offsets[span[0]]
    unread = np.flatnonzero(np.isnan(rows.values[start : rows.offsets[span[-1] + 1]])) + start
    if len(unread) > min(_MAX_CUTS, max(2, len(span) // 2)):  # a column of dates or words
        return []
    cells = [(cell, rows.spelled[cell].as_py()) for cell in unread.tolist()]
    debris = [cell for cell, text in cells if text and _NUMERIC_DEBRIS.fullmatch(text)]
    return list((np.searchsorted(rows.offsets, debris, side="right") - 1 - span[0]).tolist())


def _is_cut(rows: Rows, span: Ints, place: int, broken: Bools, width: int) -> bool:
    """Whether the end of the run, or a restart, explains a row of the wrong shape."""
    cells = rows.cells(span[place])
    if not all(_NUMERIC_DEBRIS.fullmatch(cell) for cell in cells) or len(cells) > 2 * width:
        return False
    if place == len(span) - 1:
        return len(cells) <= width
    if place == 0 or broken[place - 1] or broken[place + 1]:
        return False
    before, after = rows.values[rows.offsets[span[[place - 1, place + 1]]]]
    if after <= before or after == number(cells[0]):
        return True
    # A restart went on in the same line, so the line ends with the row that comes before the next.
    if len(cells) < width:
        return False
    joint = cells[-width]
    tails = [number(joint[start:]) for start in range(max(0, len(joint) - 30), len(joint))]
    is_joined = len(cells) > width or number(joint) is None
    return is_joined and any(tail is not None and before <= tail <= after for tail in tails)


def _lacks_digits(rows: Rows, row: Ints, models: Ints, is_open: bool) -> bool:
    """Whether a row's last number is shorter than the rows before it show that their writer prints."""
    (last,) = rows.last_cells(row)
    shape = _shape_of(last)
    if shape is None or not len(models) or (not is_open and len(models) < _ENOUGH_ROWS):
        return False
    decimals, digits, exponent = shape
    previous = _shape_of(rows.last_cells(models[-1:])[0])
    if not is_open and previous and decimals >= previous[0] - 1 and exponent >= previous[2]:
        return False
    cells = rows.last_cells(models)
    # Only a writer that pads with zeros shows that a line with its newline is too short all the same.
    if not is_open and not any(re.search(r"\.[0-9]+0(?![0-9])", cell) for cell in cells):
        return False
    shapes = np.array([shape for cell in cells if (shape := _shape_of(cell))])
    if not len(shapes):
        return False
    fewest_decimals, fewest_digits, shortest_exponent = shapes.min(axis=0)
    is_fixed = fewest_decimals == shapes[:, 0].max()
    if exponent < min(shortest_exponent, 2):
        return is_open or is_fixed
    if not is_open:  # an editor or a restart added the newline
        return bool(is_fixed and decimals < fewest_decimals - 1)
    if is_fixed and fewest_decimals:
        return bool(decimals < fewest_decimals and digits < 15)
    if decimals < fewest_decimals and digits < min(fewest_digits, 12):
        return True
    # Where the format varies, a lost exponent or lost leading places show in the value.
    values = rows.values[rows.offsets[models + 1] - 1]
    value = rows.values[rows.offsets[row[0] + 1] - 1]
    return bool(len(models) >= _ENOUGH_ROWS and abs(value - np.median(values)) > 3 * np.ptp(values))


def _shape_of(cell: str) -> tuple[int, int, int] | None:
    """The numbers of decimals, of significant digits, and of digits in the exponent."""
    parts = _PARTS.fullmatch(cell)
    if parts is None:
        return None
    return len(parts[2]), len((parts[1] + parts[2]).lstrip("0")), len(parts[3] or "")
