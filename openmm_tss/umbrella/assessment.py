"""The verdict on an umbrella estimate. Each check gives a reason to distrust it, or None if it passes."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from openmm_tss.arrays import Floats
from openmm_tss.emus import HarmonicBias
from openmm_tss.regions import point_text
from openmm_tss.umbrella.answer import Answer, Question, connected_answer
from openmm_tss.umbrella.series import equilibration, inefficiency

# On a surface, a few windows on a peak may lose touch with the rest and do no harm.
_TOLERATED_STRAYS = 0.05
FEWEST_TO_JUDGE = 40  # Samples in a chain.
_TOO_BRIEF = "Some windows have too few samples to be joined to their neighbours. Sample for longer."

_FEWEST_INDEPENDENT, _TOLERATED_SHARE = 12, 1 / 3
# A window with this many times the variance that its spring allows sits on a barrier nearly as curved as the
# spring. Its samples slide off to either side and seldom cross back, which biases the estimate.
STRADDLING = 2.5
_FALSE_ALARMS = 1e-3
_NEGLIGIBLE = 0.3  # kT between the two directions.
_FEWEST_IN_BIN = 20
_REACH, _TOLERATED_WEIGHT = 2.5, 0.005  # In widths of a window, and as a share of a region.
_WHOLE, _CLEAR_PARTING, _TELLING_SHARE = 0.8, 6.0, 0.05
# Confusing k with k/2 is the mildest of the usual mistakes; this lies halfway to it.
_TOLERATED_FACTOR = 2**0.5
_MOST_PAIRS = 200


class Assessment:
    """The answer and its doubts. `chains[window]` holds the series pulled upward and that pulled downward."""

    def __init__(
        self, chains: Sequence[Sequence[Floats]], bias: HarmonicBias, question: Question, stride: int = 1
    ) -> None:
        """The chains hold every `stride`-th sample."""
        self.bias = bias
        cuts = [
            [equilibration(bias.nearest_image(chain - center)) for chain in both]
            for both, center in zip(chains, bias.centers, strict=True)
        ]
        self.discarded = stride * np.array(cuts)
        self.chains = [
            [chain[cut:] for chain, cut in zip(*window, strict=True)]
            for window in zip(chains, cuts, strict=True)
        ]
        # End to end, chains that disagree look like a correlation that never decays, and widen the error.
        self.answer, self.gap = connected_answer(
            [np.concatenate(both) for both in self.chains], bias, question
        )

    @cached_property
    def shortcomings(self) -> list[str]:
        """The doubts that more sampling can remove."""
        is_brief = min(len(chain) for both in self.chains for chain in both) < FEWEST_TO_JUDGE / 2
        gap = _TOO_BRIEF if is_brief else self.gap
        if (answer := self.answer) is None:
            return [gap]
        strays = 1 - len(answer.used) / answer.n_windows
        found = [
            gap if strays > _TOLERATED_STRAYS * (len(self.bias.periods) > 1) else None,
            too_short(answer),
            one_sided(answer),
            hidden_barrier(self.chains, answer),
        ]
        return list(filter(None, found))

    @cached_property
    def doubts(self) -> list[str]:
        """Why the answer should not be trusted. Without any, it has converged."""
        cut_off = region_cut_off(self.answer) if self.answer else None
        return [*self.shortcomings, *filter(None, [cut_off])]


def too_short(answer: Answer) -> str | None:
    """Whether much of the error comes from windows too short to show their own correlation time."""
    bias, variances = answer.bias, answer.variance_by_window
    independent = np.array(
        [
            len(each) / inefficiency(bias.nearest_image(each - center)).max() if len(each) > 3 else 0
            for each, center in zip(answer.samples, bias.centers, strict=True)
        ]
    )
    thin = independent < _FEWEST_INDEPENDENT
    if not thin.any() or variances[thin].sum() < _TOLERATED_SHARE * variances.sum():
        return None
    worst = int(np.where(thin, variances, -1).argmax())
    return (
        f"Much of the error comes from {thin.sum()} window(s) with under {_FEWEST_INDEPENDENT} independent "
        f"samples, such as the one at {point_text(bias.centers[worst])}, so the error bars are themselves "
        "uncertain. Sample for longer."
    )


def one_sided(answer: Answer) -> str | None:
    """Whether a window that straddles a barrier has kept to one side of it."""
    sampled, expected = answer.spreads
    stuck = ((expected * answer.bias.springs > 2 * STRADDLING) & (expected > 2 * STRADDLING * sampled)).any(
        axis=1
    )
    if not stuck.any():
        return None
    return (
        f"{stuck.sum()} window(s), such as the one at {point_text(answer.bias.centers[stuck][0])}, have "
        "kept to one side of a barrier that they straddle, which biases the PMF. They need stiffer springs."
    )


def region_cut_off(answer: Answer) -> str | None:
    """Whether a region goes on past the last window while it still has weight there."""
    if answer.question.regions is None:
        return None
    bias, points = answer.bias, np.concatenate(answer.samples)
    for name, region in zip("ab", answer.question.regions, strict=True):
        if not (inside := region.contains(points)).any():
            return f"Region {name} has no samples."
        weights = softmax(np.concatenate(answer.fit.log_weights)[inside])
        for variable, direction, edge, reach in _open_ends(bias):
            probes = points[inside]
            beyond = direction * bias.nearest_image(probes - edge)[:, variable]
            probes[:, variable] = edge + direction * reach
            if (
                weights[(beyond > 0) & (beyond < 2 * reach) & region.contains(probes)].sum()
                > _TOLERATED_WEIGHT
            ):
                return (
                    f"Region {name} goes on past the last window at {edge:.4g}, and what lies beyond is "
                    "missing from the difference. Widen the range, or end the region there."
                )
    return None


def hidden_barrier(chains: Sequence[Sequence[Floats]], answer: Answer) -> str | None:
    """Whether the chains pulled upward and those pulled downward disagree (stratification paper, §5.3)."""
    halves = ([chains[window][side] for window in answer.used] for side in (0, 1))
    up, down = (connected_answer(half, answer.bias, answer.question)[0] for half in halves)
    gaps, errors = _disagreements(up, down) if up and down else (np.empty(0), np.empty(0))
    threshold = -ndtri(_FALSE_ALARMS / (2 * max(len(gaps), 1)))
    gaps = np.abs(gaps)
    largest = gaps[gaps > np.maximum(threshold * errors, _NEGLIGIBLE)].max(initial=0)
    # Where a chain finally falls over a hidden barrier, its direction's windows can come apart.
    came_apart = min(len(each.used) if each else 0 for each in (up, down)) < _WHOLE * len(answer.used)
    # Chains that part widen each direction's errors too, which can hide their disagreement from that test.
    bias, variances = answer.bias, answer.variance_by_window
    suspects = np.flatnonzero((variances > _TELLING_SHARE * variances.sum()) | bool(largest or came_apart))
    partings = [
        _parting(*(bias.nearest_image(chain - bias.centers[each]) for chain in chains[answer.used[each]]))
        for each in suspects
    ]
    if largest or max(partings, default=0) > _CLEAR_PARTING:
        size = f" by up to {largest:.1f} kT" if largest else ""
        return (
            f"Windows started from opposite directions disagree{size}, most clearly near "
            f"{point_text(bias.centers[suspects[np.argmax(partings)]])}. There may be a hidden barrier, in a "
            "coordinate that is not biased: sample for longer, or add that coordinate as a variable."
        )
    if came_apart or not len(gaps):
        return "There are too few samples to compare the two directions of pulling. Sample for longer."
    return None


def spring_mismatch(samples: Sequence[Floats], bias: HarmonicBias) -> str | None:
    """Whether the samples contradict the springs, whatever the landscape.

    The log ratio of two windows' densities is their difference in bias, so its slope in the stated
    difference should be 1. Between near neighbours it is the shift of the mean over the variance.
    """
    slopes = []
    for first in range(0, bias.n_windows, 1 + bias.n_windows // _MOST_PAIRS):
        distances = bias.nearest_image(bias.centers - bias.centers[first]) ** 2 @ bias.springs[first]
        second = int(np.where(distances > 0, distances, np.inf).argmin())
        own, other = (
            bias.energies(second, samples[w]) - bias.energies(first, samples[w]) for w in (first, second)
        )
        if distances[second] > 0 and (variance := (own.var() + other.var()) / 2) > 0:
            slopes.append((own.mean() - other.mean()) / variance)
    if not slopes:
        return None
    lower, factor, upper = np.percentile(slopes, [25, 50, 75])
    if 1 / _TOLERATED_FACTOR < factor < _TOLERATED_FACTOR or lower < 1 < upper or factor <= 0:
        return None
    return (
        f"The widths of the windows imply springs about {factor:.2g} times those stated. Check the energy "
        "unit (a factor of 4.2), k against k/2 (2), radians against degrees (3,300), Å against nm (100) and "
        "the temperature."
    )


def _disagreements(up: Answer, down: Answer) -> tuple[Floats, Floats]:
    if up.difference and down.difference:
        gap = up.difference.value - down.difference.value
        return np.array([gap]), np.array([np.hypot(up.difference.error, down.difference.error)])
    shared = up.wanted_bins & down.wanted_bins
    shared &= np.minimum(up.marginal.counts, down.marginal.counts) >= _FEWEST_IN_BIN
    if shared.sum() < 2:
        return np.empty(0), np.empty(0)
    first, second = (each.marginal.free_energy[shared] for each in (up, down))
    gaps = first + logsumexp(-first) - second - logsumexp(-second)
    return gaps, np.hypot(up.marginal.error, down.marginal.error)[shared]


def _parting(first: Floats, second: Floats) -> float:
    """The distance between the means of two series, in standard errors."""
    if min(len(first), len(second)) < _FEWEST_IN_BIN:
        return 0.0
    variance = sum(each.var(axis=0) * inefficiency(each) / len(each) for each in (first, second))
    return float(np.max(np.abs(first.mean(axis=0) - second.mean(axis=0)) / np.sqrt(variance + 1e-300)))


def _open_ends(bias: HarmonicBias) -> Iterator[tuple[int, int, float, float]]:
    """For each end of the windows: its variable and direction, the last centre, and how far samples reach."""
    for variable, period in enumerate(bias.periods):
        centers, springs = (
            np.sort(bias.centers[:, variable] % period if period else bias.centers[:, variable]),
            bias.springs[:, variable],
        )
        if not springs.all():
            continue
        reach = _REACH / np.sqrt(np.median(springs))
        gaps = np.diff(centers, append=centers[0] + (period or np.inf))
        if gaps.max() > 2 * reach:
            yield variable, 1, centers[gaps.argmax()], reach
            yield variable, -1, centers[(gaps.argmax() + 1) % len(centers)], reach
