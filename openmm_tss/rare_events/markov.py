"""What a recycled Markov chain says about its flux and about the variance of weighted ensemble (§3.2.1)."""

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.compiling import compiled


class RecycledChain:
    """A transition matrix K whose last state is the sink B and whose last row is the source ρ.

    Every state must lead to the sink. Nothing is subtracted from 1, so probabilities far below the rounding
    error keep their accuracy.
    """

    def __init__(self, matrix: Floats) -> None:
        self.matrix, self.source = matrix, matrix[-1]
        self.stationary = _stationary(matrix)
        """μ."""
        self.flux = float(self.stationary[-1])
        self.discrepancy = _discrepancy(matrix, int(self.stationary.argmax()), self.flux)
        """h: the arrivals to come, less those to come from the state where μ is greatest."""
        self.expected = matrix @ self.discrepancy
        """Kh."""
        starts, ends = np.nonzero(matrix)
        deviations = np.sqrt(matrix[starts, ends]) * np.abs(self.discrepancy[ends] - self.expected[starts])
        self.spread = np.hypot.reduceat(deviations, np.searchsorted(starts, np.arange(len(matrix))))
        """√Var_K(h)."""

    @property
    def passage_time(self) -> float:
        """The mean number of steps from ρ to B: 1/μ(B), less the one step spent in B (the Hill relation)."""
        return float(self.stationary[:-1].sum() / self.flux)

    @property
    def lag(self) -> float:
        """The steps' worth of steady flux that is lost by starting from ρ and not from μ."""
        return float((self.stationary - self.source) @ self.discrepancy / self.flux)

    @property
    def source_range(self) -> float:
        """The longest less the shortest passage time from a state of the source, over their mean."""
        return float(np.ptp(self.discrepancy[self.source > 0]) / self.stationary[:-1].sum())

    def source_gains(self) -> tuple[float, float]:
        """By what factor drawing the source from ρ|h| lowers the variance.

        First with as many walkers in each state (eq. 3.13), then with the optimal allocation (eq. 3.10).
        """
        centred = self.discrepancy - self.stationary @ self.discrepancy
        ahead, behind = self.source @ centred.clip(min=0), self.source @ (-centred).clip(min=0)
        plain = self.stationary * self.spread
        # What is left is (ρ|h|)² - (ρh)².
        sampled = np.append(plain[:-1], self.flux * 2 * np.sqrt(ahead) * np.sqrt(behind))
        if not sampled.any():
            return 1.0, 1.0
        uniform = np.hypot.reduce(plain) / np.hypot.reduce(sampled)
        return float(uniform**2), float((plain.sum() / sampled.sum()) ** 2)


@compiled
def _eliminate(table: Floats) -> Floats:
    """Remove the states one by one, down to the first (Grassmann, Taksar and Heyman).

    The columns are two rewards and then the probabilities. Returns each state's chance of leaving.
    """
    leaving = np.ones(len(table))
    for last in range(len(table) - 1, 0, -1):
        row = table[last][: 2 + last]
        leaving[last] = row[2:].sum()
        for column in range(len(row)):
            row[column] /= leaving[last]
        for state in range(last):
            entering, other = table[state, 2 + last], table[state]
            if entering:
                for column in range(len(row)):
                    other[column] += entering * row[column]
    return leaving


def _reduce(matrix: Floats, kept: int) -> tuple[Ints, Floats, Floats, Floats]:
    """With `kept` first: the new place of each state, the rewards, the chain and the chances of leaving."""
    order = np.append(kept, np.delete(np.arange(len(matrix)), kept))
    table = np.column_stack([order == len(matrix) - 1, np.ones(len(matrix)), matrix[np.ix_(order, order)]])
    leaving = _eliminate(table)
    return np.argsort(order), table[:, :2], table[:, 2:], leaving


def _stationary(matrix: Floats) -> Floats:
    places, _, reduced, leaving = _reduce(matrix, len(matrix) - 1)
    visits = np.ones(len(matrix))
    for state in range(1, len(matrix)):
        visits[state] = visits[:state] @ reduced[:state, state] / leaving[state]
    return visits[places] / visits.sum()


def _discrepancy(matrix: Floats, reference: int, flux: float) -> Floats:
    """Solves (I - K) h = f - μ(f): the arrivals before the reference is reached, less flux × the time."""
    places, totals, reduced, _ = _reduce(matrix, reference)
    totals[0] = 0
    for state in range(1, len(matrix)):
        totals[state] += reduced[state, :state] @ totals[:state]
    return totals[places] @ [1, -flux]
