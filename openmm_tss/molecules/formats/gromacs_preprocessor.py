"""Flattens a GROMACS topology and its includes into lines that remember where they came from."""

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from openmm_tss.molecules.formats.parsing import Line, numbered
from openmm_tss.molecules.limits import MAX_FILE_BYTES
from openmm_tss.molecules.record import Record

_MAX_INCLUDES = 1000
_MAX_DEPTH = 50


def preprocess(path: Path, text: str, include_dirs: tuple[Path, ...], record: Record) -> list[Line]:
    """The lines that grompp would see with nothing defined, without comments."""
    preprocessor = _Preprocessor((path.parent, *include_dirs, *_installed_libraries()), record)
    return list(preprocessor.expand(path, text, (path.resolve(),)))


class _Preprocessor:
    def __init__(self, directories: tuple[Path, ...], record: Record) -> None:
        self.directories = directories
        self.record = record
        self.macros: dict[str, str] = {}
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
        words = [self.macros.get(word, word) for word in line.fields]
        self.size += sum(map(len, words))
        if self.size > MAX_FILE_BYTES:
            raise line.error(f"with its includes and macros the topology is over {MAX_FILE_BYTES:,} bytes.")
        return line._replace(text=" ".join(words))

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
