"""Networks of stars with exact answers, and a whole adaptive run on one."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from openmm_tss.estimators.correlation import variance_of_sum, widening
from openmm_tss.models import HarmonicStates, simulate
from openmm_tss.network import Leg, Measurement, allot, fit_network
from openmm_tss.sampling.star.calculation import pair_errors
from openmm_tss.tss import Coordinator, Samples, TssOptions, star_graph
from openmm_tss.tss.analysis import analyze_ends

# Standard deviations of the logarithm of an arm's variance, which give an edge's the spread of OpenFE's
# (1.15 within a target) and the part of it that edges with a common ligand share (a covariance of 0.4).
LIGAND_SPREAD, STAR_SPREAD = 1.2, 0.7
# Of the bound leg and the free one. These are assumed.
COSTS, VARIANCES = (10.0, 1.0), (1.0, 0.25)


def random_stars(count, rng, smallest=2):
    """A tree of stars of up to four, and one more for every four ligands, among the least connected."""
    stars, placed = [], 1
    while placed < count:
        new = min(int(rng.integers(smallest - 1, 4)), count - placed)
        stars.append(np.array([rng.integers(placed), *range(placed, placed + new)]))
        placed += new
    for _ in range(count // 4):
        links = np.bincount(np.concatenate(stars)) + rng.random(count)
        stars.append(np.argsort(links)[: rng.integers(smallest, 5)])
    return stars


def between(arms):
    """The pairs' variances, from those of independent arms."""
    return (arms[:, None] + arms) * (1 - np.eye(len(arms)))


class SeriesLeg:
    """Each tip's value is the mean of its own autoregressive series, analysed as a real leg's is."""

    pilot = 100

    def __init__(self, exact, unit_variances, rng):
        self.exact, self.unit_variances, self._rng = exact, unit_variances, rng
        self._inefficiency = rng.uniform(5, 20)
        self._correlation = (self._inefficiency - 1) / (self._inefficiency + 1)
        self._series = rng.standard_normal((1, len(exact)))

    def run_to(self, total):
        """The values, the pairs' variances, and whether they are to be trusted."""
        keep = self._correlation
        noise = self._rng.standard_normal((total - len(self._series), len(self.exact)))
        more = lfilter([np.sqrt(1 - keep**2)], [1, -keep], noise, axis=0, zi=keep * self._series[-1:])[0]
        self._series = np.concatenate([self._series, more])
        series = self._series * np.sqrt(self.unit_variances / self._inefficiency)
        first, second = np.triu_indices(len(self.exact), 1)
        sums, self.freedom = variance_of_sum((series[:, second] - series[:, first])[None])
        variances = np.zeros(2 * self.exact.shape)
        variances[first, second] = variances[second, first] = sums * (widening(self.freedom) / total) ** 2
        return self.exact + series.mean(axis=0), variances, bool(self.freedom.min() >= 3)


class HarmonicLeg:
    """The real sampler. Each arm leaves a common well, further for a harder ligand, in a plane they share."""

    pilot, RUNGS = 200, 6

    def __init__(self, exact, unit_variances, rng):
        along = np.tile(np.linspace(0, 1, self.RUNGS), len(exact))[:, None]
        angles = rng.uniform(0, 2 * np.pi, len(exact))
        reach = np.minimum(2 * unit_variances**0.25, 4.0)
        ends = np.c_[reach * np.cos(angles), reach * np.sin(angles), rng.uniform(-0.4, 0.4, len(exact))]
        places = along * ends.repeat(self.RUNGS, axis=0)
        depths = along[:, 0] * (exact + 2 * ends[:, 2]).repeat(self.RUNGS)
        self._tips = [self.RUNGS * (arm + 1) - 1 for arm in range(len(exact))]
        self._replica = HarmonicStates(places[:, :2], np.exp(places[:, 2:]), rng, depths, 0.6, self._tips[0])
        assert np.allclose(self._replica.free_energies[self._tips], exact)
        graph = star_graph(len(exact), self.RUNGS, 4, 4)
        self._sampler = Coordinator(graph, TssOptions(), self._tips[:1], int(rng.integers(2**31)))
        self._samples = []

    def run_to(self, total):
        self._samples.append(simulate(self._sampler, [self._replica], total - self._sampler.cycle))
        first, *others = self._tips
        hub = [tip - first for tip in self._tips]
        analyses = analyze_ends(self._sampler, Samples.concatenate(self._samples), first, others, hub)
        values = [0.0, *(each.headline.value if each.headline else np.nan for each in analyses)]
        variances = pair_errors(analyses, self._tips) ** 2
        return np.array(values), variances, all(each.converged for each in analyses)


@dataclass
class Network:
    count: int
    stars: list
    exact: np.ndarray
    unit_variances: list
    """For each star, legs × tips."""

    @classmethod
    def drawn(cls, count, seed, spread=1.0, smallest=2):
        rng = np.random.default_rng([seed, 0])
        stars, ligands = random_stars(count, rng, smallest), rng.normal(0, LIGAND_SPREAD, count)
        logs = [ligands[star] + rng.normal(0, STAR_SPREAD) for star in stars]
        units = [np.outer(VARIANCES, np.exp(spread * each)) for each in logs]
        return cls(count, stars, rng.normal(0, 2, count), units)


class Run:
    def __init__(self, network, seed, model=SeriesLeg):
        self.network, self.rounds, self.starts = network, 0, 0
        free = np.random.default_rng([seed, 1]).normal(0, 3, network.count)
        self.models, self.legs = [], []
        for star, ligands in enumerate(network.stars):
            for kind, exact in enumerate([network.exact + free, free]):
                rng = np.random.default_rng([seed, 2, star, kind])
                self.models.append(model(exact[ligands], network.unit_variances[star][kind], rng))
                self.legs.append(Leg(star, kind, ligands, 0, None, False, COSTS[kind], model.pilot))
        self._values = [None] * len(self.legs)

    def spend(self, totals):
        self.rounds += 1
        for index, (leg, total) in enumerate(zip(self.legs, totals, strict=True)):
            if total > leg.spent:
                self._values[index], variances, trusted = self.models[index].run_to(total)
                self.legs[index] = leg._replace(spent=total, pair_variances=variances, trusted=trusted)
                self.starts += 1
        return self

    def adapt(self, totals, target=None):
        errors = None
        while new := allot(self.network.count, self.legs, totals, target, errors):
            self.spend(new)
            errors = self.fit().pair_errors if target else None
        return self

    def measurements(self):
        return [
            Measurement(bound.ligands, first - second, bound.pair_variances + free.pair_variances)
            for bound, free, first, second in zip(
                self.legs[::2], self.legs[1::2], self._values[::2], self._values[1::2], strict=True
            )
        ]

    def fit(self):
        return fit_network(self.network.count, self.measurements())
