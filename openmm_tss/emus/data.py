"""Checked samples, and which windows could have a share in them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from openmm_tss.arrays import Floats, Ints
from openmm_tss.emus.bias import Bias, Points
from openmm_tss.errors import InputError

# A window whose share of another's samples is below exp(this) is not its neighbour.
LOG_NEGLIGIBLE = -18.0


class Data(NamedTuple):
    bias: Bias
    points: list[Points]
    own: list[Floats]
    """ln ψ_i of window i's samples."""
    reach: Floats
    """[i, j] bounds ln(ψ_j / ψ_i) from above over window i's samples."""

    @property
    def counts(self) -> Ints:
        return np.array([len(points) for points in self.points])

    def neighbors(self, window: int, tilts: Floats) -> Ints:
        return np.flatnonzero(self.reach[window] + tilts - tilts[window] > LOG_NEGLIGIBLE)

    def thinned(self, most: int) -> "Data":
        strides = [-(-len(points) // most) for points in self.points]
        return self._replace(
            points=[points[::stride] for points, stride in zip(self.points, strides, strict=True)],
            own=[own[::stride] for own, stride in zip(self.own, strides, strict=True)],
        )


def checked_data(samples: Sequence[ArrayLike], bias: Bias) -> Data:
    if len(samples) != bias.n_windows or not len(samples):
        raise InputError(f"There are samples for {len(samples)} windows, but biases for {bias.n_windows}.")
    data = Data(bias, [], [], np.empty((bias.n_windows, bias.n_windows)))
    for window, series in enumerate(samples):
        points = bias.checked(window, series)
        if len(points) < 2:
            raise InputError(f"Window {window} has {len(points)} sample(s); an error needs at least 2.")
        own = bias.log_values(np.array([window]), points)[0]
        if not np.isfinite(own).all():
            raise InputError(
                f"Sample {np.argmin(np.isfinite(own))} of window {window} lies where that window's bias "
                "function is zero, so the window cannot have produced it."
            )
        data.points.append(points)
        data.own.append(own)
        data.reach[window] = bias.reach(points, own)
    return data
