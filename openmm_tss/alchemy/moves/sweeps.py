"""Dynamics with a sweep of Monte Carlo moves every so many steps, and never within a burst."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from openmm_tss.alchemy.moves.side_chains import SideChain, turn_side_chain
from openmm_tss.alchemy.moves.trials import Trials
from openmm_tss.alchemy.moves.waters import WaterExchange
from openmm_tss.arrays import Floats, Ints
from openmm_tss.md.engine import Dynamics, Engine

INTERVAL = 1200  # Steps.
_SIDE_CHAINS = 6  # In a sweep.
_STREAM = 4


class MovePlan(NamedTuple):
    waters: Ints
    """Those that may move, as `WaterExchange` takes them. There may be none."""
    centres: Ints
    """The atoms about which they come and go. One that is listed twice is chosen twice as often."""
    side_chains: Sequence[SideChain] = ()
    interval: int = INTERVAL


class Sweeps:
    def __init__(self, plan: MovePlan, dynamics: Dynamics) -> None:
        self._plan, self._thermal_energy = plan, dynamics.thermal_energy
        period, self._first = (dynamics.local.period, dynamics.local.first_step) if dynamics.local else (1, 0)
        self._interval = period * max(round(plan.interval / period), 1)

    def step(self, engine: Engine, steps: int, particles: Callable[[], Floats], seed: Sequence[int]) -> Ints:
        """Returns how many waters and side chains were moved."""
        moved, end = np.zeros(2, np.int64), engine.steps + steps
        while engine.steps < end:
            left = self._interval - (engine.steps - self._first) % self._interval
            engine.step(count := min(left, end - engine.steps))
            if count == left:
                rng = np.random.default_rng([_STREAM, engine.steps, *seed])
                moved += self._sweep(Trials(engine, particles(), self._thermal_energy, rng))
        return moved

    def _sweep(self, trials: Trials) -> tuple[int, int]:
        waters, centres, chains, _ = self._plan
        exchanged = WaterExchange(trials, waters).run(centres) if len(waters) else 0
        chosen = trials.rng.permutation(len(chains))[:_SIDE_CHAINS]
        return exchanged, sum(turn_side_chain(trials, chains[index]) for index in chosen)
