"""At a fixed cost the error does not depend on the number of windows (first paper, Fig. 2).

A particle diffuses on a flat potential, in L windows of standard deviation 1/L spread over a unit length. The
windows share 10 units of time, and the exact difference between the first and the last is 0.
"""

import argparse

import numpy as np
from emus_cases import correlated_normals
from tss_cases import finish

from openmm_tss.emus import HarmonicBias, solve

TIME, SAMPLES = 10.0, 40_000


def end_to_end(n_windows, seed):
    random = np.random.default_rng([seed, n_windows])
    centers = np.linspace(0, 1, n_windows)
    correlation = np.exp(-TIME / SAMPLES * n_windows**2)
    samples = [
        center + correlated_normals(random, SAMPLES // n_windows, correlation) / n_windows
        for center in centers
    ]
    return solve(samples, HarmonicBias(centers, n_windows**2)).windows.difference(0, -1)


def exponent(sizes, squares):
    return np.polyfit(np.log(sizes), np.log(squares), 1)[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    repeats = parser.parse_args().repeats
    sizes, squares = (10, 15, 30, 46), []
    for size in sizes:
        runs = [end_to_end(size, seed) for seed in range(repeats)]
        squares.append(np.mean([(run.value**2, run.error**2) for run in runs], axis=0))
        print(
            f"{size} windows: mean square error {squares[-1][0]:.3f}, claimed {squares[-1][1]:.3f}",
            flush=True,
        )
    actual, claimed = exponent(sizes, squares)
    uncertainty = np.sqrt(2 / repeats / len(sizes)) / np.std(np.log(sizes))
    print(f"exponent of the mean square error {actual:.2f} ± {uncertainty:.2f}, of the claimed {claimed:.2f}")
    finish(["the error depends on the number of windows"] * int(max(abs(actual), abs(claimed)) > 0.25))


if __name__ == "__main__":
    main()
