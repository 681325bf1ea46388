"""One window's samples from its table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.umbrella_files.columns import clock_of, column_named, only_choice, requested_choice
from openmm_tss.umbrella_files.restarts import join_restarts
from openmm_tss.umbrella_files.spelling import Report, is_value, quoted
from openmm_tss.umbrella_files.tables import Block, Names, Table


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
            requested_choice(first, columns, place)
            if columns
            else only_choice(first, len(center), has_energy, place)
        )
        _report_choice(table, chosen, earlier_names, bool(columns), report)
    names = tuple(first.names[index] for index in chosen)
    _check_references(table, names, center, report)

    first_clock = clock_of(first)
    times, values = [], []
    for block in table.blocks:
        clock, indices = first_clock, chosen
        if block.names != first.names:
            clock = clock_of(block)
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


def _same_columns(table: Table, block: Block, chosen: list[int]) -> list[int]:
    """Where the first block's columns are under a later header."""
    names = table.blocks[0].names
    if not all(names[index] for index in chosen):
        raise InputError(
            f"{table.place_of(block)}: these rows have a header but the first rows have none, so their "
            "columns cannot be matched. Put a header at the top of the file."
        )
    return [column_named(block, names[index], table.place_of(block)) for index in chosen]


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
