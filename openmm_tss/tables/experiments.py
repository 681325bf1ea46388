"""Experimental values, from a column of a table."""

import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from openmm_tss.errors import InputError
from openmm_tss.settings.section import Section
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.tables.measures import ABSENT, unit_named
from openmm_tss.tables.reading import NAMES, Row, Table, column_of, plain, read_table, with_decimal_point

UNIT = "kcal/mol"
MEASURED = {"exp", "expt", "exptl", "experiment", "experimental", "measured"}
ABOUT_IT = {"error", "err", "uncertainty", "unc", "sd", "std", "sem", "sigma"}
ABOUT_IT |= {"reference", "ref", "source", "doi", "id", "date", "method", "note", "notes", "temperature"}
_IN_KCAL = {"kcal": 1.0, "kj": 1 / KJ_PER_KCAL}
_Unit = Literal["kcal/mol", "kJ/mol", "M", "mM", "µM", "uM", "nM", "pM", "pK", "pKi", "pKd", "pIC50"]


def _unit(name: Any) -> Any:
    return unit_named(str(name)) or name


class ExperimentalSettings(Section):
    """Values to compare the results with."""

    short_key = "path"

    path: Path | None = None
    """A table with a column of names. By default the values are in a tag of the ligands' file."""
    column: str | None = None
    """Their heading or tag. By default one such as `r_exp_dg`, `exp_dG (kJ/mol)`, `IC50_nM` or `pKd`."""
    unit: Annotated[_Unit, BeforeValidator(_unit)] | None = None
    """Needed where neither the heading nor the cells state it."""

    def _own_paths(self, base: Path) -> dict[str, Any]:
        path = self.path.expanduser() if self.path and self.path.parts[:1] == ("~",) else self.path
        return {"path": path and (base / path).absolute()}


def is_experimental(heading: str) -> bool:
    words = set(_words(heading))
    return bool(words & MEASURED) and not words & ABOUT_IT


def experimental_column(table: Table, settings: ExperimentalSettings) -> str | None:
    if settings.column is not None:
        if (column := column_of(table, (plain(settings.column),))) is None:
            raise InputError(
                f"{table.place}: there is no column {settings.column!r} among {', '.join(table.headings)}."
            )
        return column
    found = [heading for heading in table.headings if is_experimental(heading)]
    if len(found) > 1:
        raise InputError(
            f"{table.place}: {' and '.join(map(repr, found))} could each hold the experimental values. "
            "Choose one with --experimental-column."
        )
    return found[0] if found else None


def value_in(row: Row, column: str, settings: ExperimentalSettings) -> float | None:
    """In kcal/mol."""
    cell = row.cells.get(column, "")
    if cell.lower() in ABSENT:
        return None
    match = re.fullmatch(r"(\S+?) ?(?:(kcal|kj)/mol)?", with_decimal_point(cell).lower()[:100])
    try:
        number = float(match[1]) if match and "_" not in cell else math.nan
    except ValueError:
        number = math.nan
    if match is None or not abs(number) < 1e6:
        raise InputError(
            f"{row.place}: {cell[:40]!r} under {column!r} is not a free energy. Correct or clear it."
        )
    stated = {match[2], *_words(column), *_words(settings.unit or "")} & _IN_KCAL.keys()
    if len(stated) != 1:
        problem = "is given as both kcal/mol and kJ/mol" if stated else "is not stated"
        raise InputError(
            f"{row.place}: the unit of {column!r} {problem}. Put it in the heading, as in "
            "'experimental (kcal/mol)', or give it with --experimental-unit."
        )
    return number * _IN_KCAL[stated.pop()]


def read_experiments(settings: ExperimentalSettings) -> dict[str, float]:
    assert settings.path is not None
    table = read_table(settings.path, lambda cell: plain(cell) in NAMES or is_experimental(cell), "'name'")
    names, column = column_of(table, NAMES), experimental_column(table, settings)
    if names is None or column is None:
        raise InputError(
            f"{table.place}: a column 'name' and a column such as 'experimental (kcal/mol)' are needed. "
            "Another column of values can be chosen with --experimental-column."
        )
    values: dict[str, float] = {}
    for row in table.rows:
        name, value = row.cells.get(names), value_in(row, column, settings)
        if name and value is not None and values.setdefault(name, value) != value:
            raise InputError(f"{row.place}: {name!r} has another value on an earlier line.")
    return values


def _words(heading: str) -> list[str]:
    return re.findall(r"[a-z]+", heading.lower())
