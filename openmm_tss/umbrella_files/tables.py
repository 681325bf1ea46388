"""A series file as blocks of named columns. Each repeated header begins a block."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.umbrella_files.cuts import note_cut, whole_rows
from openmm_tss.umbrella_files.headers import Header, read_header, time_column
from openmm_tss.umbrella_files.restarts import is_clock
from openmm_tss.umbrella_files.rows import Rows, read_rows
from openmm_tss.umbrella_files.spelling import Report, is_value, quoted

MAX_HEADERS = 10_000

Names = tuple[str, ...]  # "" for a column without one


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
        note_cut(rows, line, report)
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
    kept = whole_rows(rows, span, len(names), report)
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
