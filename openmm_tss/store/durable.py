"""Writing a file so that a kill or a power cut leaves either the old content or the new."""

import os
from contextlib import suppress
from pathlib import Path

from openmm_tss.errors import RunError


def write_durably(path: Path, data: bytes) -> None:
    """Replace a file in one step, and wait until it is on disk."""
    partial = path.with_name(f"{path.name}.partial") if data else path
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
            _sync_directory(path.parent.parent)
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
        _sync_directory(path.parent)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise RunError(f"{path}: cannot be written: {error.strerror}.") from None


def _sync_directory(directory: Path) -> None:
    # Windows and some network file systems cannot sync a directory.
    with suppress(OSError):
        descriptor = os.open(directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
