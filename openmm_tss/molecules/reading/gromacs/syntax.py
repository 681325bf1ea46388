"""The text of a topology: its includes, macros and sections."""

import itertools
import os
import re
import shutil
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.parsing import Line, numbered
from openmm_tss.molecules.record import MAX_FILE_BYTES, Record, check_atom_count

_MAX_INCLUDES = 1000
_MAX_DEPTH = 50
_GLOBAL = (
    "defaults",
    "atomtypes",
    "bondtypes",
    "constrainttypes",
    "angletypes",
    "dihedraltypes",
    "cmaptypes",
    "pairtypes",
    "nonbond_params",
    "implicit_genborn_params",
    "system",
    "molecules",
)
_WORD = re.compile(r"(\w+)")


def read_sections(path: Path, text: str, include_dirs: tuple[Path, ...], record: Record) -> "Sections":
    """The lines that grompp would see with nothing defined, without comments."""
    preprocessor = _Preprocessor((path.parent, *include_dirs, *_installed_libraries()), record)
    lines = list(preprocessor.expand(path, text, (path.resolve(),)))
    return _sort_sections(path, lines, frozenset(preprocessor.macros))


class _Preprocessor:
    def __init__(self, directories: tuple[Path, ...], record: Record) -> None:
        self.directories = directories
        self.record = record
        self.macros: dict[str, str] = {}
        self.ranks: dict[str, int] = {}
        self.definitions = itertools.count()
        self.expansions: dict[str, str] = {}
        self.includes = 0
        self.size = 0

    def expand(self, path: Path, text: str, open_files: tuple[Path, ...]) -> Iterator[Line]:
        conditions: list[tuple[Line, bool]] = []
        for line in _logical_lines(path, text):
            active = all(holds for _, holds in conditions)
            if not line.text.startswith("#"):
                if active:
                    yield self._substituted(line)
                continue
            self.expansions.clear()
            command, argument = re.findall(r"#\s*(\w*)\s*(.*)", line.text)[0]
            name, value = [*argument.split(None, 1), "", ""][:2]
            if command in ("ifdef", "ifndef"):
                conditions.append((line, (name in self.macros) == (command == "ifdef")))
            elif command in ("else", "endif"):
                if not conditions:
                    raise line.error(f"#{command} has no #ifdef before it.")
                opening, holds = conditions.pop()
                if command == "else":
                    conditions.append((opening, not holds))
            elif not active and not command.startswith(("if", "elif")):
                continue
            elif command == "define":
                if name not in self.macros:
                    self.ranks[name] = next(self.definitions)
                self.macros[name] = value
            elif command == "undef":
                self.macros.pop(name, None)
            elif command == "include":
                yield from self._include(line, argument.strip('"<>'), open_files)
            else:
                raise line.error(f"the directive '{line.text[:80]}' is not supported.")
        if conditions:
            raise conditions[-1][0].error("this condition has no #endif; the file may be cut short.")

    def _substituted(self, line: Line) -> Line:
        return line._replace(text=self._replaced(line, line.text, -1, 0))

    def _replaced(self, line: Line, text: str, after: int, depth: int) -> str:
        """grompp applies each macro once, in the order of definition, so a value may use only later ones."""
        self._count(line, text)
        if depth > _MAX_DEPTH:
            raise line.error(f"macros use each other more than {_MAX_DEPTH} levels deep.")
        words = text.split()
        if self.macros.keys().isdisjoint(words + _WORD.findall(text)):
            return " ".join(words)

        def value(name: str) -> str:
            if not self.macros.get(name) or self.ranks[name] <= after:
                return name
            if name not in self.expansions:
                self.expansions[name] = self._replaced(line, self.macros[name], self.ranks[name], depth + 1)
            self._count(line, self.expansions[name])
            return self.expansions[name]

        # A name may hold signs, as in proper_X_CT_N*_X, or follow one, as in -PHASE.
        return " ".join(
            value(word) if word in self.macros else "".join(map(value, _WORD.split(word))) for word in words
        )

    def _count(self, line: Line, text: str) -> None:
        self.size += len(text)
        if self.size > MAX_FILE_BYTES:
            raise line.error(f"with its includes and macros the topology is over {MAX_FILE_BYTES:,} bytes.")

    def _include(self, line: Line, name: str, open_files: tuple[Path, ...]) -> Iterator[Line]:
        candidates = (directory / name for directory in (line.path.parent, *self.directories))
        path = next(filter(os.path.isfile, candidates), None)
        if path is None:
            raise line.error(
                f"the included file {name} was not found. Put it beside the topology, or name its folder "
                "in include_dirs or GMXLIB."
            )
        self.includes += 1
        if path.resolve() in open_files:
            raise line.error(f"{name} includes itself.")
        if self.includes > _MAX_INCLUDES or len(open_files) > _MAX_DEPTH:
            raise line.error(f"there are more than {_MAX_INCLUDES} includes, or {_MAX_DEPTH} levels of them.")
        return self.expand(path, self.record.read(path), (*open_files, path.resolve()))


def _logical_lines(path: Path, text: str) -> Iterator[Line]:
    pieces: list[str] = []
    for line in numbered(path, text + "\n"):
        pieces.append(line.text.rstrip().removesuffix("\\"))
        if not line.text.rstrip().endswith("\\"):
            if content := " ".join(pieces).partition(";")[0].strip():
                yield Line(path, line.number - len(pieces) + 1, content)
            pieces = []


def _installed_libraries() -> list[Path]:
    found = [Path(entry) for entry in os.environ.get("GMXLIB", "").split(os.pathsep) if entry]
    if data := os.environ.get("GMXDATA"):
        found.append(Path(data) / "top")
    if program := shutil.which("gmx"):
        found.append(Path(program).resolve().parent.parent / "share" / "gromacs" / "top")
    return found


@dataclass(eq=False)
class MoleculeType:
    header: Line
    sections: dict[str, list[Line]] = field(default_factory=lambda: defaultdict(list))

    @property
    def size(self) -> int:
        return len(self.sections["atoms"])

    def atoms_named(self, line: Line, words: list[str]) -> tuple[int, ...]:
        """The indices, from 0, of the atoms that a line gives by number."""
        for word in words:
            if not 1 <= line.whole(word) <= self.size:
                raise line.error(f"there is no atom {word} in a molecule of {self.size} atoms.")
        return tuple(int(word) - 1 for word in words)


@dataclass
class Sections:
    shared: dict[str, list[Line]]
    molecule_types: dict[str, MoleculeType]
    molecules: list[tuple[MoleculeType, int]]
    macros: frozenset[str]

    @property
    def used_types(self) -> list[MoleculeType]:
        return list(dict.fromkeys(kind for kind, _ in self.molecules))


def _sort_sections(path: Path, lines: list[Line], macros: frozenset[str]) -> Sections:
    shared: dict[str, list[Line]] = defaultdict(list)
    kinds: dict[str, MoleculeType] = {}
    section, current = None, None
    for line in lines:
        if line.text.startswith("["):
            if not line.text.endswith("]"):
                raise line.error("a section's name must end with ].")
            section = line.text[1:-1].strip().lower().replace("-", "_").replace("dummies", "virtual_sites")
            if section == "intermolecular_interactions":
                raise line.error("[ intermolecular_interactions ] would keep the solute coupled.")
        elif section is None or not line.fields:
            continue  # Force fields open with a banner, which grompp ignores too.
        elif section == "moleculetype":
            name = line.at_least(2)[0]
            if name in kinds:
                raise line.error(f"the molecule type {name} is defined twice.")
            current = kinds[name] = MoleculeType(line)
        elif section in _GLOBAL:
            shared[section].append(line)
        elif current is None:
            raise line.error(f"the section [ {section} ] is not known, or belongs after a [ moleculetype ].")
        else:
            current.sections[section].append(line)
    for required in ("defaults", "atomtypes", "molecules"):
        if not shared[required]:
            raise InputError(f"{path}: the section [ {required} ] is missing; is the topology complete?")
    counts = [(_named(kinds, line), line.whole(line.fields[1])) for line in shared["molecules"]]
    sections = Sections(shared, kinds, [(kind, count) for kind, count in counts if count], macros)
    for kind in sections.used_types:
        _check_numbering(kind)
    check_atom_count(sum(kind.size * count for kind, count in counts), path)
    return sections


def _named(kinds: dict[str, MoleculeType], line: Line) -> MoleculeType:
    name = line.at_least(2)[0]
    matches = [name] if name in kinds else [key for key in kinds if key.lower() == name.lower()]
    if len(matches) != 1:
        raise line.error(f"there is no [ moleculetype ] named {name}.")
    return kinds[matches[0]]


def _check_numbering(kind: MoleculeType) -> None:
    if not kind.size:
        raise kind.header.error("this molecule type has no [ atoms ].")
    for expected, line in enumerate(kind.sections["atoms"], start=1):
        if line.whole(line.at_least(5)[0]) != expected:
            raise line.error(f"expected atom number {expected}: atoms are numbered consecutively from 1.")
