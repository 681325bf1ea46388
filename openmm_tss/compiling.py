"""How Python becomes machine code."""

import functools
import gc
import hashlib
import inspect
import os
import re
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rf"^from {_PACKAGE.name}\.([\w.]+) import (.*)", re.MULTILINE)


class _PauseCollector(event.Listener):
    """Python's garbage collector would take a tenth of the time of compiling."""

    def __init__(self) -> None:
        self._was_enabled: list[bool] = []  # Compilations nest.

    def on_start(self, _: event.Event) -> None:
        self._was_enabled.append(gc.isenabled())
        gc.disable()

    def on_end(self, _: event.Event) -> None:
        if self._was_enabled.pop():
            gc.enable()


event.register("numba:compile", _PauseCollector())


def compiled(function: Function, **options: Any) -> Function:
    """Compile with exact arithmetic, and keep the machine code on disk where that is possible."""
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package nor the user's cache folder can be written to.
        configured, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _temporary_cache()
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
        except RuntimeError:
            dispatcher = numba.njit(**options)(function)
        finally:
            numba.config.CACHE_DIR = configured
    # Left to itself, numba would keep machine code in which another file's old functions are inlined.
    if index := getattr(getattr(dispatcher, "_cache", None), "_cache_file", None):
        index._source_stamp = _fingerprint(Path(inspect.getfile(function)))
        # It reads the version before the types, which an earlier release may have kept in other modules.
        index._version += index._source_stamp
    return cast(Function, dispatcher)


@functools.cache
def _temporary_cache() -> str:
    """Empty unless the folder is this user's alone, since what it holds gets run."""
    with suppress(OSError, AttributeError):  # Windows has no user numbers.
        folder = Path(tempfile.gettempdir()) / f"openmm-tss-cache-{os.getuid()}"
        folder.mkdir(0o700, exist_ok=True)
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return str(folder)
    return ""


@functools.cache
def _fingerprint(path: Path) -> str:
    """Of a source file and of all that it imports from this package, directly or not."""
    paths = [path]
    for each in paths:
        for module, names in _IMPORT.findall(_source(each)):
            base = _PACKAGE.joinpath(*module.split("."))
            modules = [base / name for name in re.findall(r"\w+", names)] if base.is_dir() else [base]
            paths += [found for name in modules if (found := name.with_suffix(".py")) not in paths]
    return hashlib.sha256("".join(map(_source, paths)).encode()).hexdigest()


@functools.cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8") if path.is_file() else ""
