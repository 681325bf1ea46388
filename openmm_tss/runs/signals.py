"""Turning Ctrl-C and SIGTERM into a request to commit and stop."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

from openmm_tss.runs.result import Result


class Interrupted(KeyboardInterrupt):
    """A signal stopped the run after a commit. Like Ctrl-C, it ends a script that does not catch it."""

    def __init__(self, signal_number: int, result: Result) -> None:
        super().__init__(f"Stopped by {signal.Signals(signal_number).name}; the run can be resumed.")
        self.signal_number, self.result = signal_number, result


@dataclass
class StopRequest:
    signal_number: int | None = None
    _since: float = 0.0

    def handle(self, number: int, frame: FrameType | None) -> None:
        if self.signal_number is None:
            self.signal_number, self._since = number, time.monotonic()
        # Wrappers such as `timeout` deliver one signal twice; a person's second Ctrl-C comes later.
        elif number == signal.SIGINT and time.monotonic() - self._since > 0.5:
            raise KeyboardInterrupt


@contextmanager
def stop_requests() -> Iterator[StopRequest]:
    request = StopRequest()
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, request.handle) for number in numbers}
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
