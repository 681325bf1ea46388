"""The tables of types, and how grompp finds a term's parameters in them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from openmm_tss.errors import Problems
from openmm_tss.molecules.reading.gromacs.syntax import Sections
from openmm_tss.molecules.reading.parsing import Line

Names = tuple[str, ...]
Values = tuple[float, ...]
# For each section, the atoms that start a line and the number of parameters of each supported function.
FUNCTIONS: dict[str, tuple[int, dict[int, int]]] = {
    "bonds": (2, {1: 2, 2: 2, 3: 3, 5: 0, 6: 2}),
    "angles": (3, {1: 2, 2: 2, 5: 4, 10: 2}),
    "dihedrals": (4, {1: 3, 2: 2, 3: 6, 4: 3, 5: 4, 9: 3}),
    "cmap": (5, {1: 0}),
    "pairs": (2, {1: 2, 2: 5}),
    "constraints": (2, {1: 1, 2: 1}),
    "settles": (1, {1: 2}),
    "virtual_sites2": (3, {1: 1, 2: 1}),
    "virtual_sites3": (4, {1: 2, 2: 2, 3: 2, 4: 3}),
    "virtual_sites4": (5, {2: 3}),
}
TYPE_SECTIONS = {
    "bonds": "bondtypes",
    "angles": "angletypes",
    "dihedrals": "dihedraltypes",
    "constraints": "constrainttypes",
}
_WILDCARD = "X"
_MULTIPLE = 9


class AtomType(NamedTuple):
    bonded_name: str
    atomic_number: int
    mass: float
    charge: float
    lennard_jones: Values
    line: Line


class Row(NamedTuple):
    """The numbers of one line: those of state A, and then of B if it has any."""

    values: Values
    line: Line


@dataclass
class _Entry:
    """What the types of some atoms are given: one row, or the block of a multiple dihedral."""

    names: Names
    rank: int
    rows: list[Row]
    replaced: Line | None = None
    conflict: Line | None = None


@dataclass
class _Table:
    """The types of one function. A type and its reverse are one."""

    count: int
    entries: dict[Names, _Entry] = field(default_factory=dict)
    newest: Names = ()

    def add(self, names: Names, row: Row, multiple: bool) -> None:
        # A state B that is left out is a copy of A.
        row = row._replace(values=row.values * 2) if len(row.values) == self.count else row
        entry = self.entries.get(key := either_way(names))
        if entry is None:
            self.entries[key], self.newest = _Entry(names, len(self.entries), [row]), names
        elif not multiple:
            if differing := [old.line for old in entry.rows if old.values != row.values]:
                # grompp overwrites each line of a block, so the new term acts that many times.
                entry.rows, entry.replaced = [row] * len(entry.rows), differing[0]
        elif all(old.values != row.values for old in entry.rows):
            if names == self.newest:
                entry.rows.append(row)
            else:
                entry.conflict = entry.conflict or row.line

    def find(self, names: Names, wildcards: bool) -> _Entry | None:
        """The first of the entries with the fewest wildcards, wherever those stand."""
        patterns = itertools.product(*((name, _WILDCARD) for name in names)) if wildcards else [names]
        found = filter(None, (self.entries.get(either_way(pattern)) for pattern in patterns))
        return min(found, key=lambda entry: (entry.names.count(_WILDCARD), entry.rank), default=None)


class Parameters:
    """A force field lists far more than a molecule uses, so most faults count only in a line that is used."""

    def __init__(self, sections: Sections, problems: Problems) -> None:
        self.overridden: dict[Line, Line] = {}  # The lines in use that replace an earlier one.
        self.has_state_b = False
        self._atom_types: dict[str, list[Line]] = {}
        for line in sections.shared["atomtypes"]:
            self._atom_types.setdefault(line.fields[0], []).append(line)
        self._maps = [(line.fields[:5], line) for line in sections.shared["cmaptypes"]]
        self._grids: dict[Line, Values] = {}
        self._tables: dict[tuple[str, int], _Table] = {}
        for section, listing in TYPE_SECTIONS.items():
            for line in sections.shared[listing]:
                with problems.noting():
                    self._add(section, line)
        for listing in ("pairtypes", "nonbond_params"):
            for line in sections.shared[listing]:
                with problems.noting():
                    self._add_pair(listing, line)

    @property
    def atom_type_names(self) -> list[str]:
        return list(self._atom_types)

    @property
    def special_pairs(self) -> dict[Names, Line]:
        """The atom types of each entry in [ nonbond_params ]."""
        return {
            names: entry.rows[0].line for names, entry in self._table("nonbond_params", 1, 2).entries.items()
        }

    def atom_type(self, atom: Line) -> AtomType:
        if (name := atom.fields[1]) not in self._atom_types:
            raise atom.error(f"the atom type {name} is not in [ atomtypes ].")
        *earlier, last = map(_read_atom_type, self._atom_types[name])
        if earlier and earlier[-1][:-1] != last[:-1]:
            self.overridden[last.line] = earlier[-1].line
        return last

    def find(self, section: str, function: int, names: Names) -> list[Row]:
        """State A of each term for these types: the bonded ones, or for pairs the atom types themselves."""
        table = self._tables.get(_table_key(section, function))
        entry = table.find(names, section == "dihedrals") if table else None
        if table is None or entry is None:
            return []
        if entry.conflict:
            raise entry.conflict.error(
                f"this is a second block of function 9 for {' '.join(entry.names)}, with other parameters "
                f"than at {place(entry.rows[0].line)}. grompp refuses it too. Remove one of the blocks."
            )
        if entry.replaced:
            self.overridden[entry.rows[0].line] = entry.replaced
        return [self.state_a(row, table.count) for row in entry.rows]

    def state_a(self, row: Row, count: int, with_b: bool = True) -> Row:
        if len(row.values) != count and not (with_b and len(row.values) == 2 * count):
            either = f", or {2 * count} with a B state," if with_b and count else ""
            raise row.line.error(f"expected {count} parameters{either} and found {len(row.values)}.")
        self.has_state_b |= row.values[count:] not in ((), row.values[:count])
        return row._replace(values=row.values[:count])

    def correction_map(self, names: Names, residues: Names) -> Row | None:
        """The first that fits, and never in reverse. XC-ALA is the type XC in ALA, and N-* is N anywhere."""
        fitting = [(name, f"{name}-*", f"{name}-{own}") for name, own in zip(names, residues, strict=True)]
        for listed, line in self._maps:
            if all(name in choices for name, choices in zip(listed, fitting, strict=False)):
                if line not in self._grids:
                    self._grids[line] = _read_grid(line)
                return Row(self._grids[line], line)
        return None

    def _table(self, section: str, function: int, count: int) -> _Table:
        return self._tables.setdefault(_table_key(section, function), _Table(count))

    def _add(self, section: str, line: Line) -> None:
        width, counts = FUNCTIONS[section]
        fields = line.at_least(3)
        if section == "dihedrals" and len(fields[2]) == 1 and fields[2].isdecimal():
            # Two types are the outer ones of a harmonic improper, and the inner ones of anything else.
            first, second, *rest = fields
            outer, inner = [first, _WILDCARD, _WILDCARD, second], [_WILDCARD, first, second, _WILDCARD]
            fields = (outer if rest[0] == "2" else inner) + rest
        else:
            line.at_least(width + 1)
        function = line.whole(fields[width])
        if function in counts:
            values = _leading_numbers(line, fields[width + 1 :])
            # Of a dihedral type, grompp reads no further than state B.
            row = Row(values[: 2 * counts[function]] if section == "dihedrals" else values, line)
            self._table(section, function, counts[function]).add(
                tuple(fields[:width]), row, section == "dihedrals" and function == _MULTIPLE
            )

    def _add_pair(self, listing: str, line: Line) -> None:
        first, second, function, *rest = line.at_least(5)
        if function != "1":
            raise line.error(f"function {function} of [ {listing} ] is not supported; only 1 is.")
        values = _leading_numbers(line, rest)
        self._table(listing, 1, 2).add(
            (first, second), Row(values[: 4 if len(values) > 3 else 2], line), False
        )


def either_way(names: Names) -> Names:
    return min(names, names[::-1])


def place(line: Line) -> str:
    return f"{line.path.name}, line {line.number}"


def _table_key(section: str, function: int) -> tuple[str, int]:
    """Dihedrals of functions 1 and 9 draw on the same types."""
    return section, 1 if (section, function) == ("dihedrals", _MULTIPLE) else function


def _leading_numbers(line: Line, words: Sequence[str]) -> Values:
    """grompp stops at the first word that is no number, and some force fields keep remarks there."""
    return tuple(map(line.real, itertools.takewhile(lambda word: word[0] in "+-.0123456789", words)))


def _read_atom_type(line: Line) -> AtomType:
    """The bonded type and the atomic number are optional, so columns are counted from the particle type."""
    fields = line.at_least(6)
    at = next((i for i in (5, 3, 4) if len(fields[i]) == 1 and fields[i].isalpha()), None)
    if at is None or fields[at].upper() not in "AVD" or len(fields) < at + 3:
        raise line.error(
            "expected an atom type ending in mass, charge, A or V, and two Lennard-Jones values."
        )
    name, *optional = fields[: at - 2]
    atomic_number = int(optional.pop()[:4]) if optional and optional[-1].lstrip("-").isdecimal() else 0
    mass, charge, *lennard_jones = map(line.real, fields[at - 2 : at] + fields[at + 1 : at + 3])
    return AtomType((optional or [name])[0], max(atomic_number, 0), mass, charge, tuple(lennard_jones), line)


def _read_grid(line: Line) -> Values:
    function, rows, columns = map(line.whole, line.at_least(8)[5:8])
    if function != 1 or rows != columns or rows % 2 or not rows:
        raise line.error("a CMAP type must be of function 1, on a square grid of even size.")
    values = tuple(map(line.real, line.fields[8:]))
    if len(values) != rows * rows:
        raise line.error(f"a grid of {rows} by {rows} needs {rows * rows} values, and has {len(values)}.")
    return values
