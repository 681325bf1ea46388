"""The driver's side: actors dealt over workers, and called all at once.

The work is done in a process of its own. That keeps Dask's heartbeat going while a kernel holds the
interpreter, and frees the GPU as soon as Dask drops the actor, as it does when the driver is gone.
"""

import heapq
import os
import pickle
import subprocess
import sys
import weakref
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import chain
from typing import IO, Any, Protocol, Self, cast

from openmm_tss.errors import RunError
from openmm_tss.workers.host import Host, Request
from openmm_tss.workers.resources import NUMBER_VARIABLE, ONE_THREAD


class WorkerLostError(RunError):
    """A worker died, and its actors with it."""


class Worker(Protocol):
    lost: bool

    def send(self, request: Request) -> None: ...

    def receive(self) -> list[Any] | Exception: ...

    def close(self) -> None: ...


class InProcess:
    lost = False

    def __init__(self) -> None:
        self._host = Host()

    def send(self, request: Request) -> None:
        self._request = request

    def receive(self) -> list[Any]:
        return self._host.handle(self._request)

    def close(self) -> None:
        self._host = Host()


class Subprocess:
    """A fresh interpreter rather than `multiprocessing`, which would rerun the user's own script."""

    lost = False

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
        with suppress(OSError, ValueError):  # `receive` reports the death.
            pickle.dump(request, self._requests)
            self._requests.flush()

    def receive(self) -> list[Any] | Exception:
        try:
            reply = pickle.load(self._replies)
        except (EOFError, ValueError, pickle.UnpicklingError):  # ValueError: another thread closed it.
            self.lost, status = True, self._process.wait()
            cause = f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            return WorkerLostError(f"Worker process {self._process.pid} {cause}.")
        return cast(list[Any] | Exception, reply)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()


def local_worker(number: int, count: int) -> Worker:
    """A single worker is this process."""
    return InProcess() if count == 1 else Subprocess(number)


class Pool:
    """Actor i lives on worker i modulo the number of workers. Give these, or how many to start here."""

    def __init__(self, workers: int | Sequence[Worker]) -> None:
        if isinstance(workers, int):
            workers = [local_worker(number, workers) for number in range(workers)]
        self.size, self.workers = len(workers), workers

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for worker in self.workers:
            worker.close()

    def create(self, factory: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> None:
        """Replace all actors by one for each set of arguments."""
        self._exchange(factory, list(arguments))

    def call(self, method: str, arguments: Iterable[tuple[Any, ...]]) -> list[Any]:
        return self._exchange(method, list(arguments))

    def everywhere(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Call a function once on each worker. This replaces all actors."""
        self.create(_Errand, [()] * self.size)
        return self.call("run", [(function, *arguments)] * self.size)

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
        for index, worker in enumerate(self.workers):
            worker.send((action, arguments[index::count]))
        results: list[Any] = [None] * len(arguments)
        # Every reply is taken before any is raised, so that the pool stays usable.
        for index, reply in enumerate([worker.receive() for worker in self.workers]):
            if isinstance(reply, Exception):
                raise reply
            results[index::count] = reply
        return results


class _Errand:
    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)


class Relay:
    def __init__(self, number: int) -> None:
        self._worker, self._served = Subprocess(number), 0
        weakref.finalize(self, self._worker.close)

    def exchange(self, serial: int, request: bytes) -> bytes:
        """Dask may repeat a call or make the actor anew, and neither must pass for the next step."""
        if serial != self._served:
            raise ConnectionError(f"request {serial} came in place of {self._served}")
        self._served += 1
        self._worker.send(pickle.loads(request))
        return pickle.dumps(self._worker.receive())
