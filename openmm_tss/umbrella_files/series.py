"""One window's samples from its table: which columns hold the time and the variables, and their values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.umbrella_files.headers import is_time, time_column
from openmm_tss.umbrella_files.restarts import is_clock, join_restarts
from openmm_tss.umbrella_files.spelling import Report, is_value, quoted
from openmm_tss.umbrella_files.tables import Block, Names, Table

# What PLUMED's biases, GROMACS's pull code and Colvars print beside a variable.
_ABOUT_THE_BIAS = re.compile(
    r"(?i:(?:.*[._ ])?r?bias|(?:[0-9]+ )?ref(?:erence)?)"
    r"|(?=.*\.).*[._](?:force2|work|rct|cntr|kappa)|(?:E|x0|fa|W)_.*"
)
_ENERGY = re.compile(r"(?:potential[ _]?)?(?:energy|ene|epot|potential|e|u)(?:\s?[(\[].*)?", re.IGNORECASE)
_PULL_COMPONENT = re.compile(r"[0-9]+ (?:d|g ?[0-9]+ |c)?[XYZ]")


@dataclass(frozen=True)
class Series:
    times: Floats
    values: Floats
    names: Names


def series_of(
    table: Table,
    center: Floats,
    columns: Sequence[str],
    earlier_names: Names,
    has_energy: bool,
    report: Report,
) -> Series:
    """The names that the first window's columns had are followed wherever a file has them, in any order."""
    path = table.source.path
    first = table.blocks[0]
    place = table.place_of(first)
    if earlier_names and all(name and first.names.count(name) == 1 for name in earlier_names):
        chosen = [first.names.index(name) for name in earlier_names]
    else:
        chosen = (
            _requested_choice(first, columns, place)
            if columns
            else _only_choice(first, len(center), has_energy, place)
        )
        _report_choice(table, chosen, earlier_names, bool(columns), report)
    names = tuple(first.names[index] for index in chosen)
    _check_references(table, names, center, report)

    first_clock = _clock_of(first)
    times, values = [], []
    for block in table.blocks:
        clock, indices = first_clock, chosen
        if block.names != first.names:
            clock = _clock_of(block)
            indices = _same_columns(table, block, chosen)
        if (clock is None) != (first_clock is None):
            raise InputError(f"{table.place_of(block)}: only some parts of the file have a column of times.")
        values.append(_finite(table, block, indices))
        if clock is not None:
            times.append(_finite(table, block, [clock])[:, 0])
    joined = np.concatenate(values)
    if not times:
        report.notes.append("A series without a column of times has its rows numbered from 0.")
        return Series(np.arange(len(joined), dtype=float), joined, names)
    headed = np.cumsum([len(part) for part in values])[:-1]
    return Series(*join_restarts(np.concatenate(times), joined, headed, path, report), names)


def candidates_of(block: Block, wanted: int) -> list[int]:
    """The columns that could be variables. Energies and components count only if the others are too few."""
    clock, names = _clock_of(block), block.names
    excluded = {clock, *block.remarks}
    if clock and not names[0]:  # a data frame's row numbers
        excluded.add(0)
    possible = [
        index
        for index, name in enumerate(names)
        if index not in excluded and not is_time(name) and not is_about_bias(name)
    ]
    likely = [i for i in possible if not (_ENERGY.fullmatch(names[i]) or _PULL_COMPONENT.fullmatch(names[i]))]
    return likely if len(likely) >= wanted else possible


def is_about_bias(name: str) -> bool:
    return _ABOUT_THE_BIAS.fullmatch(name) is not None


def _same_columns(table: Table, block: Block, chosen: list[int]) -> list[int]:
    """Where the first block's columns are under a later header."""
    names = table.blocks[0].names
    if not all(names[index] for index in chosen):
        raise InputError(
            f"{table.place_of(block)}: these rows have a header but the first rows have none, so their "
            "columns cannot be matched. Put a header at the top of the file."
        )
    return [_column_named(block, names[index], table.place_of(block)) for index in chosen]


def _finite(table: Table, block: Block, indices: list[int]) -> Floats:
    values = np.ascontiguousarray(block.values[:, indices])
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        cell = table.source.cells(block.rows[row])[indices[column]]
        advice = "The simulation may have blown up" if is_value(cell) else "Write it as in -1234.5"
        raise InputError(
            f"{table.place_of(block, row)}: {quoted(cell)} in column {indices[column] + 1} is not a finite "
            f"number. {advice}."
        )
    return values


def _report_choice(
    table: Table, chosen: list[int], earlier_names: Names, is_requested: bool, report: Report
) -> None:
    names = table.blocks[0].names
    listed = ", ".join(f"{i + 1} ({quoted(names[i])})" if names[i] else f"{i + 1}" for i in chosen)
    choice = f"column{'s' * (len(chosen) > 1)} {listed} of {len(names)}"
    own = {names[index].casefold() for index in chosen if names[index]}
    expected = {name.casefold() for name in earlier_names if name}
    if is_requested or not own or not expected:
        report.notes.append(f"Read {choice} in the series.")
        return
    wanted = ", ".join(map(quoted, earlier_names))
    mismatch = f"{table.source.path}: the file has {choice}, where {wanted} was expected."
    if table.blocks[0].is_declared or (len(chosen) > 1 and own & expected):
        raise InputError(f"{mismatch} If it is the same variable, give --column with its number.")
    report.warnings.append(f"{mismatch} It is read as the same variable.")


def _check_references(table: Table, names: Names, center: Floats, report: Report) -> None:
    """GROMACS and PLUMED can print the centre that the simulation really used."""
    block = table.blocks[0]
    for name, expected in zip(names, center, strict=True):
        for index, other in enumerate(block.names):
            if name and (other in (f"{name} ref", f"x0_{name}") or other.endswith(f".{name}_cntr")):
                used = block.values[:, index]
                turns = [(used - expected + period / 2) % period - period / 2 for period in (360, 2 * np.pi)]
                if np.abs(turns).max(axis=1).min() > 1e-3 * max(1, abs(expected)):
                    span = f"{used[0]:g}" if np.ptp(used) == 0 else f"{used.min():g} to {used.max():g}"
                    report.warnings.append(
                        f"{table.source.path}: column {quoted(other)} puts the centre at {span}, "
                        f"but the metadata says {expected:g}."
                    )


def _clock_of(block: Block) -> int | None:
    """The column of times: by its name, or else the first column if it runs as a clock does."""
    named = time_column(block.names)
    if named is not None:
        return named
    first = block.values[:, 0]
    if len(block.names) > 1:
        return 0 if is_clock(first) else None
    return 0 if is_clock(first) and np.count_nonzero(np.diff(first) > 0) >= 10 else None


def _only_choice(block: Block, dimensions: int, has_energy: bool, place: str) -> list[int]:
    """The variables' columns when the user names none. `has_energy` is Grossfield's temperature layout."""
    candidates = candidates_of(block, dimensions)
    if has_energy and not any(block.names) and len(candidates) == dimensions + 1 and _clock_of(block) == 0:
        return candidates[:-1]
    if len(candidates) == dimensions:
        return candidates
    advice = "Choose with --column" if len(candidates) > dimensions else "Check --dimensions, or use --column"
    raise InputError(
        f"{place}: the windows have {dimensions} variable{'s' * (dimensions > 1)}, and {len(candidates)} of "
        f"the columns could be one. {advice}, by name or number: {_listed(block)}."
    )


def _requested_choice(block: Block, columns: Sequence[str], place: str) -> list[int]:
    """The columns that the user asked for. A name, such as GROMACS's legend "2", comes before a number."""
    chosen = []
    for column in columns:
        if column not in block.names and re.fullmatch("[0-9]{1,6}", column):
            index = int(column) - 1
            if not 0 <= index < len(block.names):
                raise InputError(f"{place}: there is no column {column}. The columns are {_listed(block)}.")
        else:
            index = _column_named(block, column, place)
        if index == _clock_of(block):
            raise InputError(
                f"{place}: column {quoted(column)} is the time. The columns are {_listed(block)}."
            )
        if index in chosen:
            raise InputError(f"{place}: column {quoted(column)} is chosen twice.")
        chosen.append(index)
    return chosen


def _column_named(block: Block, name: str, place: str) -> int:
    found = [index for index, other in enumerate(block.names) if other == name]
    found = found or [i for i, other in enumerate(block.names) if _bare(other) == name.casefold()]
    if len(found) != 1 or not name:
        count = "more than one column is" if found and name else "no column is"
        raise InputError(f"{place}: {count} named {quoted(name)}. The columns are {_listed(block)}.")
    return found[0]


def _bare(name: str) -> str:
    """A name without its case or its unit."""
    return re.split(r"[(\[]", name)[0].strip().casefold()


def _listed(block: Block) -> str:
    clock = _clock_of(block)
    shown = [
        f"{index + 1} ({quoted(name) if name else 'time' if index == clock else f'from {value:g}'})"
        for index, (name, value) in enumerate(zip(block.names[:40], block.values[0], strict=False))
    ]
    return ", ".join(shown) + (", ..." if len(block.names) > 40 else "")
