"""Creating a run directory and committing to it.

Files are synced first and the manifest is then replaced in one step, so a kill at any moment leaves the
last commit whole.
"""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from openmm_tss.arrays import Snapshot
from openmm_tss.errors import InputError
from openmm_tss.store.durable import write_durably
from openmm_tss.store.encoding import encode_columns, encode_snapshot
from openmm_tss.store.manifest import (
    FORMAT,
    MANIFEST,
    CalculationRecord,
    Manifest,
    StoredFile,
    encode_manifest,
    read_manifest,
)

_LOCK = "writer.lock"
_LOCK_WAIT = 1.0  # s. It outlasts a `status` that is probing the lock.
# Present from the first write until the first manifest: it marks leftovers as ours to write over.
_CREATING = "creating"


@dataclass(frozen=True)
class NewCalculation:
    name: str
    facts: dict[str, Any]
    files: Mapping[str, bytes]
    allotted: int | None = None


def check_free(directory: Path) -> None:
    """Refuse a directory that holds anything but the remains of a creation that was killed."""
    try:
        if (directory / MANIFEST).exists():
            raise InputError(
                f"{directory}: a run is already here, and is never overwritten. "
                "Continue it with 'openmm-tss resume', or choose another directory with -o."
            )
        if not directory.exists():
            return
        names = {entry.name for entry in directory.iterdir()} - {_LOCK}
    except OSError as error:
        raise InputError(f"{directory}: cannot be used as a run directory: {error.strerror}.") from None
    if names and not (_CREATING in names and names <= {_CREATING, "calculations", f"{MANIFEST}.partial"}):
        raise InputError(f"{directory}: the directory is not empty. Choose another with -o.")


def is_being_written(directory: Path) -> bool:
    if not (directory / _LOCK).exists():
        return False
    try:
        with FileLock(directory / _LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:
        return False


class RunWriter:
    """The one writer of a run. Use `create` or `reopen`."""

    def __init__(self, directory: Path, manifest: Manifest) -> None:
        self.directory, self.manifest = directory, manifest

    @classmethod
    @contextmanager
    def create(
        cls,
        directory: Path,
        protocol: dict[str, Any],
        provenance: dict[str, Any],
        calculations: Sequence[NewCalculation],
    ) -> Iterator["RunWriter"]:
        check_free(directory)
        with locked(directory):
            check_free(directory)
            writer = cls(directory, Manifest(protocol=protocol, provenance=(provenance,), calculations=()))
            write_durably(directory / _CREATING, b"")
            writer.amend(calculations=writer.stored(calculations))
            (directory / _CREATING).unlink()
            yield writer

    @classmethod
    @contextmanager
    def reopen(cls, directory: Path) -> Iterator["RunWriter"]:
        read_manifest(directory)  # Before the lock, so that what is not ours stays untouched.
        with locked(directory):
            (directory / _CREATING).unlink(missing_ok=True)
            yield cls(directory, read_manifest(directory))

    def stored(self, calculations: Sequence[NewCalculation]) -> tuple[CalculationRecord, ...]:
        """Write their files. They belong to the run once these records are appended to its own."""
        return tuple(
            CalculationRecord(
                name=new.name,
                facts=new.facts,
                files={name: self._store(index, name, data) for name, data in new.files.items()},
                allotted=new.allotted,
            )
            for index, new in enumerate(calculations, len(self.manifest.calculations))
        )

    def commit(
        self,
        index: int,
        checkpoint: Snapshot,
        samples: Snapshot | None,
        frames: Snapshot | None = None,
        **changes: Any,
    ) -> None:
        """Add samples to one calculation, replace its checkpoint and change other fields of its record."""
        number, chunks = self.manifest.commit + 1, self.manifest.calculations[index].samples
        stored = self._store(index, f"checkpoint-{number:06d}.npz", encode_snapshot(checkpoint))
        if samples is not None:
            chunks += (self._store(index, f"samples-{len(chunks):06d}.parquet", encode_columns(samples)),)
        if frames is not None:
            earlier = self.manifest.calculations[index].frames
            name = f"frames-{len(earlier):06d}.parquet"
            changes["frames"] = (*earlier, self._store(index, name, encode_columns(frames)))
        self.amend_record(index, checkpoint=stored, samples=chunks, **changes)
        current = self.directory / stored.path
        for old in set(current.parent.glob("checkpoint-*")) - {current}:
            with suppress(OSError):
                old.unlink()

    def amend_record(self, index: int, **changes: Any) -> None:
        records = list(self.manifest.calculations)
        records[index] = records[index].model_copy(update=changes)
        self.amend(calculations=tuple(records))

    def amend(self, **changes: Any) -> None:
        manifest = self.manifest.model_copy(
            update={**changes, "format": FORMAT, "commit": self.manifest.commit + 1}
        )
        self.publish(MANIFEST, encode_manifest(manifest))
        self.manifest = manifest

    def publish(self, name: str, data: bytes) -> None:
        """Replace a top-level file in one step."""
        write_durably(self.directory / name, data)

    def _store(self, index: int, name: str, data: bytes) -> StoredFile:
        stored = StoredFile(
            path=f"calculations/{index:03d}/{name}", size=len(data), sha256=hashlib.sha256(data).hexdigest()
        )
        write_durably(self.directory / stored.path, data)
        return stored


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    lock = FileLock(directory / _LOCK, timeout=_LOCK_WAIT)
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{directory}: another process is writing to this run.") from None
    except OSError as error:
        raise InputError(f"{directory}: cannot be written: {error.strerror}.") from None
    try:
        yield
    finally:
        lock.release()
