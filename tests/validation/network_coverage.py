"""Adaptive runs on networks with exact answers: coverage, the gain over even shares, and biased stars."""

import argparse
import csv
import itertools
from pathlib import Path
from unittest import mock

import numpy as np
from network_cases import COSTS, HarmonicLeg, Network, Run, between
from scipy.special import polygamma
from tss_cases import finish

from openmm_tss.estimators.correlation import widening
from openmm_tss.network import Measurement, fit_network
from openmm_tss.network.closures import Closures
from openmm_tss.network.covariance import tip_covariance

LIGANDS, TIME_PER_LEG, TARGET = 20, 1000, 0.1
misses = []


def expect(name, found, least, most=np.inf):
    if not least <= found <= most:
        misses.append(f"{name} is {found:.3f}, outside {least} to {most}")


def sigmas(fit, exact, pairs=None):
    first, second = np.triu_indices(len(exact), 1) if pairs is None else pairs
    deviations = fit.values - exact
    return np.abs(deviations[second] - deviations[first]) / fit.pair_errors[first, second]


def as_independent_pairs(run):
    """Broken on purpose: the covariance within stars is dropped."""
    pairs = [
        Measurement(star.ligands[pair], star.values[pair], star.pair_variances[np.ix_(pair, pair)])
        for star in run.measurements()
        for pair in map(list, itertools.combinations(range(len(star.ligands)), 2))
    ]
    return fit_network(run.network.count, pairs)


def unwidened(count, measurements):
    """Broken on purpose."""
    with mock.patch.object(Closures, "consistent", True):
        return fit_network(count, measurements)


def true_worst_variances(run):
    """Against the first ligand, about the mean, and of a pair: with the run's own weights and true noise."""
    count = run.network.count
    information, noise = np.zeros((2, count, count))
    for index, star in enumerate(run.measurements()):
        weights = np.linalg.pinv(tip_covariance(star.pair_variances), 1e-9, hermitian=True)
        arms = sum(run.models[leg].unit_variances / run.legs[leg].spent for leg in (2 * index, 2 * index + 1))
        information[np.ix_(star.ligands, star.ligands)] += weights
        noise[np.ix_(star.ligands, star.ligands)] += weights * arms @ weights
    inverse = np.linalg.pinv(information, 1e-9, hermitian=True)
    covariance = inverse @ noise @ inverse
    pairs = between(covariance.diagonal()) - 2 * covariance
    return np.array([pairs[0].max(), covariance.diagonal().max(), pairs.max()])


def adaptive_runs(networks, time_per_leg, target, **options):
    caps = 20 if target else 1
    return [
        Run(network, seed, **options).adapt([caps * time_per_leg * len(network.stars)] * 2, target)
        for seed, network in enumerate(networks)
    ]


def report_coverage(name, runs, target):
    fits = [run.fit() for run in runs]
    shares = [np.mean(sigmas(fit, run.network.exact) <= 2) for run, fit in zip(runs, fits, strict=True)]
    centred = [
        np.abs(values - run.network.exact + run.network.exact.mean()) <= 2 * errors
        for run, fit in zip(runs, fits, strict=True)
        for values, errors in [fit.centred(range(run.network.count))]
    ]
    broken = np.mean([sigmas(as_independent_pairs(run), run.network.exact) <= 2 for run in runs])
    starts = np.mean([run.starts / len(run.legs) for run in runs])
    rounds = np.percentile([run.rounds for run in runs], [5, 50, 95])
    print(
        f"{name}, {len(runs)} runs: pairs covered {np.mean(shares):.1%} ± "
        f"{np.std(shares) / len(runs) ** 0.5:.1%}, about the mean {np.mean(centred):.1%}, "
        f"without the covariance {broken:.1%}; false alarms {np.mean([not f.consistent for f in fits]):.1%}; "
        f"rounds (5, 50, 95%) {rounds}, {starts:.1f} starts a leg"
    )
    expect(f"{name}: coverage", np.mean(shares), 0.9, 0.99)
    expect(f"{name}: coverage about the mean", np.mean(centred), 0.9, 0.99)
    if target:
        reached = np.array([fit.pair_errors.max() / target for fit in fits])
        print(
            f"  target met in {np.mean(reached <= 1):.1%}; worst error over target (5, 50, 95%)",
            np.percentile(reached, [5, 50, 95]).round(2),
        )
    return broken


def report_gain(name, runs, kinds_apart=True):
    """Even shares get the same cost: within each kind, or with one time for every leg."""
    ratios = []
    for seed, run in enumerate(runs):
        spent = np.array([leg.spent for leg in run.legs]).reshape(-1, 2).mean(axis=0)
        even = spent if kinds_apart else np.full(2, spent @ COSTS / sum(COSTS))
        rival = Run(run.network, seed).spend(np.ceil(even).astype(int).tolist() * len(run.network.stars))
        ratios.append(true_worst_variances(rival) / true_worst_variances(run))
    means = np.exp(np.log(ratios).mean(axis=0))
    print(
        f"  gain, {name}: against the first {means[0]:.2f}, about the mean {means[1]:.2f}, worst pair "
        f"{means[2]:.2f} (10 to 90%: {np.percentile(np.array(ratios)[:, 2], [10, 90]).round(2)})"
    )
    return means.min()


def report_biases(runs):
    """One tip in a cycle is moved by so many errors of the best test of it."""
    print("bias  caught  named  edges named  star's pairs covered (unwidened)  all pairs (unwidened)")
    for size in (3, 5, 10, 30):
        rows = []
        for seed, run in enumerate(runs):
            stars, exact, count = run.measurements(), run.network.exact, run.network.count
            cycles = run.fit().cycles
            tips = sorted(
                {tip for each in cycles for tip in zip(each.measurements, each.ligands, strict=True)}
            )
            star, ligand = tips[np.random.default_rng([seed, 3]).integers(len(tips))]
            bias = 1.0 * (stars[star].ligands == ligand)
            probe = [
                each._replace(values=bias if i == star else 0 * each.values) for i, each in enumerate(stars)
            ]
            bias *= size / unwidened(count, probe).chi_squared ** 0.5
            stars[star] = stars[star]._replace(values=stars[star].values + bias)
            fit, broken = fit_network(count, stars), unwidened(count, stars)
            named = [edge for edge in fit.edges if edge.suspect]
            right = any(edge.measurement == star and ligand in (edge.i, edge.j) for edge in named)
            own = (ligand, np.setdiff1d(stars[star].ligands, ligand))
            shares = [
                np.mean(sigmas(each, exact, pairs) <= 2) for pairs in (own, None) for each in (fit, broken)
            ]
            rows.append([not fit.consistent, right, len(named) / len(fit.edges), *shares])
        means = np.mean(rows, axis=0)
        print("{:3}σ {:7.1%} {:6.1%} {:12.1%} {:20.1%} ({:.1%}) {:15.1%} ({:.1%})".format(size, *means))
        if size >= 10:
            for name, mean in zip(("caught", "named", "covered"), means[[0, 1, 3]], strict=True):
                expect(f"A bias of {size}σ: {name}", mean, 0.9)
            expect(f"A bias of {size}σ: covered without widening", means[4], 0, 0.9)


def report_scatter(runs):
    """Every tip has an error that its variance leaves out, as slow motions would give it."""
    print("hidden error over stated  caught  pairs covered (unwidened)")
    for size in (1, 2, 5):
        rows = []
        for seed, run in enumerate(runs):
            rng, stars = np.random.default_rng([seed, 4]), run.measurements()
            hidden = size * np.sqrt(np.median([star.pair_variances[0, 1] for star in stars]) / 2)
            stars = [each._replace(values=rng.normal(each.values, hidden)) for each in stars]
            fits = [method(run.network.count, stars) for method in (fit_network, unwidened)]
            rows.append([not fits[0].consistent, *(np.mean(sigmas(f, run.network.exact) <= 2) for f in fits)])
        print("{:24} {:7.1%} {:14.1%} ({:.1%})".format(size, *np.mean(rows, axis=0)))


def report_false_alarms(repeats):
    """Each pair's variance has its own χ² noise, and Student's factor as a leg's has."""
    print("false alarms (coverage) by ligands, at 5, 10 and 30 degrees of freedom in each leg")
    for count in (4, 20, 60):
        cells = []
        for freedom in (5, 10, 30):
            rows = []
            for seed in range(repeats * 20 // max(count, 20)):
                network, rng, stars = Network.drawn(count, seed), np.random.default_rng([seed, 5]), []
                for ligands, units in zip(network.stars, network.unit_variances, strict=True):
                    noise = np.triu(rng.chisquare(freedom, (2, len(ligands), len(ligands))) / freedom, 1)
                    variances = sum(between(arms) * (n + n.T) for arms, n in zip(units, noise, strict=True))
                    values = rng.normal(network.exact[ligands], np.sqrt(units.sum(axis=0)))
                    stars.append(Measurement(ligands, values, variances * widening(freedom) ** 2))
                fit = fit_network(count, stars)
                rows.append([not fit.consistent, np.mean(sigmas(fit, network.exact) <= 2)])
            alarms, coverage = np.mean(rows, axis=0)
            cells.append(f"{alarms:5.1%} ({coverage:.1%})")
            expect(f"{count} ligands, {freedom} degrees: false alarms", alarms, 0, 0.04)
            expect(f"{count} ligands, {freedom} degrees: coverage", coverage, 0.9, 0.99)
        print(f"{count:4}", *cells)


def report_spread(data):
    """The logarithm of a variance from three repeats has a variance of ψ'(1) of its own."""
    squares, freedom, products = 0.0, 0, []
    for path in sorted(data.glob("*/edges.csv")):
        edges = list(csv.DictReader(path.read_text("utf-8").splitlines()))
        logs = 2 * np.log([float(edge["openfe_scatter"]) for edge in edges])
        logs -= logs.mean()
        squares, freedom = squares + logs @ logs, freedom + len(logs) - 1
        ends = [{edge["from"], edge["to"]} for edge in edges]
        products += [
            logs[a] * logs[b] for a, b in itertools.combinations(range(len(ends)), 2) if ends[a] & ends[b]
        ]
    spread = np.sqrt(squares / freedom - polygamma(1, 1))
    print(f"Spread of log variance {spread:.2f}; covariance with a common ligand {np.mean(products):.2f}")


def series(repeats):
    networks = [Network.drawn(LIGANDS, seed) for seed in range(repeats)]
    for name, target in (("Target", TARGET), ("Fixed totals", None)):
        runs = adaptive_runs(networks, TIME_PER_LEG, target)
        report_coverage(name, runs, target)
        freedoms = np.concatenate([model.freedom for run in runs for model in run.models])
        print("  degrees of freedom (5, 50, 95%)", np.percentile(freedoms, [5, 50, 95]).round())
        expect(f"{name}: gain", report_gain("each kind's time shared evenly", runs), 1.5)
        if target:
            report_gain("one time for all legs", runs, kinds_apart=False)
    report_biases(runs)
    report_scatter(runs)
    # A star of two has no covariance to drop.
    fours = [Network.drawn(LIGANDS, seed, smallest=4) for seed in range(repeats // 5)]
    broken = report_coverage("Stars of four", adaptive_runs(fours, TIME_PER_LEG, None), None)
    expect("Stars of four: coverage without the covariance", broken, 0, 0.9)
    for spread in (0.5, 0.0):
        networks = [Network.drawn(LIGANDS, seed, spread) for seed in range(repeats // 5)]
        report_gain(f"{spread} of the spread", adaptive_runs(networks, TIME_PER_LEG, None))


def sampler(repeats):
    networks = [Network.drawn(8, seed) for seed in range(repeats)]
    for name, target in (("TSS, target", 0.35), ("TSS, fixed totals", None)):
        report_coverage(name, adaptive_runs(networks, 1500, target, model=HarmonicLeg), target)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=200, help="runs of correlated series, in each mode")
    parser.add_argument("--sampler", type=int, default=30, help="runs of TSS, in each mode")
    parser.add_argument("--fits", type=int, default=600, help="fits for each rate of false alarms")
    parser.add_argument("--data", type=Path, help="folders with OpenFE's edges.csv, for their spread")
    args = parser.parse_args()
    for study, amount in zip(
        (report_spread, series, report_false_alarms, sampler),
        (args.data, args.series, args.fits, args.sampler),
        strict=True,
    ):
        if amount:
            study(amount)
    finish(misses)


if __name__ == "__main__":
    main()
