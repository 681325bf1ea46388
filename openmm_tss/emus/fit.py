"""From samples and biases to estimates."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.special import logsumexp

from openmm_tss.arrays import Bools, Floats
from openmm_tss.emus.bias import Bias, CenteredBias, Periods, checked_periods
from openmm_tss.emus.data import Data, checked_data
from openmm_tss.emus.histogram import checked_edges, histogram
from openmm_tss.emus.iteration import Iterate, converge
from openmm_tss.emus.results import Marginal, Scalar, Windows
from openmm_tss.emus.weighting import Variances, Weighting, first_iterate, of_average, of_sum
from openmm_tss.errors import InputError

PerWindow = Sequence[ArrayLike] | np.ndarray


def solve(samples: PerWindow, bias: Bias, iterate: bool = False) -> "Fit":
    """Weigh the windows, given one array of samples for each, in order of time.

    With `iterate` the estimate is MBAR's. Raises DisconnectedError if some windows share no samples with the
    rest, and ConvergenceError if MBAR's solution, which that test needs, is not found.
    """
    data = checked_data(list(samples), bias)
    solution, step = converge(data, roughly=not iterate)
    mbar = _weighting_after(data, solution, step)
    if iterate:
        return Fit(data.points, bias, mbar, mbar, lambda: mbar)
    first = first_iterate(data, mbar)
    return Fit(data.points, bias, first, mbar, lambda: _weighting_after(data, *converge(data, solution)))


def _weighting_after(data: Data, solution: Iterate, step: Floats) -> Weighting:
    return Weighting(solution.shares, solution.tilts, np.log(data.counts) - step)


class Fit:
    """Estimates for the unbiased distribution. Arguments are one array for each window, like the samples."""

    def __init__(
        self,
        samples: PerWindow,
        bias: Bias,
        weighting: Weighting,
        mbar: Weighting,
        finish: Callable[[], Weighting],
    ) -> None:
        """`mbar` is within the statistical error of MBAR's solution, and `finish` converges it fully."""
        self._samples = samples
        self._bias = bias
        self._weighting = weighting
        self._mbar = mbar
        self._finish = finish

    @cached_property
    def iterated(self) -> "Fit":
        """What `solve` would have given with `iterate`."""
        mbar = self._finish()
        return Fit(self._samples, self._bias, mbar, mbar, lambda: mbar)

    @cached_property
    def windows(self) -> Windows:
        return Windows(self._weighting, self._mbar)

    @property
    def log_weights(self) -> list[Floats]:
        """ln of each sample's weight. The weights of all windows together sum to 1."""
        return self._weighting.by_window(self._weighting.log_weights.copy())

    @cached_property
    def overlap(self) -> sparse.csr_array:
        """[i, j] is the share of window i's samples that window j explains, at MBAR's weights."""
        return self.iterated._weighting.overlap

    def average(self, values: PerWindow) -> Scalar:
        joined = self._joined("values", values, flat=True)
        mean, mbar = (float(np.exp(one.log_weights) @ joined) for one in (self._weighting, self._mbar))
        return Scalar(mean, mbar, self._weighting.counts, lambda: of_average(self._weighting, joined - mean))

    def log_probability(self, inside: PerWindow) -> Scalar:
        """ln P of the region that holds the samples marked true."""
        region = self._region(inside)
        return self._log_ratio(region, np.ones_like(region))

    def difference(self, inside_a: PerWindow, inside_b: PerWindow) -> Scalar:
        """The free energy of region b less that of region a: -ln(P(b) / P(a))."""
        return self._log_ratio(self._region(inside_a), self._region(inside_b))

    def marginal(
        self,
        edges: ArrayLike | list[ArrayLike],
        coordinates: PerWindow | None = None,
        periods: Periods = None,
    ) -> Marginal:
        """The free energy on a grid, given one array of bin edges for each dimension.

        `coordinates` default to the samples, and `periods` to those of the bias. Other coordinates are
        periodic if `periods` says so, or if they are columns of the samples.
        """
        joined = self._joined(
            "coordinates", self._samples if coordinates is None else coordinates, flat=False
        )
        if periods is None and isinstance(self._bias, CenteredBias):
            periods = (
                self._bias.periods if coordinates is None else self._inherited(joined, self._bias.periods)
            )
        periods = checked_periods(periods, joined.shape[1])
        return histogram(self._weighting, self._mbar, joined, checked_edges(edges, periods), periods)

    def _inherited(self, coordinates: Floats, periods: Floats) -> Floats:
        samples = self._joined("samples", self._samples, flat=False)
        matches = [[np.array_equal(column, sampled) for sampled in samples.T] for column in coordinates.T]
        return (np.array(matches) * periods).max(axis=1)

    def _log_ratio(self, above: Bools, below: Bools) -> Scalar:
        counts = self._weighting.counts
        if not (above.any() and below.any()):
            unknown = Variances(np.full((len(counts), 1), np.nan), np.array([np.nan]))
            return Scalar(np.nan, np.nan, counts, lambda: unknown)
        logs, mbar_logs = self._weighting.log_weights, self._mbar.log_weights
        value, mbar, parts = 0.0, 0.0, np.zeros(len(logs))
        for sign, region in ((1, above), (-1, below)):
            log_mass = logsumexp(logs[region])
            value += sign * log_mass
            mbar += sign * logsumexp(mbar_logs[region])
            parts[region] += sign * np.exp(logs[region] - log_mass)
        return Scalar(value, mbar, counts, lambda: of_sum(self._weighting, parts))

    def _region(self, inside: PerWindow) -> Bools:
        marks = self._joined("marks of a region", inside, flat=True)
        if np.any((marks != 0) & (marks != 1)):
            raise InputError("A region is given as true or false for each sample.")
        return marks == 1

    def _joined(self, name: str, arrays: PerWindow, flat: bool) -> Floats:
        counts = self._weighting.counts
        if len(arrays) != len(counts):
            raise InputError(f"The {name} must be one array for each of the {len(counts)} windows.")
        tables: list[Floats] = []
        for window, (array, count) in enumerate(zip(arrays, counts, strict=True)):
            table = np.asarray(array, dtype=float)
            width = 1 if flat or table.ndim < 2 else table.shape[1]
            if table.shape not in ((count,), (count, width)) or (tables and width != tables[0].shape[1]):
                raise InputError(
                    f"The {name} of window {window} have shape {table.shape}, which does not fit its {count} "
                    "samples."
                )
            if not np.isfinite(table).all():
                raise InputError(f"The {name} of window {window} are not all finite numbers.")
            tables.append(table.reshape(count, width))
        joined = np.concatenate(tables)
        return joined[:, 0] if flat else joined
