"""The driver's side: actors dealt over workers, and called all at once."""

import heapq
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import chain
from typing import IO, Any, Self, cast

from openmm_tss.errors import RunError
from openmm_tss.workers.host import Host, Request
from openmm_tss.workers.numbering import NUMBER_VARIABLE
from openmm_tss.workers.threads import ONE_THREAD


class _InProcess:
    def __init__(self) -> None:
        self._host = Host()

    def send(self, request: Request) -> None:
        self._request = request

    def receive(self) -> list[Any]:
        return self._host.handle(self._request)

    def close(self) -> None:
        self._host = Host()


class _Subprocess:
    """A fresh interpreter rather than `multiprocessing`, which would rerun the user's own script."""

    def __init__(self, number: int) -> None:
        own = {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), NUMBER_VARIABLE: str(number)}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "openmm_tss.workers.host"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ONE_THREAD, **own},
            start_new_session=True,
        )
        self._requests, self._replies = (
            cast(IO[bytes], self._process.stdin),
            cast(IO[bytes], self._process.stdout),
        )

    def send(self, request: Request) -> None:
        with suppress(OSError):  # `receive` reports the death.
            pickle.dump(request, self._requests)
            self._requests.flush()

    def receive(self) -> list[Any] | Exception:
        try:
            reply = pickle.load(self._replies)
        except (EOFError, pickle.UnpicklingError):
            status = self._process.wait()
            cause = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            raise RunError(f"Worker process {self._process.pid} {cause}.") from None
        return cast(list[Any] | Exception, reply)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()


class Pool:
    """Actor i lives on worker i modulo the number of workers. A single worker is this process."""

    def __init__(self, workers: int) -> None:
        self.size = workers
        self._workers: list[_InProcess | _Subprocess] = [
            _InProcess() if workers == 1 else _Subprocess(number) for number in range(workers)
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for worker in self._workers:
            worker.close()

    def create(self, factory: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> None:
        """Replace all actors by one for each set of arguments."""
        self._exchange(factory, list(arguments))

    def call(self, method: str, arguments: Iterable[tuple[Any, ...]]) -> list[Any]:
        return self._exchange(method, list(arguments))

    def share(self, method: str, tasks: Sequence[Any], costs: Sequence[float]) -> list[Any]:
        """Deal tasks evenly to one actor per worker, whose method maps a list of them to their outcomes."""
        hands: list[list[int]] = [[] for _ in range(self.size)]
        loads = [(0.0, worker) for worker in range(self.size)]
        for task in sorted(range(len(tasks)), key=lambda task: -costs[task]):
            load, worker = loads[0]
            heapq.heapreplace(loads, (load + costs[task], worker))
            hands[worker].append(task)
        replies = self.call(method, [([tasks[task] for task in hand],) for hand in hands])
        outcomes = dict(zip(chain(*hands), chain(*replies), strict=True))
        return [outcomes[task] for task in range(len(tasks))]

    def _exchange(self, action: Callable[..., Any] | str, arguments: list[tuple[Any, ...]]) -> list[Any]:
        count = self.size
        for index, worker in enumerate(self._workers):
            worker.send((action, arguments[index::count]))
        results: list[Any] = [None] * len(arguments)
        # Every reply is taken before any is raised, so that the pool stays usable.
        for index, reply in enumerate([worker.receive() for worker in self._workers]):
            if isinstance(reply, Exception):
                raise reply
            results[index::count] = reply
        return results
