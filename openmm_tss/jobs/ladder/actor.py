"""A replica on a worker, put back on its feet when it blows up."""

from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np

from openmm_tss.arrays import Snapshot
from openmm_tss.errors import CalculationError, UnstableError
from openmm_tss.md.engine import without_velocities
from openmm_tss.md.stock_engine import StockEngine
from openmm_tss.tss import Order, Replica, Report, run_cycle

MAX_ATTEMPTS = 4


class MolecularReplica(Replica, Protocol):
    seed: Sequence[int]
    """Of the random stream that the next `restore` begins."""

    @property
    def engine(self) -> object: ...

    def advance(self, rung: int, steps: int | None = None) -> None:
        """By default, the steps between two rung moves."""

    def minimize(self, rung: int) -> None: ...


Outcome = TypeVar("Outcome")
Kind = TypeVar("Kind", bound=MolecularReplica)


class LadderActor(Generic[Kind]):
    def __init__(self, replica: Kind, snapshot: Snapshot, seed: tuple[int, ...]) -> None:
        self._replica, self._seed, self._retries = replica, seed, int(snapshot.get("retries", 0))
        self._restore(snapshot)

    def minimize(self, rung: int = 0) -> None:
        self._with_retries(rung, lambda: self._replica.minimize(rung))

    def equilibrate(self, rung: int, steps: int) -> None:
        self._with_retries(rung, lambda: self._replica.advance(rung, steps))

    def cycle(self, order: Order) -> Report:
        return self._with_retries(order.rung, lambda: run_cycle(self._replica, order))

    def save(self) -> Snapshot:
        return {**self._replica.save(), "retries": np.array(self._retries)}

    def _restore(self, snapshot: Snapshot) -> None:
        self._replica.seed = (*self._seed, self._retries)
        self._replica.restore(snapshot)

    def _last_good(self) -> Snapshot:
        """Without velocities, which may already be on their way to a crash. A GPU need not send them."""
        if isinstance(engine := self._replica.engine, StockEngine):
            return engine.save_coordinates()
        return without_velocities(self._replica.save())

    def _with_retries(self, rung: int, work: Callable[[], Outcome]) -> Outcome:
        last_good = self._last_good()
        for attempt in range(MAX_ATTEMPTS):
            try:
                # While the first estimates are poor, a move can land on a hard rung with water in the core.
                if attempt >= 2:
                    self._replica.minimize(rung)
                return work()
            except UnstableError as error:
                cause = str(error).rstrip(".")
                self._retries += 1
                self._restore(last_good)
        raise CalculationError(
            f"A replica blew up {MAX_ATTEMPTS} times in a row from the same state ({cause}). Check the "
            "molecule's parameters and coordinates, or start a new run with a shorter dynamics.timestep."
        )
