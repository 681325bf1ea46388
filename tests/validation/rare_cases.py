"""Rare-event problems whose passage times are known without any splitting."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy.integrate import cumulative_trapezoid

from openmm_tss.models.walkers import Dynamics, Langevin, MarkovChain, Walkers
from openmm_tss.rare_events import (
    EnsembleOptions,
    MultilevelSplitting,
    Pool,
    Region,
    SplittingOptions,
    WeightedEnsemble,
    analyze,
)

TURN = 2 * np.pi
METHODS = ("ensemble", "splitting")


@dataclass(frozen=True)
class Case:
    dynamics: Dynamics
    starts: np.ndarray
    source: Region
    sink: Region
    segment_time: float
    exact: Callable[[], float]
    probabilities: np.ndarray | None = None

    def sampler(self, method, segments, seed, **chosen):
        pool = Pool(self.dynamics.coordinates(self.starts), self.probabilities)
        if method == "ensemble":
            return WeightedEnsemble(pool, self.sink, EnsembleOptions.for_budget(segments, **chosen), seed)
        options = SplittingOptions.for_budget(segments, **chosen)
        return MultilevelSplitting(pool, self.source, self.sink, options, seed)

    def records(self, method, segments, seed, **chosen):
        sampler = self.sampler(method, segments, seed, **chosen)
        return Walkers(self.dynamics, self.starts, seed).run(sampler, segments)

    def run(self, method, segments, seed, **chosen):
        return analyze(self.records(method, segments, seed, **chosen).summary, self.segment_time)


@dataclass(frozen=True)
class Score:
    """How a set of runs compares with the truth. A run without an answer does not cover it."""

    answered: float
    covered: float
    converged: float
    misleading: float
    """The share of runs that gave no warning and missed."""
    flux_ratio: float
    flux_ratio_error: float
    log_error: float
    stated_error: float

    @classmethod
    def of(cls, rates, exact):
        found = np.array([rate.passage_time or (np.nan,) * 4 for rate in rates])
        value, error, low, high = found.T
        covered, converged = (low <= exact) & (exact <= high), np.array([rate.converged for rate in rates])
        ratios = np.nan_to_num(exact / value)
        return cls(
            np.isfinite(value).mean(),
            covered.mean(),
            converged.mean(),
            (converged & ~covered).mean(),
            ratios.mean(),
            ratios.std(ddof=1) / np.sqrt(len(rates)),
            np.sqrt(np.nanmean(np.log(value / exact) ** 2)),
            np.nanmedian(error / value),
        )

    def __str__(self):
        return (
            f"answered {self.answered:4.0%} covered {self.covered:4.0%} no warning {self.converged:4.0%} "
            f"misleading {self.misleading:3.0%} rate/exact {self.flux_ratio:.3f} "
            f"± {self.flux_ratio_error:.3f} rms log error {self.log_error:.3f} stated {self.stated_error:.3f}"
        )


def quadrature(potential, low, high, beta=1.0, points=20_001):
    """Eq. 2.18: a grid, and the passage times from it with a reflecting `low` and an absorbing `high`."""
    grid = np.linspace(low, high, points)
    energies = beta * potential(grid)
    slopes = beta * np.exp(energies) * cumulative_trapezoid(np.exp(-energies), grid, initial=0)
    return grid, -cumulative_trapezoid(slopes[::-1], grid[::-1], initial=0)[::-1]


def stepped_passage_time(dynamics, start=0.0):
    """In one dimension, exactly as Euler–Maruyama has it: its integral equation, solved on a grid."""
    width, low, high = np.sqrt(2 * dynamics.timestep), dynamics.sink[1] - TURN, dynamics.sink[0]
    count = int(2 * (high - low) / width)
    grid = low + (np.arange(count) + 0.5) * (high - low) / count
    starts = np.append(grid, start)[:, None]
    force = (dynamics.potential(starts - 1e-5) - dynamics.potential(starts + 1e-5)) / 2e-5
    kernel = np.exp(-0.5 * ((grid - starts - dynamics.timestep * force[:, None]) / width) ** 2)
    kernel *= (high - low) / count / (width * np.sqrt(TURN))
    steps = np.linalg.solve(np.eye(count) - kernel[:-1], np.ones(count))
    return dynamics.timestep * (1 + kernel[-1] @ steps)


def even_wells(terms, timestep, steps, source=0.3):
    """Overdamped, from the well at 0 to that at ±π. By symmetry 0 is the reflecting end of eq. 2.18."""
    sink = (np.pi - 0.5, np.pi + 0.5)
    dynamics = Langevin(np.array(terms, float), sink, timestep, steps)
    regions = Region(-source, source, TURN), Region(*sink, TURN)
    return Case(
        dynamics, np.zeros((1, 2)), *regions, steps * timestep, partial(stepped_passage_time, dynamics)
    )


def barrier(height, steps=4):
    return even_wells([(-height / 2, 0, 2)], 0.025 / height, steps)


def profile(extrema, harmonics):
    """The smoothest waves (a, phase, k) with the given {angle in degrees: energy} as stationary points."""
    angles, waves = np.radians(list(extrema))[:, None], np.arange(1, harmonics + 1)
    cosines, sines = np.cos(waves * angles), np.sin(waves * angles)
    values = np.hstack([cosines, sines])
    conditions = np.vstack([values[1:] - values[0], np.hstack([-waves * sines, waves * cosines])])
    energies = np.array(list(extrema.values()))
    targets = np.concatenate([energies[1:] - energies[0], np.zeros(len(angles))])
    roughness = np.tile(waves**2.0, 2)
    even, odd = (np.linalg.lstsq(conditions / roughness, targets)[0] / roughness).reshape(2, -1)
    return np.column_stack([np.hypot(even, odd), -np.arctan2(odd, even), waves])


def intermediate(floor=4):
    """Two barriers, and between them a well that takes about 700 segments to fill if its floor is at 4 kT."""
    extrema = {0: 0, 45: 8, 90: floor, 130: 9, 180: 0, -130: 9, -90: floor, -45: 8}
    return even_wells(profile(extrema, 8), 1e-3, 10, 0.2)


def ramachandran(barriers):
    """Like alanine dipeptide's φ: two basins in the source, and routes over 0° and 130° to the sink."""
    waves = profile({-150: 0.7, -115: 1.8, -80: 0, 0: barriers[0], 62: 2.5, 130: barriers[1]}, 6)
    return waves, tuple(np.radians([50, 80])), Region(*np.radians([-180, -50]), TURN)


def two_routes():
    """Overdamped, on that φ alone."""
    waves, sink, source = ramachandran((10.0, 12.0))
    dynamics, start = Langevin(waves, sink, 5e-4, 5), np.radians(-80)
    exact = partial(stepped_passage_time, dynamics, start)
    return Case(dynamics, np.array([[start, 0]]), source, Region(*sink, TURN), 2.5e-3, exact)


PICOSECOND = 2.0
"""In the model's time, which then gives φ the period it has in alanine dipeptide, about 0.6 ps."""


def dipeptide(segment_ps=1.0, barriers=(14.0, 17.0)):
    """Inertial φ and ψ at a friction of 1/ps, of which only φ is seen. Times are in ps.

    ψ has two wells about 3.5 kT deep, and the barriers of φ differ between them.
    """
    along, sink, source = ramachandran(barriers)
    across = [(1.75, 0, 0, 2), (0.9, 0.9, 1, 1), (0.5, 0, 1, -1)]
    terms = np.vstack([np.column_stack([along, np.zeros(len(along))]), across])
    dynamics = Langevin(terms, sink, PICOSECOND / 50, round(50 * segment_ps), friction=1 / PICOSECOND)
    start = np.array([[np.radians(-80), np.pi / 2, 0, 0]])
    return Case(dynamics, start, source, Region(*sink, TURN), segment_ps, partial(reactive_flux, barriers))


@cache
def reactive_flux(barriers, shots=40_000):
    """The dipeptide's passage time from the equilibrium flux through both barrier tops, good to about 1%.

    A crossing counts if it came from the source without an earlier one and goes on to the sink.
    """
    case, rng = dipeptide(barriers=barriers), np.random.default_rng(0)
    dynamics = replace(case.dynamics, timestep=case.dynamics.timestep / 2, steps=1)
    angles = np.linspace(0, TURN, 720, endpoint=False)

    def boltzmann(phi):
        return np.exp(-dynamics.potential(np.column_stack([np.full(len(angles), phi), angles])))

    def commits(states, fails, succeeds):
        count = np.zeros(len(states), bool)
        going = np.arange(len(states))
        while len(going):
            states = dynamics.advance(states, rng)[0]
            won = succeeds(states[:, :1])
            count[going[won]] = True
            undecided = ~won & ~fails(states[:, :1])
            states, going = states[undecided], going[undecided]
        return count

    product = Region(0, np.radians(130), TURN)
    population = sum(boltzmann(phi).sum() for phi in angles[~product.contains(angles[:, None])]) * angles[1]
    flux = 0.0
    for top, forward in ((0.0, 1), (np.radians(130), -1)):
        density = boltzmann(top)
        psi = rng.choice(angles, shots, p=density / density.sum())
        states = np.column_stack(
            [np.full(shots, top), psi, forward * rng.rayleigh(size=shots), rng.standard_normal(shots)]
        )
        ahead = commits(states, case.source.contains, case.sink.contains)
        behind = commits(states * [1, 1, -1, -1], product.contains, case.source.contains)
        flux += density.sum() / np.sqrt(TURN) * (ahead & behind).mean()
    return population / flux / PICOSECOND


def chain(matrix, source, steps=1):
    """From the probabilities `source` over the first states to the last state, in steps."""
    dynamics, last, source = (
        MarkovChain(np.array(matrix, float), steps),
        len(matrix) - 1,
        np.array(source, float),
    )
    starts = np.arange(len(source), dtype=float)[:, None]
    regions = Region(-np.inf, len(source) - 1), Region(last, np.inf)
    return Case(
        dynamics, starts, *regions, steps, lambda: source @ dynamics.passage_times()[: len(source)], source
    )


def hopping(energies):
    """The Metropolis chain on a row of states with these energies."""
    rises = np.diff(energies)
    matrix = np.diag(0.5 * np.exp(-rises.clip(min=0)), 1) + np.diag(0.5 * np.exp(rises.clip(max=0)), -1)
    return matrix + np.diag(1 - matrix.sum(axis=1))
