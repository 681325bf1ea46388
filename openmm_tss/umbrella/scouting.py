"""Finding the range of a variable, by pulling it both ways until the free energy has risen too far."""

from dataclasses import dataclass

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.umbrella.grid import SPACING_IN_WIDTHS, Axis

STEPS = 32
CEILING = 30.0  # In kT above the lowest point. A fast pull overestimates the rise.


@dataclass(frozen=True)
class Scout:
    """`axis` has the outer limits. `means` holds the variable's mean at each stop, downward and upward."""

    axis: Axis
    start: float
    means: Floats

    @property
    def step(self) -> float:
        return (self.axis.high - self.axis.low) / STEPS

    @property
    def spring(self) -> float:
        return min((SPACING_IN_WIDTHS / self.step) ** 2, self.axis.stiffest)

    def center(self, side: int, stop: int) -> float:
        return self.start + (2 * side - 1) * stop * self.step

    def stops_made(self, side: int) -> int:
        return int(np.isfinite(self.means[side]).sum())

    def is_done(self, side: int) -> bool:
        if not (made := self.stops_made(side)):
            return False
        rise = self._profile(side)[1]
        inside = (
            self.axis.low < self.center(side, made - 1)
            if side == 0
            else self.center(side, made - 1) < self.axis.high
        )
        return not inside or made == self.means.shape[1] or rise[-1] - rise.min() > CEILING

    def trimmed(self) -> Axis:
        profiles = [self._profile(side) for side in (0, 1)]
        ceiling = min(rise.min() for _, rise in profiles) + CEILING
        values, rises = (np.concatenate([down[::-1], up]) for down, up in zip(*profiles, strict=True))
        below = np.flatnonzero(rises <= ceiling)
        ends = []
        for side, last, limit in ((0, below[0], self.axis.low), (1, below[-1], self.axis.high)):
            beyond = last + 2 * side - 1
            if 0 <= beyond < len(values):
                ends.append(float(np.interp(ceiling, rises[[last, beyond]], values[[last, beyond]])))
            else:
                ends.append(limit if abs(values[last] - limit) < 2 * self.step else float(values[last]))
        # Round numbers, to about a hundredth of the range.
        decimals = 2 - int(np.floor(np.log10(max(abs(ends[1] - ends[0]), 1e-12) * 3)))
        low, high = np.clip(np.round(ends, decimals), self.axis.low, self.axis.high).tolist()
        return self.axis._replace(low=low, high=high)

    def _profile(self, side: int) -> tuple[Floats, Floats]:
        """The means, and the free energy there from the mean force of the spring."""
        means = self.means[side, : self.stops_made(side)]
        forces = self.spring * (np.array([self.center(side, stop) for stop in range(len(means))]) - means)
        return means, np.concatenate([[0.0], np.cumsum((forces[1:] + forces[:-1]) / 2 * np.diff(means))])
