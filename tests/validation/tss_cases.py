"""The model problems on which TSS and SAMS are measured, and what the studies share."""

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from openmm_tss.models import GaussianLadder, HarmonicStates, simulate
from openmm_tss.sampling.decoupling.settings import DecouplingProtocol, DecouplingTssSettings
from openmm_tss.sams import SamsOptions, make_coordinator
from openmm_tss.tss import Analysis, RungGraph, Sampler, Samples, TssOptions, analyze, line_graph


@dataclass(frozen=True)
class Case:
    model: Callable[[np.random.Generator], object]
    graph: RungGraph
    cycles: int
    replicas: int = 2
    options: TssOptions | SamsOptions = field(default_factory=TssOptions)

    @property
    def exact(self) -> np.ndarray:
        return self.model(np.random.default_rng(0)).free_energies

    def start(self, seed: int) -> tuple[Sampler, list]:
        replicas = [self.model(np.random.default_rng([seed, index])) for index in range(self.replicas)]
        return make_coordinator(self.graph, self.options, [0] * self.replicas, seed), replicas

    def run(self, seed: int) -> Analysis:
        coordinator, replicas = self.start(seed)
        return analyze(coordinator, simulate(coordinator, replicas, self.cycles))

    def run_to_target(self, seed: int, target_error: float) -> Analysis:
        """Look after every 10% of growth, and stop once converged with a small enough error."""
        coordinator, replicas = self.start(seed)
        samples = simulate(coordinator, replicas, 50)
        while True:
            analysis = analyze(coordinator, samples)
            more = min(coordinator.cycle // 10, self.cycles - coordinator.cycle)
            if more <= 0 or (analysis.converged and analysis.headline.error <= target_error):
                return analysis
            samples = Samples.concatenate([samples, simulate(coordinator, replicas, more)])


def ladder(rungs, window, cycles, replicas=1, moves=1, visit_control=2.0, correlation=0.0) -> Case:
    options = TssOptions(visit_control=visit_control, moves_per_update=moves, target_density="flat")
    graph = line_graph(rungs, window)
    return Case(lambda rng: GaussianLadder(rungs, rng, correlation), graph, cycles, replicas, options)


def solute(rng, slow_correlation=0.98, slow_start=None) -> HarmonicStates:
    """32 unevenly spaced rungs over 31 kT, with a fast, a medium and a slow coordinate, as in MD."""
    coupling = np.linspace(0, 1, 32)
    ones = np.ones_like(coupling)
    centers = np.c_[2.5 * (coupling + np.tanh(6 * (coupling - 0.6)) / 2), 2 * coupling, coupling]
    widths = np.c_[ones, np.exp(-coupling), ones]
    model = HarmonicStates(centers, widths, rng, 30 * coupling**2, [0.7, 0.3, slow_correlation])
    if slow_start is not None:
        model.position[2] = slow_start
    return model


def md_like(cycles, replicas=2, moves=1, window=None, model=solute) -> Case:
    return Case(model, line_graph(32, window), cycles, replicas, TssOptions(moves_per_update=moves))


def slow_stretch(rng) -> HarmonicStates:
    """Six of the 32 rungs move a coordinate that is 30 times slower than the others, as a cavity's are."""
    rungs = np.arange(32.0)
    slow = np.clip(rungs - 20, 0, 6)
    return HarmonicStates(np.c_[0.5 * (rungs - slow), 0.6 * slow], 1.0, rng, rungs, [0.1, 0.95])


def as_in_hydration(cycles, model=solute) -> Case:
    """With the sampler's settings of a hydration run."""
    settings = DecouplingTssSettings().model_dump(exclude={"replicas", "move_interval", "window_size"})
    settings["measure_burn_in"] = False  # tss_burn_in.py tries both.
    return Case(
        model, line_graph(32, DecouplingProtocol.default_window_size), cycles, 2, TssOptions(**settings)
    )


class Cavity:
    """A soft-core repulsive sphere that vanishes from an ideal gas: skewed energies with heavy tails.

    Each particle sits in one of a set of radial shells, and a fifth of them are redrawn in each move.
    """

    PARTICLES = 100
    _radii = np.linspace(0.0075, 1.5, 200)
    _coupling = np.linspace(1, 0, 32)[:, None]
    _energies = 4 * _coupling / (0.5 * (1 - _coupling) + _radii**6) ** 2 * (_radii < 1.2)
    _cumulative = np.cumsum(_radii**2 * np.exp(-_energies), axis=1)
    free_energies = -PARTICLES * np.log(_cumulative[:, -1] / _cumulative[0, -1])

    def __init__(self, rng):
        self._rng = rng
        self._shells = self._draw(0, self.PARTICLES)

    def _draw(self, rung, count):
        return self._cumulative[rung].searchsorted(self._rng.random(count) * self._cumulative[rung, -1])

    def advance(self, rung):
        chosen = (self._rng.random(self.PARTICLES) < 0.2).nonzero()[0]
        self._shells[chosen] = self._draw(rung, len(chosen))

    def reduced_potentials(self, rungs):
        return (self._energies @ np.bincount(self._shells, minlength=len(self._radii)))[rungs]


@dataclass(frozen=True)
class Score:
    rmse: float
    median_error: float
    coverage: float
    """The share of the runs whose ± 2 errors hold the truth. A run with no estimate is a miss."""

    def __str__(self) -> str:
        return f"{self.rmse:7.3f} {self.median_error:6.3f} {self.coverage:6.1%}"


def score(analyses: Sequence[Analysis], estimator: str, truth: float) -> Score:
    found = [analysis.estimates[estimator] for analysis in analyses]
    values, errors = np.array([estimate for estimate in found if estimate]).T
    covered = np.count_nonzero(np.abs(values - truth) <= 2 * errors)
    return Score(np.sqrt(np.mean((values - truth) ** 2)), np.median(errors), covered / len(analyses))


def study_options(description: str, studies: Sequence[str], seeds: int) -> argparse.Namespace:
    """From the command line: how many `seeds`, and `only` which studies."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seeds", type=int, default=seeds)
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    return parser.parse_args()


def finish(misses: Sequence[str]) -> None:
    for miss in misses:
        print("MISS:", miss)
    sys.exit(1 if misses else 0)
