"""Which topology, parameter and stream files belong to a PSF, and in which order they are read."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from openmm_tss.errors import InputError, Problems
from openmm_tss.molecules.reading.charmm_parameters import Parameters, statements
from openmm_tss.molecules.reading.parsing import Line
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import CHARMM_PARAMETERS, PSF, suffix_of

_LIST = "toppar.str"
_MAX_FILES = 500
_FILE = r"""("[^"]+"|\S+)"""
_STREAM = re.compile(rf"\bstre(?:am?)?\s+(?!unit\b){_FILE}", re.IGNORECASE)
_NAMED = re.compile(rf"\bname\s+{_FILE}", re.IGNORECASE)
_UNIT = re.compile(r"\bunit\s+(\S+)", re.IGNORECASE)
_READS_CARDS = re.compile(r"\bread\s+(rtf|para)", re.IGNORECASE)
_NAME_THEM = "Name the parameter files, each with --forcefield."


def read_parameters(psf: Path, given: Sequence[str], record: Record) -> Parameters:
    """The files that were named, or else those of a toppar.str, or else those that lie beside the PSF."""
    folder = psf.absolute().parent
    paths = [Path(name) for name in given] or [path for path in [folder / _LIST] if _is_file(path)]
    loose = [] if paths else [*_candidates(folder / "toppar", psf), *_candidates(folder, psf)]
    # CHARMM-GUI has a folder for each program, below the one that holds the list.
    if not (paths or loose) and _is_file(folder.parent / _LIST):
        paths = [folder.parent / _LIST]
    reader = _Reader(Parameters(ordered=bool(paths)), folder, record)
    with Problems() as problems:
        for path in paths:
            with problems.noting():
                reader.read_named(path)
        for path in loose:
            with problems.noting():
                reader.read_loose(path, psf)
    if not reader.parameters.cards:
        raise InputError(
            f"{psf}: a PSF holds no parameters, and none were found in "
            + (
                ", ".join(map(str, paths))
                or f"a {_LIST}, a toppar folder, or .prm, .par, .str or par_*.inp files beside it"
            )
            + f". {_NAME_THEM}"
        )
    names = ", ".join(path.name for path in reader.used)
    record.notes.append(
        f"CHARMM's parameters are from {names}"
        + (", in that order." if paths else f", which were found beside {psf.name}.")
    )
    return reader.parameters


class _Reader:
    def __init__(self, parameters: Parameters, folder: Path, record: Record) -> None:
        self.parameters, self._folder, self._record = parameters, folder, record
        self.used: dict[Path, None] = {}
        self._opened = 0

    def read_loose(self, path: Path, psf: Path) -> None:
        """Streams add to parameter files, and the files that are named after the PSF to all others."""
        rank = 2 * (path.stem == psf.stem) + (suffix_of(path) == ".str")
        before = self._size()
        for _ in self.parameters.take(statements(path, Record().read(path)), rank):
            pass
        # CHARMM-GUI gives the same suffixes to scripts, and to notes of the box's size.
        if self._size() > before:
            self._record.remember(path)
            self.used[path] = None

    def read_named(self, path: Path, within: tuple[Path, ...] = ()) -> None:
        if suffix_of(path) == ".xml":
            raise InputError(
                f"{path}: a PSF takes CHARMM's own parameter files (.prm, .str, .rtf), not OpenMM's XML. "
                "Name those, or use the XML with the PDB file alone."
            )
        if os.path.isdir(path):  # noqa: PTH112
            raise InputError(f"{path}: this is a folder. {_NAME_THEM}")
        self._opened += 1
        if self._opened > _MAX_FILES:
            raise InputError(f"{path}: a force field may consist of at most {_MAX_FILES} files.")
        lines, before = statements(path, self._record.read(path)), self._size()
        self.used[path], within = None, (*within, path)
        with Problems() as problems:
            for line, name in self._references(self.parameters.take(lines, 0)):
                with problems.noting():
                    self.read_named(self._located(line, name, within), within)
        if len(within) == 1 and self._size() == before and suffix_of(path) != ".rtf":
            raise InputError(
                f"{path}: it holds no parameters in CHARMM's format, and lists no files that do."
            )

    def _size(self) -> int:
        return len(self.parameters.masses) + sum(map(len, self.parameters.cards.values()))

    def _references(self, commands: Iterator[Line]) -> Iterator[tuple[Line, str]]:
        """The files that a script reads parameters from, or that a plain list names."""
        units: dict[str, str] = {}
        depth, doubt = 0, None
        for line in commands:
            words = line.text.lower().split()
            named, unit = _NAMED.search(line.text), _UNIT.search(line.text)
            stream, reads = _STREAM.search(line.text), _READS_CARDS.search(line.text)
            if (stream or reads) and (condition := doubt or (line if depth or words[0] == "if" else None)):
                self._record.warnings.append(
                    f"{condition.path}, line {condition.number}: CHARMM might skip what is read after this. "
                    "Scripts are not executed here, so it was read regardless."
                )
                doubt = None
            if words[0] == "if" and words[-1] == "then":
                depth += 1
            elif words[0] == "endif":
                depth = max(depth - 1, 0)
            elif "goto" in words or words[-1] == "return":
                doubt = line
            elif words[0] == "open" and named and unit:
                units[unit[1]] = named[1]
            elif (reads or words[0].startswith("stre")) and unit and unit[1] in units:
                yield line, units[unit[1]]
            elif found := (reads and named) or stream:
                yield line, found[1]
            elif _is_listed(line):
                yield line, line.text

    def _located(self, line: Line, name: str, within: tuple[Path, ...]) -> Path:
        """CHARMM looks from where it runs, and turns a name without quotes to lower case."""
        if "@" in name or "$" in name:
            raise line.error(f"{name} depends on a variable, and scripts are never executed. {_NAME_THEM}")
        name = name.strip('"').replace("\\", "/")
        for folder in (within[0].parent, line.path.parent, self._folder):
            for path in (folder / name, folder / name.lower()):
                if _is_file(path):
                    if any(path.samefile(outer) for outer in within):
                        raise line.error(f"{name} is being read already, so this would never end.")
                    return path
        raise line.error(
            f"there is no file {name}. Put it there, or take this entry out if it is not needed."
        )


def _is_listed(line: Line) -> bool:
    is_command = len(line.fields) > 1 and line.fields[0].isalpha()
    return not is_command and line.text.strip('"').lower().endswith((*CHARMM_PARAMETERS, ".top"))


def _is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113  Unlike Path's, it takes a name that is too long.


def _candidates(folder: Path, psf: Path) -> list[Path]:
    """Topologies, then parameters, then streams; but not those that are named after another PSF."""
    try:
        files = [
            path for path in sorted(folder.iterdir()) if not path.name.startswith(".") and path.is_file()
        ]
    except OSError:
        return []
    others = {path.stem for path in files if suffix_of(path) == PSF} - {psf.stem}
    found = [
        path
        for path in files
        if suffix_of(path) in CHARMM_PARAMETERS
        and path.stem not in others
        and (suffix_of(path) != ".inp" or path.name.lower().startswith(("par", "top")))
    ]
    return sorted(found, key=lambda path: (suffix_of(path) == ".str", not _is_topology(path)))


def _is_topology(path: Path) -> bool:
    return suffix_of(path) == ".rtf" or path.name.lower().startswith("top_")
