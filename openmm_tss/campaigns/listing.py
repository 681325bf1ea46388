"""From folders, tables and files of several molecules to a list of entries. No molecule is built."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

from openmm_tss.campaigns.columns import FILES, SMILES_STRINGS, SettingColumns
from openmm_tss.campaigns.settings import CampaignSettings, file_keys, input_key
from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.sdf import record_titles
from openmm_tss.molecules.source import (
    AMBER_TOPOLOGIES,
    PSF,
    STRUCTURES,
    group_arguments,
    is_ligand,
    is_smiles,
    smiles_of,
    stem_of,
    suffix_of,
)
from openmm_tss.runs.system_settings import path_from
from openmm_tss.tables.experiments import experimental_column, is_experimental, value_in
from openmm_tss.tables.reading import NAMES, TABLES, column_of, plain, read_table

MAX_ENTRIES = 10_000
COLLECTIONS = (".sdf", ".sd", ".mol2")
# Files that hold their own parameters come first.
_PREFERENCE = (*AMBER_TOPOLOGIES, ".top", ".xml", PSF, *COLLECTIONS, ".mol", *STRUCTURES)
_NEEDED = {"mutate": STRUCTURES, "relative": COLLECTIONS}
_WORKBOOKS = (".xlsx", ".xls", ".ods")
_MOST_NAMED = 5


@dataclass(frozen=True)
class Listed:
    name: str
    source: str
    settings: dict[str, Any]
    """By dotted key. They go over the template's."""
    experimental: float | None = None
    failure: str | None = None
    family: str = ""
    """What is left of the name without a number that only counts places in the listing."""


@dataclass
class Listing:
    job: str
    campaign: CampaignSettings
    entries: list[Listed] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._key = input_key(self.job)
        self._taken: set[str] = set()
        self._numbers: dict[str, Iterator[int]] = defaultdict(lambda: count(2))
        files = []
        for given in self.campaign.inputs:
            if is_smiles(given):
                self._add(Listed(smiles_of(Path(given)), given, self._naming(given)))
            elif _is_folder(path := Path(given)):
                self._add_folder(path)
            elif is_table(given):
                self._add_table(path)
            else:
                files.append(given)
        for source in group_arguments(files):
            self._add_file(source.path, source.coordinates)

    def _naming(self, file: str) -> dict[str, Any]:
        return {file_keys(self.job, Path(file))[0]: file}

    def _add(self, entry: Listed) -> None:
        if len(self.entries) == MAX_ENTRIES:
            raise InputError(f"{entry.source}: a campaign holds at most {MAX_ENTRIES:,} entries.")
        # A file's name may hold bytes that are no text, and those could not be stored.
        name = first = entry.name.encode(errors="replace").decode()
        while name in self._taken:
            name = f"{first} ({next(self._numbers[first])})"
        self._taken.add(name)
        self.entries.append(replace(entry, name=name, family=entry.family or first))

    def _add_folder(self, folder: Path) -> None:
        stems: dict[str, list[Path]] = defaultdict(list)
        try:
            for path in sorted(folder.iterdir()):
                if not path.name.startswith((".", "~$")) and not path.is_dir():
                    stems[stem_of(path)].append(path)
        except OSError as error:
            raise InputError(f"{folder}: cannot be read: {error.strerror}.") from None
        order = (f".{self.campaign.prefer}", *_NEEDED.get(self.job, ()), *_PREFERENCE)
        preferred: set[str] = set()
        others: list[str] = []
        for paths in stems.values():
            suffixes = {suffix_of(path) for path in paths}
            # An XML file with no structure beside it is a force field.
            usable = suffixes & set(_PREFERENCE) - (set() if suffixes & set(STRUCTURES) else {".xml"})
            if not usable:
                others += [path.name for path in paths]
                continue
            chosen = min(usable, key=order.index)
            preferred |= {chosen} if len(usable) > 1 else set()
            self._add_file(next(path for path in paths if suffix_of(path) == chosen), in_folder=True)
        if preferred:
            self.notes.append(
                f"{folder}: of a molecule in several formats, the {' or '.join(sorted(preferred))} file is "
                "taken. --set campaign.prefer=EXTENSION changes that."
            )
        if others:
            self.notes.append(f"{folder}: not taken as molecules: {_some(others)}.")

    def _add_file(self, path: Path, coordinates: Path | None = None, in_folder: bool = False) -> None:
        entry = Listed(stem_of(path), str(path), self._naming(str(path)))
        if coordinates is not None:
            entry.settings[f"{self._key}.coordinates"] = str(coordinates)
        # The molecules of a relative run's file are one calculation.
        if suffix_of(path) not in COLLECTIONS or self.job == "relative":
            self._add(entry)
            return
        try:
            titles = record_titles(path)
        except InputError as error:
            titles, entry = [], replace(entry, failure=str(error))
        if not titles or (len(titles) == 1 and in_folder):
            self._add(entry)
            return
        for number, title in enumerate(titles, 1):
            settings = {**entry.settings, file_keys(self.job, path)[1]: number}
            name, source = title or f"{entry.name} {number}", f"{path}, record {number}"
            self._add(Listed(name, source, settings, family=title or entry.name))

    def _add_table(self, path: Path) -> None:
        columns, measured = SettingColumns(self.job), self.campaign.experimental

        def is_known(cell: str) -> bool:
            own = plain(cell) in (*NAMES, *FILES, *SMILES_STRINGS)
            return own or is_experimental(cell) or columns.key_of(cell) is not None

        table = read_table(path, is_known, "'name', 'file' or 'smiles'")
        names, files, smiles = (column_of(table, spellings) for spellings in (NAMES, FILES, SMILES_STRINGS))
        experimental = None if measured.path else experimental_column(table, measured)
        rest = [heading for heading in table.headings if heading not in (names, files, smiles, experimental)]
        for heading in rest:
            columns.check(table, heading)
        keys = {heading: key for heading in rest if (key := columns.key_of(heading))}
        if unused := [heading for heading in rest if heading not in keys]:
            self.notes.append(f"{table.place}: columns that are not used: {_some(unused)}.")
        for number, row in enumerate(table.rows, 1):
            name, file, string = (row.cells.get(heading or "") for heading in (names, files, smiles))
            settings, failure = {}, None
            try:
                for heading in filter(row.cells.__contains__, keys):
                    settings[keys[heading]] = columns.value_of(heading, row.cells[heading], row.place)
            except InputError as error:
                failure = str(error)
            for key, cell in settings.items():
                if key.endswith((".path", ".coordinates")) or (
                    key == "ligand" and is_ligand(Path(str(cell)))
                ):
                    settings[key] = cell if is_smiles(str(cell)) else str(path_from(path.parent, str(cell)))
            if file:
                settings |= self._naming(file if is_smiles(file) else str(path_from(path.parent, file)))
            elif string:
                settings |= self._naming(string if is_smiles(string) else f"smiles:{string}")
            name = name or (stem_of(Path(file)) if file else string)
            value = value_in(row, experimental, measured) if experimental else None
            self._add(Listed(name or f"row {number}", row.place, settings, value, failure, name or "row"))


def is_table(given: str) -> bool:
    return not is_smiles(given) and Path(given).suffix.lower() in (*TABLES, *_WORKBOOKS)


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError:
        return False


def starts_campaign(arguments: list[str]) -> bool:
    return any(is_table(given) or _is_folder(Path(given)) for given in arguments)


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
