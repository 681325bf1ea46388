"""The workers of a Dask scheduler. They read and write no file of a run."""

import json
import logging
import math
import os
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

import distributed

from openmm_tss import __version__
from openmm_tss.errors import InputError, RunError
from openmm_tss.text import read_text
from openmm_tss.workers.host import Request
from openmm_tss.workers.pool import Relay, Worker, WorkerLostError
from openmm_tss.workers.supply import WorkerSupply

_LOOK_INTERVAL, _SEAT_TIMEOUT = 1.0, 30.0  # s.
_MAX_FILE_BYTES = 10_000_000


class Cluster(WorkerSupply):
    """`size` is the most workers to use. `summon` is called once, when workers are first wanted."""

    is_remote = True

    def __init__(
        self,
        client: Any,
        size: int,
        timeout: float,
        expected: int | None = None,
        summon: Callable[[], object] | None = None,
    ) -> None:
        super().__init__(size, timeout)
        self._client, self._expected, self._summon = client, expected, summon
        self._addresses: list[str] = []
        self._looked = -math.inf
        self._seats: dict[str, tuple[object, int]] = {}

    def expected(self) -> int:
        """How many workers to plan for: as many as were asked for, or else as are there."""
        if self._expected is None:
            self.wait()
        return min(self.size, self._expected or self.free())

    def lists(self, address: str) -> bool:
        return address in self._listed()

    def _listed(self) -> list[str]:
        if time.monotonic() - self._looked > _LOOK_INTERVAL:
            try:
                if self._client.status != "running":
                    raise OSError(f"its client is {self._client.status}")
                self._addresses = sorted(self._client.nthreads())
            except (OSError, CancelledError) as error:
                raise RunError(f"The Dask scheduler cannot be reached any more: {error}.") from None
            self._looked = time.monotonic()
        return self._addresses

    def _places(self) -> Sequence[str]:
        if self._summon is not None:
            self._summon()
            self._summon = None
        if any(worker.lost for worker in self._hired.values()):
            self._looked = -math.inf
        return sorted(self._listed(), key=lambda address: address not in self._hired)[: self.size]

    def _hire(self, place: str) -> Worker:
        """Workers that see the same GPUs get different numbers, and so one each."""
        try:
            seats = self._client.run(
                _seat, workers=[place], callback_timeout=_SEAT_TIMEOUT, on_error="ignore"
            )
        except (OSError, CancelledError):
            seats = {}
        seat = (place.rpartition(":")[0], seats.get(place))
        taken = {self._seats[other][1] for other in self._hired if self._seats[other][0] == seat}
        number = min(set(range(len(taken) + 1)) - taken)
        self._seats[place] = seat, number
        relay = self._client.submit(_open_relay, number, __version__, actor=True, workers=[place], pure=False)
        return _Remote(self, place, relay)


def _seat() -> str:
    """Two Slurm jobs on one machine each count their own GPUs from 0."""
    return ";".join(os.environ.get(f"{maker}_VISIBLE_DEVICES", "") for maker in ("CUDA", "HIP", "ROCR"))


def _open_relay(number: int, version: str) -> Relay:
    if version != __version__:
        raise RuntimeError(f"it has openmm-tss {__version__}, and the driver has {version}")
    return Relay(number)


class _Remote:
    lost = False

    def __init__(self, cluster: Cluster, address: str, relay: Any) -> None:
        self._cluster, self._address, self._relay = cluster, address, relay
        self._actor: Any = None
        self._reply: Any = None
        self._serial, self._cause = 0, ""

    def send(self, request: Request) -> None:
        payload = pickle.dumps(request)
        with self._watched():
            if self._actor is None:
                self._actor = self._awaited(self._relay)
            self._reply = self._actor.exchange(self._serial, payload)
            self._serial += 1

    def receive(self) -> list[Any] | Exception:
        with self._watched():
            if not self.lost:
                reply = pickle.loads(self._awaited(self._reply))
                if isinstance(reply, WorkerLostError):
                    raise reply
                return cast(list[Any] | Exception, reply)
        return WorkerLostError(f"The Dask worker at {self._address} was lost ({self._cause}).")

    def close(self) -> None:
        self.lost, self._actor = True, None
        with suppress(OSError, RuntimeError):
            self._relay.release()

    def _awaited(self, future: Any) -> Any:
        """A machine that loses power closes no connection, so the scheduler is asked about it."""
        while not self.lost and self._cluster.lists(self._address):
            with suppress(TimeoutError):
                return future.result(timeout=_LOOK_INTERVAL)
        raise ConnectionError("it has left the cluster")

    @contextmanager
    def _watched(self) -> Iterator[None]:
        # Our actors' own errors come as replies, so whatever is raised here concerns the worker itself.
        try:
            yield
        except Exception as error:
            self.lost, self._cause = True, str(error).rstrip(".") or type(error).__name__


@contextmanager
def client_of(scheduler: Any) -> Iterator[Any]:
    """`scheduler` is an address with its port, the path of a scheduler file, or one of Dask's clusters."""
    address = scheduler
    if isinstance(scheduler, str) and ":" not in scheduler.rpartition("/")[2]:
        address = _address_in(Path(scheduler))
    try:
        client = distributed.Client(address)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"{scheduler}: no Dask scheduler can be used there: {str(error).rstrip('.')}. Give one as "
            "tcp://HOST:PORT or tls://HOST:PORT, or run here with --scheduler local."
        ) from None
    try:
        yield client
    finally:
        with muted("distributed.client"):
            client.close()


@contextmanager
def muted(name: str) -> Iterator[None]:
    """Keep one of Dask's loggers from adding a traceback to a failure that we report ourselves."""
    logger = logging.getLogger(name)
    logger.disabled = True
    try:
        yield
    finally:
        logger.disabled = False


def _address_in(path: Path) -> str:
    """Dask itself would wait for ever on a file that is missing."""
    text = read_text(path, _MAX_FILE_BYTES)
    try:
        return str(json.loads(text)["address"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: this is not a Dask scheduler file: it has no address.") from None
