"""The worker's side: it holds actors and calls their methods. Run as a module, it serves over its pipes."""

import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Any

from openmm_tss.errors import InputError, RunError

# A factory to make the actors with, or the name of their method; and each actor's arguments.
Request = tuple[Callable[..., Any] | str, list[tuple[Any, ...]]]


class Host:
    def __init__(self) -> None:
        self._actors: list[Any] = []

    def handle(self, request: Request) -> list[Any]:
        action, arguments = request
        if isinstance(action, str):
            return [
                getattr(actor, action)(*each) for actor, each in zip(self._actors, arguments, strict=True)
            ]
        self._actors.clear()  # Frees a GPU's memory before the next actors claim it.
        self._actors = [action(*each) for each in arguments]
        return [None] * len(arguments)


def serve() -> None:
    # The driver decides when to stop, and needs its workers to commit. Schedulers signal every process.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    requests: queue.SimpleQueue[Request] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    host = Host()
    while True:
        reply: list[Any] | Exception
        try:
            reply = host.handle(requests.get())
        except (InputError, RunError) as error:
            reply = error
        except Exception:
            reply = RuntimeError(f"A worker failed:\n{traceback.format_exc()}")
        try:
            pickle.dump(reply, replies)
            replies.flush()
        except BrokenPipeError:
            os._exit(0)


def _listen(requests: "queue.SimpleQueue[Request]") -> None:
    """Exit as soon as the driver is gone, even in the middle of a request. Only it writes to this pipe."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    except (EOFError, pickle.UnpicklingError):
        os._exit(0)
    except BaseException:
        traceback.print_exc()
        os._exit(1)


if __name__ == "__main__":
    serve()
