"""What replicas see of a ligand at each move, on its way to become columns of the samples."""

from collections import deque
from typing import Any, Protocol, cast

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.sampling.ladder.actor import ReplicaActor
from openmm_tss.tss import Order
from openmm_tss.workers.pool import Pool


class _Watching(Protocol):
    sightings: deque[Any]
    """A row for each of the latest calls."""


class WatchingActor(ReplicaActor):
    """For energies that keep `sightings`."""

    def sightings(self, moves: int) -> Floats:
        """Of the last cycle."""
        kept = cast(_Watching, self._replica.energies).sightings
        seen = np.array(kept)[-moves:]
        kept.clear()
        return seen


def sightings_of(pool: Pool, orders: list[Order]) -> list[Floats]:
    """Of the cycle that has just been run."""
    return pool.call("sightings", [(len(order.uniforms),) for order in orders])
