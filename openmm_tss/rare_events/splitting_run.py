"""One run of adaptive multilevel splitting (§2.2), from its first trajectories to its estimate."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from openmm_tss.rare_events.segments import NONE

ARRIVED = np.inf
"""The level of a trajectory that touched the sink."""


class Peak(NamedTuple):
    """The end of a segment at which a trajectory stood higher than ever before."""

    level: float
    segment: int
    duration: float


@dataclass
class Trajectory:
    peaks: list[Peak]
    tip: int
    """The segment to continue, or -1 once it is back in the source or has arrived."""
    duration: float
    level: float = field(init=False)
    """The highest so far."""

    def __post_init__(self) -> None:
        self.level = self.peaks[-1].level

    @classmethod
    def branch(cls, peak: Peak) -> "Trajectory":
        return cls([peak], NONE if peak.level == ARRIVED else peak.segment, peak.duration)

    def extend(self, segment: int, level: float, fraction: float) -> None:
        self.duration += fraction
        if level > self.level:
            self.level = level
            self.peaks.append(Peak(level, segment, self.duration))
        self.tip = segment if 0 < level < ARRIVED else NONE


@dataclass
class Run:
    trajectories: list[Trajectory]
    survival: float = 1.0
    """Π (N - D) / N over the levels so far."""
    duration: float = 0.0
    """The mean length of an excursion from the source, summed by weight as trajectories are discarded."""
    probability: float = np.nan
    """P(τ_B < τ_A), once the run is over."""

    def split(self, least: int, rng: np.random.Generator) -> None:
        """Pass every level that is already decided.

        A level needs only the trajectories at or below it to have ended. Those above may still be running,
        since a copy starts where they first rose past it. That keeps batches full and changes no law.
        """
        count = len(self.trajectories)
        while True:
            level = sorted([path.level for path in self.trajectories])[least - 1]
            losers = [path for path in self.trajectories if path.level <= level]
            if any(path.tip != NONE for path in losers):
                return
            self.duration += self.survival * sum(path.duration for path in losers) / count
            if len(losers) == count:
                self.probability = self.survival * sum(path.level == ARRIVED for path in losers) / count
                return
            self.survival *= 1 - len(losers) / count
            winners = [path for path in self.trajectories if path.level > level]
            for path in winners:
                path.peaks = [peak for peak in path.peaks if peak.level > level]
            copied = rng.integers(len(winners), size=len(losers))
            self.trajectories = winners + [Trajectory.branch(winners[index].peaks[0]) for index in copied]
