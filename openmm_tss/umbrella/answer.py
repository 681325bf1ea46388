"""A PMF, and perhaps a difference between regions, with the error that a run aims to lower."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from openmm_tss import emus
from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.regions import Region

# In kT. Bins above this are reported, but no time is spent on them and they do not decide when a run stops.
HIGHEST_WANTED = 20.0
_SURVEYED, _FAINTEST_OVERLAP = 300, 1e-4


@dataclass(frozen=True)
class Question:
    edges: list[Floats]
    regions: tuple[Region, Region] | None = None
    iterate: bool = True


class Answer:
    """From the windows `used` of the bias. Raises the errors of `emus.solve`."""

    def __init__(
        self, samples: Sequence[Floats], bias: emus.HarmonicBias, question: Question, used: Ints | None = None
    ) -> None:
        self.n_windows, self.question = bias.n_windows, question
        self.used = np.arange(bias.n_windows) if used is None else used
        self.samples = [samples[window] for window in self.used]
        self.bias = emus.HarmonicBias(bias.centers[self.used], bias.springs[self.used], bias.periods)
        self.fit = emus.solve(self.samples, self.bias, question.iterate)
        self.marginal = self.fit.marginal(list(question.edges))

    @cached_property
    def difference(self) -> emus.Scalar | None:
        """None unless regions were asked for and both have samples."""
        if self.question.regions is None:
            return None
        inside = ([region.contains(each) for each in self.samples] for region in self.question.regions)
        difference = self.fit.difference(*inside)
        return difference if np.isfinite(difference.value) else None

    @property
    def wanted_bins(self) -> Bools:
        return self.marginal.free_energy <= HIGHEST_WANTED

    @cached_property
    def variance_by_window(self) -> Floats:
        """Of the difference, or else the mean over the wanted bins."""
        if self.difference is not None:
            return self.difference.variance_by_window
        return self.marginal.variance_by_window_for(self.wanted_bins / max(int(self.wanted_bins.sum()), 1))

    @property
    def error(self) -> float:
        return float(np.sqrt(self.variance_by_window.sum()))

    @property
    def importances(self) -> Floats:
        """The allocation that minimises `error`, with mean 1."""
        spreads = np.sqrt(self.variance_by_window * [len(each) for each in self.samples])
        return spreads / spreads.mean() if spreads.any() else np.ones(len(spreads))

    @cached_property
    def spreads(self) -> tuple[Floats, Floats]:
        """Each window's variance in each variable: as sampled, and as all samples together predict it."""
        bias, explained = self.bias, self.fit.overlap.T.tocsr()
        strides = [1 + len(each) // _SURVEYED for each in self.samples]
        points = [each[::stride] for each, stride in zip(self.samples, strides, strict=True)]
        logs = [
            each[::stride] + np.log(stride)
            for each, stride in zip(self.fit.log_weights, strides, strict=True)
        ]
        sampled, expected = np.empty((2, *bias.centers.shape))
        for window, center in enumerate(bias.centers):
            row = slice(*explained.indptr[window : window + 2])
            near = np.union1d(explained.indices[row][explained.data[row] > _FAINTEST_OVERLAP], [window])
            around = np.concatenate([points[other] for other in near])
            weights = softmax(np.concatenate([logs[other] for other in near]) - bias.energies(window, around))
            offsets = bias.nearest_image(around - center)
            expected[window] = weights @ (offsets - weights @ offsets) ** 2
            sampled[window] = bias.nearest_image(self.samples[window] - center).var(axis=0)
        return sampled, expected

    def for_all_windows(self, values: Floats, missing: float = np.nan) -> Floats:
        spread = np.full((self.n_windows, *values.shape[1:]), missing)
        spread[self.used] = values
        return spread


def connected_answer(
    samples: Sequence[Floats], bias: emus.HarmonicBias, question: Question
) -> tuple[Answer | None, str]:
    """From the largest group of windows that hangs together, and why others with samples were left out."""
    used, gap = np.flatnonzero([len(each) > 1 for each in samples]), ""
    while len(used) > 1:
        try:
            return Answer(samples, bias, question, used), gap
        except emus.DisconnectedError as error:
            used, gap = used[max(error.groups, key=len)], gap or str(error)
        except (emus.ConvergenceError, InputError) as error:
            return None, str(error)
    return None, gap
