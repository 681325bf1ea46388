"""A series' experimental free energies, from a table or from the tags of its SDF file."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from openmm_tss.errors import InputError
from openmm_tss.md.engine import GAS_CONSTANT
from openmm_tss.molecules.reading.sdf import Entry, tags_of
from openmm_tss.molecules.record import Record
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.tables.experiments import ABOUT_IT, MEASURED, UNIT, ExperimentalSettings
from openmm_tss.tables.measures import (
    ENERGIES,
    MOLAR,
    P_VALUE,
    Heading,
    decimal_marks,
    heading_of,
    is_absent,
    is_bound,
    number_in,
)
from openmm_tss.tables.reading import NAMES, Row, plain, read_table
from openmm_tss.tables.titles import Titles, listed, note_respellings

_NAMING = {"name", "ligand", "lig", "title", "id", "compound", "cmpd", "cpd", "molecule", "mol"}
_CONVENTIONAL = ("r_exp_dg", "r_user_dg.exp")
_RELATIONS, _UNITS = {"relation", "qualifier", "operator", "modifier", "prefix"}, {"unit", "units"}
_COMPUTED = {"calc", "calcd", "calculated", "comp", "computed", "pred", "predicted", "prediction", "est"}
_COMPUTED |= {"estimated", "dock", "docking", "docked", "score", "glide", "vina", "autodock", "model", "qsar"}
_COMPUTED |= {"fep", "fepplus", "openfe", "mbar", "mle", "mmgbsa", "mmpbsa", "gbsa", "pbsa", "ml", "sim"}
_SPREADS = {"stdev", "stddev", "stderr", "se", "ci", "dev", "deviation", "lower", "upper", "min", "max", "±"}
_NO_VALUES = ABOUT_IT | _COMPUTED | _SPREADS | _RELATIONS | _UNITS | {"ratio", "fold", "count", "%"}
# Schrödinger's prefixes, and words that leave no doubt of what was measured.
_NEUTRAL = {
    "r",
    "s",
    "i",
    "user",
    "in",
    "value",
    "standard",
    "mean",
    "avg",
    "average",
    "app",
    "free",
    "energy",
}
_OF_BINDING = {"binding", "bind", "affinity", "activity", "potency"}
_OF_HYDRATION = {"hydration", "hyd", "hydr", "solvation", "solv"}
_FLAGS = "--experimental-column or give a table with --experimental"
_MOST_PROBLEMS = 10
_LARGEST = 1e6
# In kcal/mol: about 0.1 M, which no assay measures, and beyond biotin in avidin.
_WEAKEST, _STRONGEST = -1.36, -25.0


@dataclass(frozen=True)
class _Column:
    path: Path
    heading: str
    rows: list[tuple[str, Row]]
    """Each with its ligand's name."""


def read_affinities(
    settings: ExperimentalSettings,
    entries: Mapping[str, Entry],
    temperature: float,
    binding: bool,
    record: Record,
) -> dict[str, float]:
    """In kcal/mol, by the ligand's name and in the order of `entries`. The temperature is in K."""
    if settings.path is not None:
        column: _Column | None = _in_table(settings.path, settings, Titles(entries), binding, record)
    else:
        column = _in_tags(settings, entries, binding, record) if entries else None
    if column is None:
        return {}
    reading = _Reading(column, settings.unit, temperature, binding)
    problems = list(reading.problems.values())
    if settings.path is None and settings.column is None:
        if problems:
            record.warnings.append(
                f"{' '.join(problems[:_MOST_PROBLEMS])} No experimental value is read for "
                f"{listed(reading.unread)}. You can choose another tag with {_FLAGS}."
            )
    elif problems:
        raise InputError("\n".join(problems[:_MOST_PROBLEMS]))
    elif not reading.values and not reading.bounds:
        raise InputError(f"{column.path}: no ligand has a value under {column.heading!r}.")
    reading.describe(record)
    return {name: reading.values[name] for name in entries if name in reading.values}


def _in_table(
    path: Path, settings: ExperimentalSettings, titles: Titles, binding: bool, record: Record
) -> _Column:
    def is_known(cell: str) -> bool:
        return (
            _is_naming(cell) or plain(cell) == plain(settings.column or "") or _certainty(cell, binding) > 0
        )

    table = read_table(path, is_known, "'name' or 'ligand'")
    record.remember(path)
    if settings.column is not None:
        heading = _chosen(settings.column, table.headings, f"{table.place}: there is no column")
    elif len(found := _likeliest(table.headings, binding)[1]) == 1:
        heading = found[0]
    else:
        cause = f"{listed(found)} could each hold" if found else f"none of {listed(table.headings)} names"
        raise InputError(
            f"{table.place}: {cause} the experimental {'values' if binding else 'free energies'}. "
            "Choose one with --experimental-column."
        )
    naming = [each for each in table.headings if each != heading and _is_naming(each)]
    if not naming:
        raise InputError(f"{table.place}: a column of names is needed, such as 'name' or 'ligand'.")
    # A column of serial numbers can match titles that are numbers, so it comes last among equals.
    naming.sort(key=lambda each: "id" in heading_of(each).words)
    names = max(
        naming, key=lambda each: len({titles.find(r.cells.get(each, "")) for r in table.rows} - {None})
    )
    named = [(row.cells[names], row) for row in table.rows if names in row.cells]
    exact = {name for name, _ in named}
    meant = {name: title for name, _ in named if (title := titles.find(name))}
    meant = {name: title for name, title in meant.items() if name == title or title not in exact}
    unknown = [name for name, _ in named if name not in meant]
    if not meant:
        hint = f" It has {listed(unknown)}.{titles.hint(unknown[0])}" if unknown else ""
        raise InputError(f"{table.place}: no name under {names!r} is a ligand's title.{hint}")
    if unknown:
        record.warnings.append(f"{path}: no ligand is called {listed(unknown)}.")
    note_respellings(str(path), meant.items(), record)
    return _Column(path, heading, [(meant[name], row) for name, row in named if name in meant])


def _in_tags(
    settings: ExperimentalSettings, entries: Mapping[str, Entry], binding: bool, record: Record
) -> _Column | None:
    path = next(iter(entries.values())).path
    rows = [(name, Row(entry.place, tags_of(entry))) for name, entry in entries.items()]
    tags = list(dict.fromkeys(tag for _, row in rows for tag in row.cells))
    if settings.column is not None:
        return _Column(path, _chosen(settings.column, tags, f"{path}: there is no tag"), rows)
    filled = [tag for tag in tags if not all(is_absent(row.cells.get(tag, "")) for _, row in rows)]
    certainty, found = _likeliest(filled if binding else [], binding)
    if certainty == 3 and len(found) == 1:
        return _Column(path, found[0], rows)
    if certainty > 1:
        record.warnings.append(
            f"{path}: experimental values may be in {listed(found)}, and none were read. "
            f"Choose the tag with {_FLAGS}."
        )
    elif settings.unit is not None:
        raise InputError(f"{path}: --experimental-unit is given, but no values. Choose a tag with {_FLAGS}.")
    return None


def _chosen(wanted: str, headings: list[str], refusal: str) -> str:
    found = [each for each in headings if each == wanted] or [
        each for each in headings if plain(each) == plain(wanted)
    ]
    if len(found) != 1:
        raise InputError(f"{refusal} {wanted!r}{f' among {listed(headings)}' if headings else ''}.")
    return found[0]


def _is_naming(heading: str) -> bool:
    words = heading_of(heading).words
    return plain(heading) in NAMES or (bool(words & _NAMING) and words <= _NAMING | {"no", "number", "code"})


def _likeliest(headings: Iterable[str], binding: bool) -> tuple[int, list[str]]:
    certainties = {heading: _certainty(heading, binding) for heading in headings}
    best = max(certainties.values(), default=0)
    return best, [heading for heading, each in certainties.items() if each == best > 0]


def _certainty(text: str, binding: bool) -> int:
    """3 for the measured value; 2 for one that may be of something else, as in 'hERG IC50'; 1 for a value
    that is not said to be measured, as in 'dG'; 0 for anything else."""
    heading = heading_of(text)
    ours, other = (_OF_BINDING, _OF_HYDRATION) if binding else (_OF_HYDRATION, _OF_BINDING)
    is_constant = heading.quantity in ("Ki", "Kd", "IC50")
    if heading.words & (_NO_VALUES | other) or (is_constant and not binding):
        return 0
    is_measured = is_constant or bool(heading.words & MEASURED)
    if heading.words <= MEASURED | _NEUTRAL | ours and heading.quantity != "ΔΔG":
        is_value = heading.quantity or heading.words & (ours | {"value", "energy"})
        return 3 if is_measured else int(bool(is_value))
    return 1 + is_measured if heading.quantity or set(heading.units) & set(ENERGIES) else 0


class _Reading:
    """A column in kcal/mol, and what kept any of its cells from it."""

    def __init__(self, column: _Column, unit: str | None, temperature: float, binding: bool) -> None:
        self._column, self._temperature, self._binding = column, temperature, binding
        self._heading = heading_of(column.heading)
        self._stated = list(dict.fromkeys([*self._heading.units, *([unit] if unit else [])]))
        if not self._stated and column.heading.lower() in _CONVENTIONAL:
            self._stated = [UNIT]
        self._marks = decimal_marks(row.cells.get(column.heading, "") for _, row in column.rows)
        self._units: dict[str, None] = {}
        self.values: dict[str, float] = {}
        self.bounds: list[str] = []
        self.unread: list[str] = []
        self.problems: dict[str, str] = {}
        """The first of each cause."""
        for name, row in column.rows:
            if is_absent(cell := row.cells.get(column.heading, "")):
                continue
            if is_bound(cell) or is_bound(_beside(row, self._heading, _RELATIONS)):
                self.bounds.append(name)
                continue
            try:
                value = self._free_energy(cell, _beside(row, self._heading, _UNITS))
                if self.values.setdefault(name, value) != value:
                    raise InputError(f"is a second value for {name!r}. Keep one.")
            except InputError as error:
                message = f"{row.place}: {cell[:40]!r} under {column.heading!r} {error}"
                self.problems.setdefault(str(error), message)
                self.unread.append(name)

    def describe(self, record: Record) -> None:
        path, heading, quantity = self._column.path, self._column.heading, self._heading.quantity
        if self.bounds:
            record.warnings.append(
                f"{path}: {heading!r} is only a bound for {listed(self.bounds)}, and is left out there."
            )
        if not self.values:
            return
        note = (
            f"{path}: {len(self.values)} experimental value(s) from {heading!r}, in {', '.join(self._units)}."
        )
        if self._units.keys() - ENERGIES:
            note += f" ΔG = RT ln(K / 1 M) at {self._temperature:g} K"
            note += ", with K = 10^−pK M." if P_VALUE in self._units else "."
            if quantity == "IC50":
                note += " IC50 stands for Ki up to a constant factor, which differences do not depend on."
        elif "kJ/mol" in self._units:
            note += f" 1 kcal is {KJ_PER_KCAL} kJ."
        record.notes.append(note)
        odd = [name for name, value in self.values.items() if not _STRONGEST < value < _WEAKEST]
        if odd and self._binding and quantity != "ΔΔG":
            hint = "Are the numbers in nM or µM" if "M" in self._units else "Are the sign and the unit right"
            record.warnings.append(
                f"{path}: {heading!r} gives an implausible binding free energy for {listed(odd)}, such as "
                f"{self.values[odd[0]]:+.1f} {UNIT}. {hint}?"
            )

    def _free_energy(self, cell: str, unit_beside: str) -> float:
        number, unit = number_in(cell, self._marks)
        if unit is None and unit_beside:
            number, unit = number_in(f"{cell} {unit_beside}", self._marks)
        unit = self._unit(unit)
        if unit in MOLAR and number <= 0:
            raise InputError("is no concentration, which is above zero. Correct or clear it.")
        thermal_energy = GAS_CONSTANT * self._temperature / KJ_PER_KCAL
        if unit in MOLAR:
            value = thermal_energy * (math.log(number) + math.log(MOLAR[unit]))
        else:
            value = (
                number * {UNIT: 1, "kJ/mol": 1 / KJ_PER_KCAL, P_VALUE: -thermal_energy * math.log(10)}[unit]
            )
        if not abs(value) < _LARGEST:
            raise InputError("is too large. Correct or clear it.")
        self._units[unit] = None
        return value

    def _unit(self, own: str | None) -> str:
        """A cell's own concentration may differ from its column's, as where weak binders are in µM."""
        quantity, stated = self._heading.quantity, self._stated
        if own is not None and own not in stated:
            stated = [own] if own in MOLAR and set(stated) <= MOLAR.keys() else [*stated, own]
        if len(stated) > 1:
            raise InputError(f"is given in both {stated[0]} and {stated[1]}. Check --experimental-unit.")
        if not stated:
            example = "nM" if quantity in ("Ki", "Kd", "IC50") else UNIT
            raise InputError(
                f"has no unit. Put it in the heading, or give it as in --experimental-unit {example}."
            )
        is_energy = stated[0] in ENERGIES
        if not is_energy and not self._binding:
            raise InputError(f"is in {stated[0]}, but without a receptor only free energies can be compared.")
        if self._heading.words & {"log", "ln", "lg"} and stated[0] in MOLAR:
            raise InputError("is a logarithm. Give the concentration itself, or its pK.")
        is_converted = is_energy and stated[0] in self._heading.units
        if quantity and is_energy != quantity.endswith("G") and not is_converted:
            raise InputError(f"is a {quantity}, which cannot be in {stated[0]}. Check --experimental-unit.")
        return stated[0]


def _beside(row: Row, heading: Heading, kinds: set[str]) -> str:
    """Databases export a value's unit, and the sign of a bound, in columns of their own."""
    for text, cell in row.cells.items():
        other = heading_of(text)
        is_about_it = (
            other.quantity in (None, heading.quantity) and other.words - kinds <= heading.words | _NEUTRAL
        )
        if other.words & kinds and is_about_it:
            return cell.strip("'")
    return ""
