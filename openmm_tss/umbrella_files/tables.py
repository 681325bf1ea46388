"""A series file as blocks of named columns. Each repeated header begins a block.

Rows that a crash cut short are told apart from rows that are whole and rows that are wrong.
"""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.umbrella_files.headers import Header, read_header, time_column
from openmm_tss.umbrella_files.restarts import is_clock
from openmm_tss.umbrella_files.rows import Rows, read_rows
from openmm_tss.umbrella_files.spelling import Report, is_value, number, quoted

MAX_HEADERS = 10_000
Names = tuple[str, ...]  # "" for a column without one

_MODEL_ROWS = 100
_ENOUGH_ROWS = 20
_MAX_CUTS = 1000
_NUMERIC_DEBRIS = re.compile(r"[-+.0-9eEdD]*")
_PARTS = re.compile(r"[-+]?([0-9]*)\.?([0-9]*)(?:[eEdD][-+]?([0-9]*))?")


@dataclass(frozen=True)
class Block:
    names: Names
    values: Floats
    rows: Ints
    is_declared: bool  # named by FIELDS or legends
    remarks: set[int]  # columns of words


@dataclass(frozen=True)
class Table:
    source: Rows
    blocks: list[Block]
    periods: list[tuple[str, float]]
    temperatures: list[tuple[float, str]]

    def place_of(self, block: Block, row: int = 0) -> str:
        return f"{self.source.path}, line {self.source.lines[block.rows[row]]}"


def read_table(path: Path, report: Report) -> Table:
    rows = read_rows(path)
    for line in rows.interrupted:
        _note_cut(rows, line, report)
    headers = _headers_of(rows)
    starts = sorted({0} | {row for row, header in headers.items() if _begins_block(header)})
    if len(starts) > MAX_HEADERS:
        raise InputError(f"{path}: the file has more than the limit of {MAX_HEADERS:,} headers.")
    blocks: list[Block] = []
    for start, stop in itertools.pairwise([*starts, len(rows.lines)]):
        header = headers.get(start, Header())
        _check_words(header, headers.get(0, Header()), start, path, report)
        if start < stop:
            block = _block_of(rows, np.arange(start, stop), header, blocks[-1] if blocks else None, report)
            if len(block.rows):
                if header.ends_data_set and blocks and not header.declared_names:
                    _check_continues(blocks[-1], block, rows)
                blocks.append(block)
    if not blocks:
        raise InputError(f"{path}: the file holds no complete row of numbers.")
    periods = [period for header in headers.values() for period in header.periods.items()]
    temperatures = [temperature for header in headers.values() for temperature in header.temperatures]
    return Table(rows, blocks, periods, temperatures)


def _headers_of(rows: Rows) -> dict[int, Header]:
    """Each stretch of text, by the row that follows it."""
    following = np.searchsorted(rows.lines, [line for line, _ in rows.texts]).tolist()
    stretches = itertools.groupby(zip(following, rows.texts, strict=True), key=lambda pair: pair[0])
    return {row: read_header([text for _, text in texts], rows.path) for row, texts in stretches}


def _begins_block(header: Header) -> bool:
    return header.names_columns or header.ends_data_set or bool(header.words)


def _check_words(header: Header, first: Header, start: int, path: Path, report: Report) -> None:
    """Among the rows, only a header may be text: anything else could be a damaged sample."""
    known = {text for _, text in first.words}
    names_time = any(time_column(names) is not None for names, commented in header.captions if not commented)
    for order, (line, text) in enumerate(header.words):
        has_decimals = re.search(r"[0-9][.,][0-9]", text) is not None
        is_below_names = names_time and 0 < order == len(header.words) - 1
        if (is_below_names and has_decimals) or (start and text not in known and not names_time):
            raise InputError(
                f"{path}, line {line}: {quoted(text)} is not a row of numbers. "
                "Begin it with # if it is a comment."
            )
        if has_decimals:
            report.notes.append(f"{path}, line {line}: skipped {quoted(text)} as a title.")


def _block_of(rows: Rows, span: Ints, header: Header, previous: Block | None, report: Report) -> Block:
    counts = np.diff(rows.offsets[span[0] : span[-1] + 2])
    tally = np.bincount(counts)
    width = int(counts[0] if tally[counts[0]] == tally.max() else tally.argmax())
    names = header.declared_names
    if names and len(names) != width and len(span) > 1:
        raise InputError(
            f"{rows.path}, line {rows.lines[span[0]]}: the rows have {width} columns, but their header "
            f"names {len(names)}: {quoted(', '.join(names))}."
        )
    if not names:
        starts = rows.offsets[span[counts == width]]
        earlier = previous.names if previous else ()
        names = _caption_of(header, rows, starts, width, earlier) or earlier or ("",) * width
    kept = _whole_rows(rows, span, len(names), report)
    if len(kept) == len(span):
        values = rows.values[rows.offsets[span[0]] : rows.offsets[span[-1] + 1]].reshape(len(span), -1)
    else:
        values = rows.values[rows.offsets[kept][:, None] + np.arange(len(names))]
    unread = np.flatnonzero(np.isnan(values[0])).tolist() if len(kept) else []
    cells = rows.cells(kept[0]) if unread else []
    remarks = {
        i
        for i in unread
        if cells[i][:1].isalpha() and not is_value(cells[i]) and np.isnan(values[:, i]).all()
    }
    return Block(names, values, kept, bool(header.declared_names), remarks)


def _caption_of(header: Header, rows: Rows, starts: Ints, width: int, earlier: Names) -> Names | None:
    """The line that names the columns. A comment has to prove it, since prose can have as many words."""
    fitting = [(names, commented) for names, commented in reversed(header.captions) if len(names) == width]
    for names, commented in sorted(fitting, key=lambda caption: caption[1]):
        time = time_column(names)
        if time is None:
            continue
        if not commented:
            return names
        clock, first = rows.values[starts + time], rows.values[starts]
        runs_on = is_clock(clock) and np.sum(np.diff(clock) < 0) <= np.sum(np.diff(first) < 0)
        if runs_on and (not earlier or len(set(names) & set(earlier)) > 1):
            return names
    return next((names for names, commented in fitting if not commented), None)


def _check_continues(previous: Block, block: Block, rows: Rows) -> None:
    if not block.values[0, 0] >= previous.values[-1, 0]:
        raise InputError(
            f"{rows.path}, line {rows.lines[block.rows[0]]}: a second data set begins after '&'. It may be "
            "another quantity or another run. Keep one data set in a file."
        )


def _whole_rows(rows: Rows, span: Ints, width: int, report: Report) -> Ints:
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
        _note_cut(rows, rows.lines[row], report)
    return span[~broken]


def _note_cut(rows: Rows, line: int, report: Report) -> None:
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
