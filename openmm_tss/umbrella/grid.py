"""A regular grid of windows, and the two sweeps that start them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.emus import HarmonicBias
from openmm_tss.regions import Region

# The spacing, in widths of a window on flat ground. Neighbours then share a sixth of their samples.
SPACING_IN_WIDTHS = 2.0


class Axis(NamedTuple):
    low: float
    high: float
    windows: int
    bins: int
    period: float = 0.0
    spring: float = 0.0
    """0 to have it follow from the spacing."""
    stiffest: float = math.inf
    """The stiffest spring that the time step allows."""

    @property
    def is_ring(self) -> bool:
        return math.isclose(self.high - self.low, self.period)

    @property
    def spacing(self) -> float:
        return (self.high - self.low) / (self.windows - (not self.is_ring))

    @property
    def centers(self) -> Floats:
        return self.low + self.spacing * (np.arange(self.windows) + self.is_ring / 2)

    @property
    def edges(self) -> Floats:
        return np.linspace(self.low, self.high, self.bins + 1)

    @property
    def window_spring(self) -> float:
        return self.spring or min((SPACING_IN_WIDTHS / self.spacing) ** 2, self.stiffest)


def grid_bias(axes: Sequence[Axis]) -> HarmonicBias:
    """The last variable runs fastest."""
    centers = np.stack(np.meshgrid(*(axis.centers for axis in axes), indexing="ij"), -1)
    springs, periods = [axis.window_spring for axis in axes], [axis.period for axis in axes]
    return HarmonicBias(centers.reshape(-1, len(axes)), np.array([springs]), periods)


def grid_links(axes: Sequence[Axis]) -> Ints:
    """Each pair of neighbouring windows, once."""
    numbers, pairs = _numbers(axes), []
    for dimension, axis in enumerate(axes):
        line = np.moveaxis(numbers, dimension, 0)
        linked = axis.windows - (not axis.is_ring or axis.windows == 2)
        pairs.append(np.stack([line, np.roll(line, -1, axis=0)], -1)[:linked].reshape(-1, 2))
    return np.concatenate(pairs)


def sweep(axes: Sequence[Axis], first: int, direction: int) -> Iterator[list[tuple[int, int]]]:
    """Pulls (from, to) that start at window `first` and leave every window entered in `direction`, ±1.

    Each list can run at once. On a line, the sweep first goes to the end at which it is to begin.
    """
    numbers = _numbers(axes)
    for dimension, axis in enumerate(axes):
        count, later = axis.windows, math.prod(numbers.shape[dimension + 1 :])
        start = first // later % count
        lines = numbers.reshape(-1, count, later)[:, :, first % later]
        if axis.is_ring:
            path = (start + direction * np.arange(count + 1)) % count
        else:
            onward = np.arange(count)[::direction]
            path = np.concatenate([np.arange(start, onward[0], -direction), onward])
        for here, there in itertools.pairwise(path):
            yield list(zip(lines[:, here].tolist(), lines[:, there].tolist(), strict=True))


def unreached(regions: Sequence[Region] | None, axes: Sequence[Axis]) -> str | None:
    """The name, a or b, of a region that lies wholly outside the grid."""
    lows, highs, periods = zip(*((axis.low, axis.high, axis.period) for axis in axes), strict=True)
    covered = Region(lows, highs, periods)
    return next(
        (name for name, each in zip("ab", regions or (), strict=False) if not each.overlaps(covered)), None
    )


def _numbers(axes: Sequence[Axis]) -> Ints:
    shape = [axis.windows for axis in axes]
    return np.arange(math.prod(shape)).reshape(shape)
