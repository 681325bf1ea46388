"""What made a run."""

import hashlib
import platform
from collections.abc import Iterable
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
