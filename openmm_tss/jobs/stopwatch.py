"""Wall time spent on one activity."""

import time


class Stopwatch:
    """It runs inside `with` blocks."""

    def __init__(self) -> None:
        self._seconds = 0.0

    def __enter__(self) -> None:
        self._seconds -= time.perf_counter()

    def __exit__(self, *exception: object) -> None:
        self._seconds += time.perf_counter()

    def lap(self) -> float:
        """The time since the last call."""
        seconds, self._seconds = self._seconds, 0.0
        return seconds
