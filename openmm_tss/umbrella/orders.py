"""The work that an umbrella run has still to do."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats, Snapshot


class Order(NamedTuple):
    """Run the state in slot `source` while the centre moves evenly to `end`, and keep it in slot `target`."""

    source: int
    target: int
    start: Floats
    end: Floats
    springs: Floats
    samples: int
    recorded: bool = False

    def centers(self) -> Floats:
        """For each sample."""
        return np.linspace(self.start, self.end, self.samples + 1)[1:]


class Agenda:
    """Stages that follow one another. The orders of one stage can run at the same time."""

    def __init__(self, longest: int) -> None:
        self._longest = longest
        self._stages: list[list[Order]] = []

    def __bool__(self) -> bool:
        return bool(self._stages)

    def add(self, orders: Iterable[Order]) -> None:
        self._stages += filter(None, [list(orders)])

    def take(self, pieces: int) -> list[Order]:
        """Work for about so many of the longest orders. Where an order is cut does not depend on `pieces`."""
        stage, taken, rests, load = self._stages[0], [], [], 0
        for order in stage:
            if load >= pieces * self._longest:
                break
            if order.samples > self._longest:
                middle = order.start + (order.end - order.start) * self._longest / order.samples
                rests.append(
                    order._replace(source=order.target, start=middle, samples=order.samples - self._longest)
                )
                order = order._replace(end=middle, samples=self._longest)
            taken.append(order)
            load += order.samples
        self._stages[:1] = filter(None, [stage[len(taken) :] + rests])
        return taken

    def save(self) -> Snapshot:
        orders = [order for stage in self._stages for order in stage]
        columns = {name: np.array([getattr(order, name) for order in orders]) for name in Order._fields}
        return {**columns, "stage_sizes": np.array([len(stage) for stage in self._stages], np.int64)}

    def restore(self, snapshot: Snapshot) -> None:
        columns = [
            snapshot[name].tolist() if snapshot[name].ndim == 1 else snapshot[name] for name in Order._fields
        ]
        orders = (Order(*row) for row in zip(*columns, strict=True))
        self._stages = [[next(orders) for _ in range(size)] for size in snapshot["stage_sizes"]]
