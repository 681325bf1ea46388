"""All the workers at hand, lent out as pools."""

import time
from collections.abc import Callable, Sequence
from typing import Self

from openmm_tss.errors import RunError
from openmm_tss.workers.pool import Pool, Worker, local_worker

_LOOK_INTERVAL = 0.2  # s.


class WorkerSupply:
    """Processes on this machine. Each starts when it is first needed, and again after it was lost.

    Only one thread may use a supply, but each pool may go to a thread of its own.
    """

    is_remote = False

    def __init__(self, size: int, timeout: float = 0.0) -> None:
        self.size, self._timeout = size, timeout
        self._hired: dict[str, Worker] = {}
        self._lent: set[str] = set()
        self._present: Sequence[str] = ()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        while self._hired:
            self._hired.popitem()[1].close()

    def free(self) -> int:
        """Look again at who is there, and count those that are not lent."""
        self._present = self._places()
        for place in self._hired.keys() - self._lent:
            if self._hired[place].lost or place not in self._present:
                self._hired.pop(place).close()
        return len(set(self._present) - self._lent)

    def wait(self, cancelled: Callable[[], bool] = lambda: False) -> bool:
        """Until a worker is free. False if the wait was cancelled."""
        deadline = time.monotonic() + self._timeout
        while not cancelled():
            if self.free():
                return True
            if time.monotonic() >= deadline:
                raise RunError(
                    f"The cluster has had no worker for {self._timeout:g} s (compute.worker_timeout)."
                )
            time.sleep(_LOOK_INTERVAL)
        return False

    def take(self, most: int) -> Pool:
        """Of the workers that were free at the last look."""
        places = [place for place in self._present if place not in self._lent][:most]
        for place in places:
            if place not in self._hired:
                self._hired[place] = self._hire(place)
        self._lent.update(places)
        return Pool([self._hired[place] for place in places])

    def give_back(self, pool: Pool) -> None:
        self._lent -= {place for place in self._lent if self._hired[place] in pool.workers}

    def _places(self) -> Sequence[str]:
        return [str(number) for number in range(self.size)]

    def _hire(self, place: str) -> Worker:
        return local_worker(int(place), self.size)
