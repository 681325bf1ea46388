"""The failures a user is told about in one message, without a traceback."""


class InputError(ValueError):
    """Bad input, found before simulating. The message names the file, the place and the cause."""


class RunError(RuntimeError):
    """A run that started and could not go on. What was committed is intact."""


class UnstableError(RunError):
    """A replica's coordinates or energies are no longer numbers."""
