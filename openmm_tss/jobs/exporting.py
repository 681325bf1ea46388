"""Writing what a run has found in other programs' formats."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from openmm_tss.errors import InputError
from openmm_tss.jobs.protocols import job_of
from openmm_tss.jobs.runs import stored_protocol
from openmm_tss.store.reader import StoredRun


def export(stored: StoredRun, name: str, directory: Path) -> Path:
    """Returns the main file that was written."""
    protocol = stored_protocol(stored)
    exporters = job_of(protocol).EXPORTS
    if name not in exporters:
        raise InputError(
            f"{stored.directory}: a {protocol.job} run cannot be exported as {name!r}. "
            f"Its formats are: {', '.join(exporters) or 'none'}."
        )
    with new_directory(directory):
        return exporters[name](protocol, stored.calculations, directory)


@contextmanager
def new_directory(directory: Path) -> Iterator[None]:
    """An empty directory to write into, which is removed again if it stays empty."""
    try:
        if directory.exists() and any(directory.iterdir()):
            raise InputError(f"{directory}: the directory is not empty. Choose another with -o.")
        directory.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(f"{directory}: cannot be written: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            directory.rmdir()
