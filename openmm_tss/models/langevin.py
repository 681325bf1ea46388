"""Langevin dynamics on Fourier potentials, in units of kT and with unit mass."""

from dataclasses import dataclass

import numpy as np

from openmm_tss.arrays import Bools, Floats
from openmm_tss.compiling import compiled


@dataclass(frozen=True)
class Langevin:
    """`Dynamics` on V(x) = Σ a cos(k·x + phase), where `terms` has a row (a, phase, *k) for each wave.

    A state is the positions and then the velocities, which overdamped dynamics leaves alone.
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
