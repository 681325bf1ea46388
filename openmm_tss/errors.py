"""The failures a user is told about in one message, without a traceback."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self


class InputError(ValueError):
    """Bad input, found before simulating. The message names the file, the place and the cause."""


class RunError(RuntimeError):
    """A run that started and could not go on. What was committed is intact."""


class CalculationError(RunError):
    """One calculation cannot go on, for a cause in its own system. Others in the run can."""


class UnstableError(CalculationError):
    """A replica's coordinates or energies are no longer numbers."""


def require(options: object, *rules: tuple[str, bool, str]) -> None:
    """Each rule holds an option's name, whether it is valid, and what it should be."""
    for name, is_valid, expected in rules:
        if not is_valid:
            raise InputError(f"{name} must be {expected}, not {getattr(options, name)!r}.")


class Problems:
    """Gathers the refusals of steps that do not depend on each other, and raises them as one at its end."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self.found and (error is None or isinstance(error, InputError)):
            lines = dict.fromkeys([*self.found, *([str(error)] if error else [])])
            raise InputError("\n".join(lines)) from None

    @contextmanager
    def noting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.found += str(error).split("\n")
