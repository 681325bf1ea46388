"""What preparation read, chose and doubts."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from openmm_tss.errors import InputError
from openmm_tss.molecules.limits import MAX_FILE_BYTES
from openmm_tss.text import read_gzipped, read_text


@dataclass
class Record:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)

    def read(self, path: Path) -> str:
        """The text of a user's file, which is remembered as an input."""
        text = read_gzipped(path, MAX_FILE_BYTES) if _is_gzip(path) else read_text(path, MAX_FILE_BYTES)
        # Readers skip records they do not know, so a stray control code could hide an atom.
        if found := re.search(r"[\x01-\x08\x0e-\x1f]", text):
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"{path}, line {line}: the control character {found[0]!r} does not belong here.")
        self.remember(path)
        return text

    def remember(self, path: Path) -> None:
        if path not in self.files:
            self.files.append(path)


def _is_gzip(path: Path) -> bool:
    """Some browsers unpack a download and keep its name."""
    try:
        if path.suffix.lower() != ".gz" or not path.is_file():
            return False
        with path.open("rb") as stream:
            return stream.read(2) == b"\x1f\x8b"
    except OSError:
        return False  # Reading it as text names the cause.
