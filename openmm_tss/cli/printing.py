"""What printing to a terminal needs."""

import math
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send what libraries print, from C++ too, to standard error."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


def printable(text: str) -> str:
    """A file's name must not be able to drive the terminal."""
    return "".join(character if character.isprintable() else "?" for character in text)


def with_error(value: float | None, error: float | None) -> str:
    if value is None:
        return "no estimate yet"
    if not error:
        return f"{value:.2f}"
    decimals = min(max(2, 1 - math.floor(math.log10(error))), 4)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"  warning: {printable(warning)}")
