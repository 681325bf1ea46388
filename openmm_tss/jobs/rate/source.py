"""The states from which walkers start: the Boltzmann distribution within the source region.

A few chains are pulled into the region and settle there under a restraint. Each then makes free moves with
fresh velocities, and a move that ends outside is undone, as in Metropolis's method.
"""

import math
from functools import partial

import numpy as np

from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.errors import CalculationError
from openmm_tss.jobs.checkpoints import named, part_of, stacked, unstacked
from openmm_tss.jobs.guided.actor import GuidedActor, dynamics_of, steps_per_piece
from openmm_tss.jobs.rate.protocol import RateProtocol
from openmm_tss.jobs.rate.states import packed
from openmm_tss.store.encoding import decode_snapshot
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.workers.pool import Pool

_CHAINS, _SOURCE_STREAM = 4, 1
_FEWEST_LEGS, _SHORTEST_LEG, _MOST_LEGS = 20, 25, 5
# The restraint aims this share of the source's width inside it, and has half of that as its own width.
_DEPTH = 0.1
# Moves that a chain makes before its states count, in which it forgets the restraint.
_FORGETTING = 4


class SourceActor(GuidedActor):
    def move(
        self, tasks: list[tuple[int, Snapshot, Floats, Floats, int]]
    ) -> list[tuple[Snapshot, Floats, int]]:
        return [
            self.attempt(state, (_SOURCE_STREAM, stream), partial(self._run, *restraint))
            for stream, state, *restraint in tasks
        ]

    def _run(self, center: Floats, springs: Floats, steps: int) -> Floats:
        self.engine.restrain(center, springs)
        return np.append(self.engine.run(1, steps).trace[0], self.engine.energy())


class Source:
    """A row of `values`, like a chain's place, has the variables and then the total energy."""

    def __init__(self, protocol: RateProtocol, stored: StoredCalculation) -> None:
        facts, dynamics = stored.record.facts, dynamics_of(protocol, stored)
        self._region, self._wanted = protocol.region("source"), protocol.walkers.source_states
        self._start, self._move_steps = np.array(facts["starts"]), facts["source_steps"]
        self._aim, widths = _aim(protocol, self._start)
        self._springs = np.minimum(dynamics.thermal_energy / widths**2, facts["stiffest_springs"])
        settling = protocol.dynamics.equilibration.value / dynamics.timestep
        self._legs = max(_FEWEST_LEGS, math.ceil(settling / steps_per_piece(stored)))
        self._leg_steps = max(_SHORTEST_LEG, round(settling / self._legs))

        saved = part_of(stored.checkpoint or {}, "source")
        start = decode_snapshot(stored.file("start.npz"))
        self._chains = unstacked(part_of(saved, "chains")) or dict.fromkeys(range(_CHAINS), start)
        self._places = saved.get("places", np.tile([*self._start, 0.0], (_CHAINS, 1))).copy()
        self._legs_made, self._moves_made = saved.get("counts", np.zeros(2, int)).tolist()
        self.states, self.values = list(saved.get("states", ())), list(saved.get("values", ()))

    @property
    def is_full(self) -> bool:
        return len(self.states) >= self._wanted

    @property
    def is_settled(self) -> bool:
        return self._legs_made >= self._legs and bool(self._region.contains(self._places[:, :-1]).all())

    def advance(self, pool: Pool) -> None:
        if self.is_settled:
            self._move_freely(pool)
        elif self._legs_made < _MOST_LEGS * self._legs:
            self._legs_made += 1
            center = self._start + (self._aim - self._start) * min(1, 2 * self._legs_made / self._legs)
            for chain, (state, place, _) in enumerate(
                self._run(pool, self._chains, center, self._springs, self._leg_steps)
            ):
                self._chains[chain], self._places[chain] = state, place
        else:
            place = ", ".join(
                f"{value:.4g}"
                for value in self._places[self._region.distance(self._places[:, :-1]).argmax(), :-1]
            )
            raise CalculationError(
                f"The structure could not be pulled into the source; it stays at {place}. "
                "Check the source's range, or supply a structure inside it."
            )

    def save(self) -> Snapshot:
        progress = {"places": self._places, "counts": np.array([self._legs_made, self._moves_made])}
        found = {"states": np.array(self.states), "values": np.array(self.values)}
        return progress | found | named("chains", stacked({} if self.is_full else self._chains))

    def _move_freely(self, pool: Pool) -> None:
        self._moves_made += 1
        cooled = {
            chain: {key: each[key] for key in each if key != "velocities"}
            for chain, each in self._chains.items()
        }
        for chain, (state, place, _) in enumerate(
            self._run(pool, cooled, self._aim, 0 * self._springs, self._move_steps)
        ):
            if self._region.contains(place[:-1]):
                self._chains[chain], self._places[chain] = state, place
            if self._moves_made > _FORGETTING and not self.is_full:
                self.states.append(packed(self._chains[chain]))
                self.values.append(self._places[chain].copy())

    def _run(
        self, pool: Pool, chains: dict[int, Snapshot], center: Floats, springs: Floats, steps: int
    ) -> list[tuple[Snapshot, Floats, int]]:
        # An undone move leaves a state as it was, so the stream has to change with the move.
        first = _CHAINS * (self._legs_made + self._moves_made)
        tasks = [(first + chain, chains[chain], center, springs, steps) for chain in range(_CHAINS)]
        return pool.share("move", tasks, [1] * _CHAINS)


def _aim(protocol: RateProtocol, start: Floats) -> tuple[Floats, Floats]:
    """The point well inside the source that is nearest to the start, and the restraint's width there."""
    (lows, highs), gaps = (
        np.transpose(protocol.ranges_of("source")),
        protocol.region("source").separation(protocol.region("sink")),
    )
    aims, widths = start.copy(), np.full(len(start), np.inf)
    for v, variable in enumerate(protocol.variables):
        low, high, period = lows[v], highs[v], variable.full_period
        if math.isinf(low) and math.isinf(high):
            continue
        scale = high - low if math.isfinite(high - low) else gaps[v] or max(abs(min(low, high, key=abs)), 1.0)
        turns = period * round((start[v] - (low + high) / 2) / period) if period else 0.0
        aims[v] = np.clip(start[v], low + turns + _DEPTH * scale, high + turns - _DEPTH * scale)
        widths[v] = _DEPTH * scale / 2
    return aims, widths
