"""The states from which walkers start: the Boltzmann distribution within the source region.

A few chains are pulled to points spread across the region, so that a barrier inside it shows, and settle
there under a restraint. Each then makes free moves with fresh velocities, and a move that ends outside is
undone, as in Metropolis's method. States are kept without velocities, so that every walker draws its own.
"""

import math
from functools import partial

import numpy as np

from openmm_tss.arrays import Floats, Snapshot, named, part_of, stacked, unstacked
from openmm_tss.errors import CalculationError
from openmm_tss.md.engine import without_velocities
from openmm_tss.regions import Region, point_text
from openmm_tss.sampling.cv.actor import CvActor, dynamics_of, steps_per_piece
from openmm_tss.sampling.walkers.actor import packed
from openmm_tss.sampling.walkers.settings import WalkerProtocol
from openmm_tss.store.encoding import decode_snapshot
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.workers.pool import Pool

_CHAINS, _SOURCE_STREAM = 4, 1
_FEWEST_LEGS, _SHORTEST_LEG, _MOST_LEGS = 20, 25, 5
# The restraint is half this share of the source wide. It aims this far into an open range.
_DEPTH = 0.1
# Moves that a chain makes before its states count, in which it forgets the restraint.
_FORGETTING = 4
_FEWEST_TO_COMPARE = 8


class SourceActor(CvActor):
    def move(
        self, tasks: list[tuple[int, Snapshot, Floats, Floats, int]]
    ) -> list[tuple[Snapshot, Floats, int]]:
        return [
            self.attempt(state, (_SOURCE_STREAM, stream), partial(self._run, center, springs, steps))
            for stream, state, center, springs, steps in tasks
        ]

    def _run(self, center: Floats, springs: Floats, steps: int) -> Floats:
        self.engine.restrain(center, springs)
        return self.engine.run(1, steps).trace[0]


class Source:
    def __init__(self, protocol: WalkerProtocol, stored: StoredCalculation) -> None:
        facts, dynamics = stored.record.facts, dynamics_of(protocol, stored)
        self._region, self._wanted = protocol.region("source"), protocol.walkers.source_states
        self._start, self._move_steps = np.array(facts["starts"]), facts["source_steps"]
        self._aims, widths = _aims(protocol, self._start)
        self._springs = np.minimum(dynamics.thermal_energy / widths**2, facts["stiffest_springs"])
        settling = protocol.dynamics.equilibration.value / dynamics.timestep
        self._legs = max(_FEWEST_LEGS, math.ceil(settling / steps_per_piece(stored)))
        self._leg_steps = max(_SHORTEST_LEG, round(settling / self._legs))

        saved = part_of(stored.checkpoint or {}, "source")
        start = decode_snapshot(stored.file("start.npz"))
        self._chains = unstacked(part_of(saved, "chains")) or dict.fromkeys(range(_CHAINS), start)
        self._places = saved.get("places", np.tile(self._start, (_CHAINS, 1))).copy()
        self._legs_made, self._moves_made = saved.get("counts", np.zeros(2, int)).tolist()
        self._retries = int(saved.get("retries", 0))
        self.states, self.values = list(saved.get("states", ())), list(saved.get("values", ()))

    @property
    def is_full(self) -> bool:
        return len(self.states) >= self._wanted

    @property
    def is_settled(self) -> bool:
        return self._legs_made >= self._legs and bool(self._region.contains(self._places).all())

    def advance(self, pool: Pool) -> None:
        if self.is_settled:
            self._move_freely(pool)
        elif self._legs_made < _MOST_LEGS * self._legs:
            self._legs_made += 1
            centers = self._start + (self._aims - self._start) * min(1, 2 * self._legs_made / self._legs)
            for chain, (state, place) in enumerate(
                self._run(pool, self._chains, centers, self._springs, self._leg_steps)
            ):
                self._chains[chain], self._places[chain] = state, place
        else:
            stuck = point_text(self._places[self._region.distance(self._places).argmax()], brackets=False)
            raise CalculationError(
                f"The structure could not be pulled into the source; it stays at {stuck}. "
                "Check the source's range, or supply a structure inside it."
            )

    def save(self) -> Snapshot:
        progress = {"places": self._places, "counts": np.array([self._legs_made, self._moves_made])}
        found = {"states": np.array(self.states), "values": np.array(self.values)}
        progress["retries"] = np.array(self._retries)
        return progress | found | named("chains", stacked({} if self.is_full else self._chains))

    def _move_freely(self, pool: Pool) -> None:
        self._moves_made += 1
        cooled = {chain: without_velocities(each) for chain, each in self._chains.items()}
        for chain, (state, place) in enumerate(
            self._run(pool, cooled, self._aims, 0 * self._springs, self._move_steps)
        ):
            if self._region.contains(place):
                self._chains[chain], self._places[chain] = state, place
            if self._moves_made > _FORGETTING and not self.is_full:
                self.states.append(packed(without_velocities(self._chains[chain])))
                self.values.append(self._places[chain].copy())

    def _run(
        self, pool: Pool, chains: dict[int, Snapshot], centers: Floats, springs: Floats, steps: int
    ) -> list[tuple[Snapshot, Floats]]:
        # An undone move leaves a state as it was, so the stream has to change with the move.
        first = _CHAINS * (self._legs_made + self._moves_made)
        tasks = [(first + chain, chains[chain], centers[chain], springs, steps) for chain in range(_CHAINS)]
        outcomes = pool.share("move", tasks, [1] * _CHAINS)
        self._retries += sum(retries for *_, retries in outcomes)
        return [(state, place) for state, place, _ in outcomes]


def _aims(protocol: WalkerProtocol, start: Floats) -> tuple[Floats, Floats]:
    """Where each chain is pulled to, and the restraint's width. An open range is entered where nearest."""
    source = protocol.region("source")
    gaps = source.separation(protocol.region("sink"))
    aims, widths = np.tile(start, (_CHAINS, 1)), np.full(len(start), np.inf)
    for v, (low, high, period) in enumerate(zip(source.low, source.high, source.periods, strict=True)):
        if math.isfinite(scale := high - low):
            turns = period * round((start[v] - (low + high) / 2) / period) if period else 0.0
            aims[:, v] = low + turns + scale * (np.arange(_CHAINS) + 0.5) / _CHAINS
        elif math.isfinite(end := min(low, high, key=abs)):
            scale = gaps[v] or max(abs(end), 1.0)
            aims[:, v] = np.clip(start[v], low + _DEPTH * scale, high - _DEPTH * scale)
        widths[v] = _DEPTH * scale / 2
    return aims, widths


def chains_stayed_apart(values: Floats, source: Region) -> bool:
    """Whether the source states, which come from each chain in turn, fall into groups that never met."""
    if len(values) < _FEWEST_TO_COMPARE * _CHAINS:
        return False
    points = values[: len(values) // _CHAINS * _CHAINS].reshape(-1, _CHAINS, len(source.low))
    for v, period in enumerate(source.periods):
        if math.isfinite(source.low[v] - source.high[v]):
            offsets = (points[..., v] - source.low[v]) % (period or np.inf)
            order = np.argsort(offsets.min(axis=0))
            reached = np.maximum.accumulate(offsets.max(axis=0)[order])
            if (offsets.min(axis=0)[order][1:] - reached[:-1] > 2 * offsets.std(axis=0).max()).any():
                return True
    return False
