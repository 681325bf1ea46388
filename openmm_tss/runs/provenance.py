"""What made a run, and the log of what it did."""

import hashlib
import logging
import platform
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from openmm_tss import __version__


def describe_start(backend: str, workers: int) -> dict[str, Any]:
    return {
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "backend": backend,
        "workers": workers,
        "machine": f"{platform.system()} {platform.machine()}",
        "versions": {
            "openmm-tss": __version__,
            "python": platform.python_version(),
            **{name: _version_of(name) for name in ("openmm", "numba", "numpy", "scipy")},
        },
    }


def hash_files(paths: Iterable[Path]) -> dict[str, str]:
    return {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}


def _version_of(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None


@contextmanager
def logging_to(directory: Path, all_threads: bool = True) -> Iterator[None]:
    package, handler = (
        logging.getLogger("openmm_tss"),
        _RunLog(directory / "run.log", encoding="utf-8", delay=True, errors="replace"),
    )
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    level, thread = package.level, threading.get_ident()
    handler.addFilter(lambda record: all_threads or record.thread == thread)
    package.addHandler(handler)
    package.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        package.setLevel(level)
        package.removeHandler(handler)
        with suppress(OSError):
            handler.close()


class _RunLog(logging.FileHandler):
    """A full disk is reported once, by the commit that fails."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):
            super().emit(record)

    def handleError(self, record: logging.LogRecord) -> None:
        pass
