"""What a recycled Markov chain says about its flux and about the variance of weighted ensemble (§3.2.1)."""

import numpy as np

from openmm_tss.arrays import Floats


class RecycledChain:
    """A transition matrix K whose last state is the sink B and whose last row is the source ρ.

    Every state must lead to the sink. Nothing is subtracted from 1, so probabilities far below the rounding
    error keep their accuracy.
    """

    def __init__(self, matrix: Floats) -> None:
        self.matrix, self.source = matrix, matrix[-1]
        self.stationary = _stationary(matrix, len(matrix) - 1)
        """μ."""
        self.flux = float(self.stationary[-1])
        self.discrepancy = _discrepancy(matrix, int(self.stationary.argmax()), self.flux)
        """h, the arrivals to come beyond those of the steady state, up to a constant: 0 where μ is greatest."""
        self.expected = matrix @ self.discrepancy
        """Kh."""
        deviations = np.sqrt(matrix) * (self.discrepancy - self.expected[:, None])
        self.spread = np.hypot.reduce(np.abs(deviations), axis=1)
        """√Var_K(h)."""

    @property
    def passage_time(self) -> float:
        """The mean number of steps from ρ to B: 1/μ(B), less the one step spent in B (the Hill relation)."""
        return float(self.stationary[:-1].sum() / self.flux)

    @property
    def lag(self) -> float:
        """The steps' worth of steady flux that never arrives because the chain starts from ρ and not from μ."""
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


def _reduce(matrix: Floats, kept: int, rewards: Floats) -> tuple[list[int], Floats, Floats, Floats]:
    """Remove the states one by one but for `kept` (Grassmann, Taksar and Heyman), last in `order` first."""
    order = [kept, *(state for state in range(len(matrix)) if state != kept)]
    reduced, rewards, leaving = matrix[np.ix_(order, order)], rewards[order], np.ones(len(matrix))
    for last in range(len(matrix) - 1, 0, -1):
        leaving[last] = reduced[last, :last].sum()
        reduced[last, :last] /= leaving[last]
        rewards[last] /= leaving[last]
        reduced[:last, :last] += np.outer(reduced[:last, last], reduced[last, :last])
        rewards[:last] += np.outer(reduced[:last, last], rewards[last])
    return order, reduced, rewards, leaving


def _stationary(matrix: Floats, recurrent: int) -> Floats:
    order, reduced, _, leaving = _reduce(matrix, recurrent, np.empty((len(matrix), 0)))
    visits = np.ones(len(matrix))
    for state in range(1, len(matrix)):
        visits[state] = visits[:state] @ reduced[:state, state] / leaving[state]
    return (visits / visits.sum())[np.argsort(order)]


def _discrepancy(matrix: Floats, reference: int, flux: float) -> Floats:
    """Solves (I - K) h = f - μ(f): the arrivals before the reference is reached, less flux × the time."""
    rewards = np.column_stack([np.arange(len(matrix)) == len(matrix) - 1, np.ones(len(matrix))])
    order, reduced, totals, _ = _reduce(matrix, reference, rewards)
    totals[0] = 0
    for state in range(1, len(matrix)):
        totals[state] += reduced[state, :state] @ totals[:state]
    return (totals[:, 0] - flux * totals[:, 1])[np.argsort(order)]
