"""A finite Markov chain, whose passage times are a linear solve."""

import numpy as np

from openmm_tss.arrays import Bools, Floats


class MarkovChain:
    """`Dynamics` whose one coordinate is the state's number. The last state is the sink."""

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
