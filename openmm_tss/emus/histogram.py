"""Marginal distributions on a grid of bins."""

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from openmm_tss.arrays import Floats, Ints
from openmm_tss.emus.batches import batch_edges
from openmm_tss.emus.results import Marginal
from openmm_tss.emus.weighting import Variances, Weighting
from openmm_tss.errors import InputError

_MOST_BINS = 10**7


def checked_edges(edges: ArrayLike | list[ArrayLike], periods: Floats) -> list[Floats]:
    listed: list = list(edges) if np.iterable(edges) else []
    if listed and np.ndim(listed[0]) == 0:
        listed = [listed]
    axes = [np.asarray(axis, dtype=float) for axis in listed]
    if len(axes) != len(periods):
        raise InputError(f"Give one array of bin edges for each of the {len(periods)} dimension(s).")
    for axis, period in zip(axes, periods, strict=True):
        if axis.ndim != 1 or len(axis) < 2 or not np.isfinite(axis).all() or np.any(np.diff(axis) <= 0):
            raise InputError("Bin edges must be at least two finite numbers, in increasing order.")
        if period and np.ptp(axis) > period * (1 + 1e-4):
            raise InputError(f"The bins span {np.ptp(axis):g}, which is more than the period of {period:g}.")
    if np.prod([len(axis) - 1.0 for axis in axes]) > _MOST_BINS:
        raise InputError(f"There are more than {_MOST_BINS:,} bins.")
    return axes


def histogram(
    weighting: Weighting, mbar: Weighting, coordinates: Floats, axes: list[Floats], periods: Floats
) -> Marginal:
    shape = [len(axis) - 1 for axis in axes]
    bins = _bin_numbers(coordinates, axes, periods)
    counts = np.bincount(bins, minlength=np.prod(shape) + 1)[:-1]
    filled = np.flatnonzero(counts)
    if not len(filled):
        raise InputError("No sample lies within the range of the bins.")
    # From here on only the bins with samples are numbered, and one more column takes the samples outside.
    width = len(filled) + 1
    columns = np.append(np.cumsum(counts > 0) - 1, width - 1)[bins]
    log_masses = _log_masses(weighting.log_weights, columns, width)
    log_probabilities = _normalized(log_masses[:-1])
    departures = np.zeros(len(filled))
    if mbar is not weighting:
        departures = log_probabilities - _normalized(_log_masses(mbar.log_weights, columns, width)[:-1])

    def variances() -> Variances:
        parts = weighting.by_window(np.exp(weighting.log_weights - log_masses[columns]))
        places = weighting.by_window(columns)
        probabilities = np.exp(log_probabilities)

        def sums(window: int, edges: Ints) -> Floats:
            """Each stretch of time's part of each bin's mass, less its part of the mass of all bins."""
            rows = len(edges) - 1
            cells = np.repeat(np.arange(rows) * width, np.diff(edges)) + places[window]
            table = np.bincount(cells, parts[window], rows * width).reshape(rows, width)[:, :-1]
            return np.subtract(table, (table @ probabilities)[:, None])

        sources = np.vstack([sums(window, np.array([0, n])) for window, n in enumerate(weighting.counts)])
        return weighting.variances(sources, lambda window: sums(window, batch_edges(len(parts[window]))))

    log_volumes = reduce(np.add.outer, [np.log(np.diff(axis)) for axis in axes])
    free_energy = np.full(len(counts), np.nan)
    free_energy[filled] = log_volumes.ravel()[filled] - log_probabilities
    free_energy -= np.nanmin(free_energy)
    centers = [(axis[1:] + axis[:-1]) / 2 for axis in axes]
    return Marginal(
        centers, free_energy.reshape(shape), counts.reshape(shape), weighting.counts, variances, departures
    )


def _bin_numbers(coordinates: Floats, axes: list[Floats], periods: Floats) -> Ints:
    """Each sample's bin in the flattened grid; one past the last for samples outside it."""
    bins = np.zeros(len(coordinates), dtype=np.int64)
    outside = np.zeros(len(coordinates), dtype=bool)
    for values, axis, period in zip(coordinates.T, axes, periods, strict=True):
        if period:
            values = values - period * np.floor((values - axis[0]) / period)
        if not period or np.ptp(axis) < period * (1 - 1e-9):
            outside |= (values < axis[0]) | (values > axis[-1])
        bins = bins * (len(axis) - 1) + np.searchsorted(axis[1:-1], values, side="right")
    bins[outside] = np.prod([len(axis) - 1 for axis in axes])
    return bins


def _log_masses(log_weights: Floats, columns: Ints, width: int) -> Floats:
    largest = np.full(width, -np.inf)
    np.maximum.at(largest, columns, log_weights)
    return largest + np.log(np.bincount(columns, np.exp(log_weights - largest[columns]), width).clip(min=1))


def _normalized(logs: Floats) -> Floats:
    return logs - np.logaddexp.reduce(logs)
