"""A series file as rows of numbers and lines of text. The work on rows is vectorised."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.text import read_unpacked
from openmm_tss.umbrella_files.spelling import NOT_FINITE, NUMBER, PADDING, is_value, plain, quoted

MAX_FILE_BYTES = 256 * 2**20
MAX_LINES = 20_000_000
MAX_TEXT_LINES = 100_000
MAX_LINE_BYTES = 100_000

_BEGINS_NUMBER = np.isin(np.arange(256), list(b"0123456789+-."))
_BEGINS_VALUE = re.compile(rf"""["']?\s*(?:[-+]?[.,]?[0-9]|{NOT_FINITE}(?:["'\s,;]|$))""")
_WORD = re.compile(rf"(?<![\w.])(?!{NOT_FINITE}\b)[^\W\d_]")
_BEGINS_HEADER = ("#!", "@", "# This file was created")
_COMMA_NUMBER = r"[-+]?[0-9]+(?:,[0-9]+)?(?:[eEdD][-+]?[0-9]+)?"
_QUOTED_COMMA_NUMBER = r'"\s*([-+]?[0-9]+),([0-9]+(?:[eEdD][-+]?[0-9]+)?)\s*"'
_QUOTED_THOUSANDS = r'"[-+]?[0-9]+(?:,[0-9]{3})+\.[0-9]+"'


@dataclass(frozen=True)
class Rows:
    """Row i stands on `lines[i]`, counted from 1, and holds `values[offsets[i]:offsets[i + 1]]`."""

    path: Path
    lines: Ints
    offsets: Ints
    values: Floats  # NaN where a cell is no number
    texts: list[tuple[int, str]]  # the other lines, with their numbers
    interrupted: list[int]  # lines on which a header began before the row ended
    open_ended: set[int]  # lines whose last cell has nothing after it to show that it is whole
    spelled: Any  # the cells as text

    def cells(self, row: int) -> list[str]:
        return list(self.spelled[int(self.offsets[row]) : int(self.offsets[row + 1])].to_pylist())

    def last_cells(self, rows: Ints) -> list[str]:
        return [self.spelled[int(end) - 1].as_py() for end in self.offsets[rows + 1]]


def read_rows(path: Path) -> Rows:
    data = plain(read_unpacked(path, MAX_FILE_BYTES)).encode()
    lines, bounds = _lines_of(data, path)
    filled, starts_with_digit = _filled_lines(lines)
    is_row = np.zeros(len(lines), bool)
    is_row[filled[starts_with_digit]] = True

    # Only lines that may hold words are looked at one by one.
    doubtful = np.union1d(filled[~starts_with_digit], _marked_lines(data, bounds, path))
    if len(doubtful) > MAX_TEXT_LINES:
        raise _too_much_text(path)
    texts, interrupted, open_ended = [], [], set()
    commented = False
    for index in doubtful.tolist():
        line = lines[index].as_py()
        mark = re.search("[#@]", line)
        before, after = (line[: mark.start()], line[mark.start() :]) if mark else (line, "")
        is_row[index] = _BEGINS_VALUE.match(before) is not None
        if after.startswith(_BEGINS_HEADER) and before.strip("\"' "):
            is_row[index] = False
            interrupted.append(index + 1)
            texts.append((index + 1, after))
        elif not is_row[index]:
            texts.append((index + 1, line if mark else data[bounds[index] : bounds[index + 1]].decode()))
        elif mark:
            commented = True
            if before[-1] not in PADDING:
                open_ended.add(index + 1)
    if data[-1:] not in PADDING.encode() + b'"':
        open_ended.add(len(lines))

    # A title may begin with a digit, or be a rule of dashes or stars.
    for index in map(int, np.flatnonzero(is_row)[:20]):
        line = re.split("[#@]", lines[index].as_py())[0]
        if not _is_title(line):
            break
        is_row[index] = False
        texts.append((index + 1, line))

    kept = np.flatnonzero(is_row)
    if not len(kept):
        raise InputError(f"{path}: the file holds no rows of numbers.")
    rows = lines.take(pa.Array.from_buffers(pa.int64(), len(kept), [None, pa.py_buffer(kept)]))
    if commented:
        rows = pc.replace_substring_regex(rows, r"[\s,;]*[#@].*", "")
    offsets, cells = _split(rows, path, kept + 1)
    return Rows(path, kept + 1, offsets, _values_of(cells), sorted(texts), interrupted, open_ended, cells)


def _is_title(line: str) -> bool:
    cells = re.findall(r"""[^\s,;"']+""", line)
    if len(cells) > 1 and is_value(cells[0]) and is_value(cells[1]):
        return False
    return bool(_WORD.search(line) or not re.search(r"\w", line) or re.match(r"\d+[-/]\d+[-/]\d", line))


def _too_much_text(path: Path) -> InputError:
    return InputError(f"{path}: the file has more than {MAX_TEXT_LINES:,} lines of comments or other text.")


def _lines_of(data: bytes, path: Path) -> tuple[Any, Ints]:
    """The lines without their padding, and the byte at which each begins."""
    newlines = np.frombuffer(data, np.uint8) == ord("\n")
    if np.count_nonzero(newlines) > MAX_LINES:
        raise InputError(f"{path}: the file has more than the limit of {MAX_LINES:,} lines.")
    bounds = np.concatenate([[0], np.flatnonzero(newlines) + 1, [len(data)]])
    lengths = np.diff(bounds)
    if lengths.max() > MAX_LINE_BYTES:
        raise InputError(f"{path}, line {lengths.argmax() + 1}: longer than {MAX_LINE_BYTES:,} bytes.")
    buffers = [None, pa.py_buffer(bounds.astype(np.int32)), pa.py_buffer(data)]
    return pc.ascii_trim(pa.Array.from_buffers(pa.string(), len(lengths), buffers), PADDING), bounds


def _filled_lines(lines: Any) -> tuple[Ints, Bools]:
    """The lines that are not blank, and whether each begins as a number does."""
    _, offset_buffer, characters = lines.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32, len(lines) + 1)
    filled = np.flatnonzero(np.diff(offsets))
    codes, first = np.frombuffer(characters, np.uint8), offsets[filled]
    first += (codes[first] == ord('"')) & (first + 1 < offsets[filled + 1])
    return filled, _BEGINS_NUMBER[codes[first]]


def _marked_lines(data: bytes, bounds: Ints, path: Path) -> Ints:
    """The lines with a comment or a directive anywhere on them."""
    places: list[int] = []
    for mark in (b"#", b"@"):
        place = data.find(mark)
        while place >= 0:
            places.append(place)
            if len(places) > MAX_TEXT_LINES:
                raise _too_much_text(path)
            end = data.find(b"\n", place)
            place = data.find(mark, end) if end >= 0 else -1
    return np.searchsorted(bounds, np.array(places, np.int64), side="right") - 1


def _split(rows: Any, path: Path, lines: Ints) -> tuple[Ints, Any]:
    """Where each row's cells begin, and all the cells, with decimal points and no quotes."""
    characters = rows.buffers()[2].to_pybytes()
    if b'"' in characters or b"'" in characters:
        unquoted = pc.replace_substring_regex(rows, _QUOTED_COMMA_NUMBER, r"\1.\2")
        if not unquoted.equals(rows) or pc.any(pc.match_substring_regex(rows, _QUOTED_THOUSANDS)).as_py():
            _refuse_points(rows, path, lines)
        rows = pc.ascii_trim(pc.replace_substring_regex(unquoted, "[\"']", ""), PADDING)
    separator = _separator_of(rows, path, lines) if b"," in characters or b";" in characters else None
    if separator != "," and b"," in characters and pc.any(pc.match_substring(rows, ",")).as_py():
        _refuse_points(rows, path, lines)
        rows = pc.replace_substring(rows, ",", ".")
    split = pc.split_pattern(rows, separator) if separator else pc.ascii_split_whitespace(rows)
    cells = pc.ascii_trim_whitespace(split.values) if separator else split.values
    return np.frombuffer(split.buffers()[1], np.int32, len(rows) + 1).astype(np.int64), cells


def _separator_of(rows: Any, path: Path, lines: Ints) -> str | None:
    sample = rows[:200].to_pylist()
    if 2 * sum(";" in row for row in sample) >= len(sample):
        return ";"
    if 2 * sum("," in row and not re.search(r"[0-9]\s+[-+.0-9]", row) for row in sample) < len(sample):
        return None
    if all(re.fullmatch(_COMMA_NUMBER, row) for row in sample):
        raise InputError(
            f"{path}, line {lines[0]}: {quoted(sample[0])} may be two whole numbers, or one number with a "
            "decimal comma. Save the file with decimal points, or with spaces between the columns."
        )
    return ","


def _refuse_points(rows: Any, path: Path, lines: Ints) -> None:
    """Beside decimal commas, either mark could group thousands."""
    places = [pc.indices_nonzero(pc.match_substring(rows, mark)) for mark in ",."]
    if all(len(place) for place in places):
        row = max(place[0].as_py() for place in places)
        raise InputError(
            f"{path}, line {lines[row]}: with {quoted(rows[row].as_py())} the file has both points and "
            "commas inside its numbers. Save it with one decimal mark and no thousands separator."
        )


def _values_of(cells: Any) -> Floats:
    try:
        return np.frombuffer(pc.cast(cells, pa.float64()).buffers()[1], np.float64, len(cells))
    except pa.ArrowInvalid:
        numbers = pc.if_else(pc.match_substring_regex(cells, f"^{NUMBER}$"), cells, "nan")
        return _values_of(pc.replace_substring(pc.ascii_lower(numbers), "d", "e"))
