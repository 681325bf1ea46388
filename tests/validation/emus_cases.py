"""Umbrella windows with exact answers and correlated samples."""

from functools import reduce
from itertools import product

import numpy as np
from scipy.signal import lfilter
from scipy.special import logsumexp, ndtr

from openmm_tss.emus import HarmonicBias


def correlated_normals(random, length, correlation):
    """A stationary first-order autoregression with unit variance."""
    noise = random.standard_normal(length)
    noise[1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1.0], [1.0, -correlation], noise)


class Axis:
    """Harmonic windows on a potential (kT) in one dimension, solved by quadrature over small cells."""

    def __init__(self, potential, low, high, centers, springs, periodic=False, cells=7200):
        self.period = (high - low) * periodic
        self.bias = HarmonicBias(centers, springs, [self.period])
        self.walls = np.linspace(low, high, cells + 1)
        self.grid = (self.walls[1:] + self.walls[:-1]) / 2
        self.log_density = -potential(self.grid) - logsumexp(-potential(self.grid))
        # Written out, so that the exact answers owe nothing to the code they test.
        distances = np.abs(self.grid - self.bias.centers)
        if periodic:
            distances = np.minimum(distances % self.period, -distances % self.period)
        logs = self.log_density - self.bias.springs * distances**2 / 2
        self.log_z = logsumexp(logs, axis=1)
        self._cumulative = np.pad(np.exp(logs - self.log_z[:, None]).cumsum(axis=1), [(0, 0), (1, 0)])

    def draw(self, random, window, length, correlation):
        quantiles = ndtr(correlated_normals(random, length, correlation))
        return np.interp(quantiles, self._cumulative[window], self.walls)

    def log_probabilities(self, edges):
        """Of bins whose edges are walls of cells."""
        bins = np.digitize(self.grid, edges)
        return np.array([logsumexp(self.log_density[bins == b]) for b in range(1, len(edges))])

    def average(self, function):
        return np.exp(self.log_density) @ function(self.grid)


class Surface:
    """The sum of the potentials of one or more axes, with a window at every combination of theirs."""

    def __init__(self, *axes):
        self.axes = axes
        self.indices = list(product(*(range(len(axis.log_z)) for axis in axes)))
        rows = list(zip(axes, np.transpose(self.indices), strict=True))
        self.bias = HarmonicBias(
            np.hstack([axis.bias.centers[row] for axis, row in rows]),
            np.hstack([axis.bias.springs[row] for axis, row in rows]),
            [axis.period for axis in axes],
        )
        log_z = sum(axis.log_z[row] for axis, row in rows)
        self.log_z = log_z - logsumexp(log_z)

    def draw(self, seed, lengths, correlation=0.0):
        random = np.random.default_rng(seed)
        return [
            np.column_stack(
                [axis.draw(random, i, length, correlation) for axis, i in zip(self.axes, index, strict=True)]
            )
            for index, length in zip(self.indices, np.broadcast_to(lengths, len(self.indices)), strict=True)
        ]

    def log_probabilities(self, edges):
        parts = [axis.log_probabilities(walls) for axis, walls in zip(self.axes, edges, strict=True)]
        logs = reduce(np.add.outer, parts)
        return logs - logsumexp(logs)


def double_well(windows=16, barrier=6.0):
    centers = np.linspace(-1.5, 1.5, windows)
    spring = (1.5 / (centers[1] - centers[0])) ** 2 + 4 * barrier
    return Axis(lambda x: barrier * (x**2 - 1) ** 2 + x, -3, 3, centers, spring)


def torsion(windows=20, height=1.0):
    """In degrees, with neighbouring windows two standard deviations apart."""

    def potential(degrees):
        return height * (2 * np.cos(np.radians(2 * degrees)) + 1.5 * np.sin(np.radians(degrees)))

    centers = (np.arange(windows) + 0.5) * 360 / windows - 180
    return Axis(potential, -180, 180, centers, (windows / 180) ** 2, periodic=True)


def gaussian_windows(seed, centers, spring, length, correlation=0.0):
    """Samples and bias for harmonic windows on the standard normal distribution."""
    random = np.random.default_rng(seed)
    samples = [
        (center * spring + correlated_normals(random, length, correlation) * np.sqrt(1 + spring))
        / (1 + spring)
        for center in centers
    ]
    return samples, HarmonicBias(centers, spring)


def normalized(free_energy):
    """ln of probabilities that sum to 1, from free energies that may hold NaN."""
    return -free_energy - logsumexp(-free_energy[np.isfinite(free_energy)])
