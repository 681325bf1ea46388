"""Dynamics with known passage times, and the whole loop of a rare-event sampler on them in one process."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.compiling import compiled
from openmm_tss.rare_events import Records, Sampler


class Dynamics(Protocol):
    def advance(self, states: Floats, rng: np.random.Generator) -> tuple[Floats, Bools, Floats]:
        """One segment from each row: the end states, who touched the sink, and at what share of it."""

    def coordinates(self, states: Floats) -> Floats: ...


class Walkers:
    """The states that a sampler still needs, by id. `starts` are the states of its pool."""

    def __init__(self, dynamics: Dynamics, starts: Floats, seed: int) -> None:
        self.dynamics, self.starts, self.seed = dynamics, starts, seed
        self.ids: Ints = np.empty(0, np.int64)
        self.states = starts[:0]

    def run(self, sampler: Sampler, segments: int) -> Records:
        """Run whole rounds until the sampler has had this many segments in all."""
        history = []
        while sampler.segments < segments:
            batch = sampler.ask()
            states, is_continued = self.starts[batch.sources], batch.parents >= 0
            states[is_continued] = self.states[self._rows(batch.parents[is_continued])]
            rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(1, int(batch.ids[0]))))
            states, arrived, fractions = self.dynamics.advance(states, rng)
            history.append(sampler.tell(self.dynamics.coordinates(states), arrived, fractions))
            self.ids, self.states = (
                np.concatenate([self.ids, batch.ids]),
                np.concatenate([self.states, states]),
            )
            rows = self._rows(sampler.needed())
            self.ids, self.states = self.ids[rows], self.states[rows]
        return Records.join(history)

    def _rows(self, ids: Ints) -> Ints:
        rows = np.searchsorted(self.ids, ids)
        if not np.array_equal(self.ids.take(rows, mode="clip"), ids):
            raise KeyError("The sampler asks for a state that it had let go.")
        return rows


class MarkovChain:
    """A finite chain as `Dynamics`. Its one coordinate is the state's number. The last state is the sink."""

    def __init__(self, matrix: Floats, steps: int = 1) -> None:
        self.matrix, self.steps = matrix, steps
        self._edges = matrix.cumsum(axis=1)[:, :-1]

    def advance(self, states: Floats, rng: np.random.Generator) -> tuple[Floats, Bools, Floats]:
        places, taken, sink = states[:, 0].astype(int), np.zeros(len(states)), len(self.matrix) - 1
        for draws in rng.random((self.steps, len(states), 1)):
            taken += places != sink
            places = np.where(places == sink, sink, (draws >= self._edges[places]).sum(axis=1))
        return places[:, None].astype(float), places == sink, taken / self.steps

    def coordinates(self, states: Floats) -> Floats:
        return states

    def passage_times(self) -> Floats:
        """In steps, from each state but the sink."""
        transient = self.matrix[:-1, :-1]
        return np.linalg.solve(np.eye(len(transient)) - transient, np.ones(len(transient))).astype(float)


@dataclass(frozen=True)
class Langevin:
    """`Dynamics` on V(x) = Σ a cos(k·x + phase), where `terms` has a row (a, phase, *k) for each wave.

    Energies are in kT and masses are 1. A state is the positions and then the velocities, which overdamped
    dynamics leaves alone.
    """

    terms: Floats
    sink: tuple[float, float]
    """A range of the first position, modulo 2π. It is looked at after every step."""
    timestep: float
    steps: int
    friction: float | None = None
    """None is overdamped with unit diffusion (eq. 2.13), by Euler–Maruyama. Otherwise the scheme is BAOAB."""
    seen: int = 1
    """How many of the positions are progress coordinates. The others are hidden."""

    def potential(self, positions: Floats) -> Floats:
        return np.cos(positions @ self.terms[:, 2:].T + self.terms[:, 1]) @ self.terms[:, 0]

    def advance(self, states: Floats, rng: np.random.Generator) -> tuple[Floats, Bools, Floats]:
        states, noise = states.copy(), rng.standard_normal((len(states), self.steps, states.shape[1] // 2))
        touched = _advance(states, noise, self.terms, *self.sink, self.timestep, self.friction or 0.0)
        return states, touched > 0, touched / self.steps

    def coordinates(self, states: Floats) -> Floats:
        return (states[:, : self.seen] + np.pi) % (2 * np.pi) - np.pi


@compiled
def _advance(
    states: Floats, noise: Floats, terms: Floats, low: float, high: float, timestep: float, friction: float
) -> Floats:
    """Returns the step at which each walker touched the sink and was held, or 0."""
    walkers, steps, size = noise.shape
    touched, force = np.zeros(walkers), np.zeros(size)
    memory = np.exp(-friction * timestep)
    kick = np.sqrt(1 - memory**2) if friction else np.sqrt(2 * timestep)
    for walker in range(walkers):
        state = states[walker]
        for step in range(steps):
            force[:] = 0.0
            for term in range(len(terms)):
                angle = terms[term, 1]
                for axis in range(size):
                    angle += terms[term, 2 + axis] * state[axis]
                slope = terms[term, 0] * np.sin(angle)
                for axis in range(size):
                    force[axis] += slope * terms[term, 2 + axis]
            for axis in range(size):
                if friction:
                    before = state[size + axis] + timestep * force[axis]
                    state[size + axis] = memory * before + kick * noise[walker, step, axis]
                    state[axis] += timestep * (before + state[size + axis]) / 2
                else:
                    state[axis] += timestep * force[axis] + kick * noise[walker, step, axis]
            if (state[0] - low) % (2 * np.pi) <= high - low:
                touched[walker] = step + 1
                break
    return touched
