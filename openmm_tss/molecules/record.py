"""What preparation read, chose and doubts, and how large an input may be."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from openmm_tss.errors import InputError
from openmm_tss.text import read_unpacked

MAX_FILE_BYTES = 256_000_000
MAX_ATOMS = 500_000
MAX_SOLUTE_ATOMS = 500


def check_atom_count(count: int, path: Path) -> None:
    if count < 1:
        raise InputError(f"{path}: it holds no atoms.")
    if count > MAX_ATOMS:
        raise InputError(f"{path}: it holds {count:,} atoms; the limit is {MAX_ATOMS:,}.")


@dataclass
class Record:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    """Plain values that are stored with the calculation."""

    def read(self, path: Path) -> str:
        """The text of a user's file, which is remembered as an input."""
        text = read_unpacked(path, MAX_FILE_BYTES)
        # Readers skip records they do not know, so a stray control code could hide an atom.
        if found := re.search(r"[\x01-\x08\x0e-\x1f]", text):
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"{path}, line {line}: the control character {found[0]!r} does not belong here.")
        self.remember(path)
        return text

    def remember(self, path: Path) -> None:
        if path not in self.files:
            self.files.append(path)


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put the file's name before a refusal from code that sees only a System."""
    try:
        yield
    except InputError as error:
        lines = str(error).split("\n")
        named = (line if line.startswith(f"{path}, line ") else f"{path}: {line}" for line in lines)
        raise InputError("\n".join(named)) from None
