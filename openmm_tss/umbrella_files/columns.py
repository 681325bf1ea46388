"""Which columns hold the time and the umbrella variables."""

import re
from collections.abc import Sequence

import numpy as np

from openmm_tss.errors import InputError
from openmm_tss.umbrella_files.headers import is_time, time_column
from openmm_tss.umbrella_files.restarts import is_clock
from openmm_tss.umbrella_files.spelling import quoted
from openmm_tss.umbrella_files.tables import Block

# What PLUMED's biases, GROMACS's pull code and Colvars print beside a variable.
_ABOUT_THE_BIAS = re.compile(
    r"(?i:(?:.*[._ ])?r?bias|(?:[0-9]+ )?ref(?:erence)?)"
    r"|(?=.*\.).*[._](?:force2|work|rct|cntr|kappa)|(?:E|x0|fa|W)_.*"
)
_ENERGY = re.compile(r"(?:potential[ _]?)?(?:energy|ene|epot|potential|e|u)(?:\s?[(\[].*)?", re.IGNORECASE)
_PULL_COMPONENT = re.compile(r"[0-9]+ (?:d|g ?[0-9]+ |c)?[XYZ]")


def clock_of(block: Block) -> int | None:
    """The column of times: by its name, or else the first column if it runs as a clock does."""
    named = time_column(block.names)
    if named is not None:
        return named
    first = block.values[:, 0]
    if len(block.names) > 1:
        return 0 if is_clock(first) else None
    return 0 if is_clock(first) and np.count_nonzero(np.diff(first) > 0) >= 10 else None


def candidates_of(block: Block, wanted: int) -> list[int]:
    """The columns that could be variables. Energies and components count only if the others are too few."""
    clock, names = clock_of(block), block.names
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


def only_choice(block: Block, dimensions: int, has_energy: bool, place: str) -> list[int]:
    """The variables' columns when the user names none. `has_energy` is Grossfield's temperature layout."""
    candidates = candidates_of(block, dimensions)
    if has_energy and not any(block.names) and len(candidates) == dimensions + 1 and clock_of(block) == 0:
        return candidates[:-1]
    if len(candidates) == dimensions:
        return candidates
    advice = "Choose with --column" if len(candidates) > dimensions else "Check --dimensions, or use --column"
    raise InputError(
        f"{place}: the windows have {dimensions} variable{'s' * (dimensions > 1)}, and {len(candidates)} of "
        f"the columns could be one. {advice}, by name or number: {_listed(block)}."
    )


def requested_choice(block: Block, columns: Sequence[str], place: str) -> list[int]:
    """The columns that the user asked for. A name, such as GROMACS's legend "2", comes before a number."""
    chosen = []
    for column in columns:
        if column not in block.names and re.fullmatch("[0-9]{1,6}", column):
            index = int(column) - 1
            if not 0 <= index < len(block.names):
                raise InputError(f"{place}: there is no column {column}. The columns are {_listed(block)}.")
        else:
            index = column_named(block, column, place)
        if index == clock_of(block):
            raise InputError(
                f"{place}: column {quoted(column)} is the time. The columns are {_listed(block)}."
            )
        if index in chosen:
            raise InputError(f"{place}: column {quoted(column)} is chosen twice.")
        chosen.append(index)
    return chosen


def column_named(block: Block, name: str, place: str) -> int:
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
    clock = clock_of(block)
    shown = [
        f"{index + 1} ({quoted(name) if name else 'time' if index == clock else f'from {value:g}'})"
        for index, (name, value) in enumerate(zip(block.names[:40], block.values[0], strict=False))
    ]
    return ", ".join(shown) + (", ..." if len(block.names) > 40 else "")
