"""A table as a spreadsheet saves it."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from openmm_tss.errors import InputError
from openmm_tss.text import FORMULA_STARTS, read_text

TABLES = (".csv", ".tsv", ".txt")
MAX_BYTES = 20_000_000
# In order of preference.
NAMES = ("name", "molecule_name", "compound_name", "title", "molecule", "compound", "ligand_name", "id")
_SEPARATORS = ",;\t|"
MOST_TITLE_ROWS = 30
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


@dataclass(frozen=True)
class Row:
    place: str
    cells: dict[str, str]
    """By heading. Empty cells are left out."""


@dataclass(frozen=True)
class Table:
    place: str
    """Of the headings."""
    headings: list[str]
    rows: list[Row]


def read_table(path: Path, is_known: Callable[[str], bool], wanted: str) -> Table:
    """The headings are the row with the most cells that are known. `wanted` names some, for the message."""
    text, separators = with_separators(table_text(path))
    candidates = [
        (sum(map(is_known, filter(None, cells))), sum(map(bool, cells)), -line, -rank)
        for rank, separator in enumerate(separators)
        for line, cells in islice(rows_of(path, text, separator, strict=False), MOST_TITLE_ROWS)
    ]
    known, _, first, rank = max(candidates, default=(0, 0, 0, 0))
    if not known:
        raise InputError(f"{path}: no row of headings was found. One must be {wanted}.")
    rows = (row for row in rows_of(path, text, separators[-rank], strict=True) if row[0] >= -first)
    line, headings = next(rows)
    place, named = f"{path}, line {line}", [heading for heading in headings if heading]
    if len(set(named)) < len(named):
        raise InputError(f"{place}: the heading {max(named, key=named.count)!r} is there twice.")
    body = [
        _row(f"{path}, line {line}", headings, cells)
        for line, cells in rows
        if cells != headings and not (cells[0].startswith("#") and not any(cells[1:]))
    ]
    return Table(place, named, body)


def table_text(path: Path) -> str:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path}: workbooks are not read. Save the sheet as CSV.")
    return read_text(path, MAX_BYTES)


def with_separators(text: str) -> tuple[str, str]:
    """The text without a first line that declares its separator, and the separators that it may have."""
    if declared := re.match(r'"?sep=(.)"?[,;\t]*$', text.partition("\n")[0], re.IGNORECASE):
        return text[declared.end() :], declared[1]
    return text, _SEPARATORS


def plain(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", heading.lstrip("# ").lower())


def column_of(table: Table, spellings: tuple[str, ...]) -> str | None:
    return next((each for spelling in spellings for each in table.headings if plain(each) == spelling), None)


def with_decimal_point(cell: str) -> str:
    """A number at the start of a cell, as Python spells it. Its comma is taken for a decimal mark."""
    cell = re.sub(r"^[−–‐]\s*", "-", cell)
    return re.sub(r"^([-+]?[0-9]*),([0-9]+(?:[eE][-+]?[0-9]+)?(?:\s*[^\s0-9,:][^,:]*)?)$", r"\1.\2", cell)


def rows_of(path: Path, text: str, separator: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Those that are not blank, each with its first line."""
    reader, line = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            # An open quotation mark swallows every later row, and the reader lets that pass.
            if strict and any("\n" in cell for cell in cells):
                lines = text.split("\n")[line - 1 : reader.line_num]
                next(csv.reader([f"{each}\n" for each in lines], delimiter=separator, strict=True))
            if any(cleaned := [_cleaned(cell) for cell in cells]):
                yield line, cleaned
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{path}, line {line}: is a quotation mark left open? ({error}.)") from None


def _cleaned(cell: str) -> str:
    cell = " ".join(cell.translate(_INVISIBLE).split())
    if literal := re.fullmatch(r'="([^"]*)"', cell):
        return literal[1]
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell


def _row(place: str, headings: list[str], cells: list[str]) -> Row:
    last = max(index for index, heading in enumerate(headings) if heading)
    if any(cells[last + 1 :]):
        raise InputError(
            f"{place}: the row has more cells than there are headings. "
            "Put quotation marks around a cell that holds the separator, such as a decimal comma."
        )
    return Row(
        place, {heading: cell for heading, cell in zip(headings, cells, strict=False) if heading and cell}
    )
