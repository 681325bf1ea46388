"""The probability 1e-30 that a standard normal variable exceeds 11.46."""

import argparse

import numpy as np
from emus_cases import gaussian_windows
from scipy.special import ndtri
from tss_cases import finish

from openmm_tss.emus import solve

PROBABILITY = 1e-30


def tail(seed):
    """For the first iterate and the iterated estimate: the distance of ln P from the truth, and its error."""
    samples, bias = gaussian_windows(seed, np.arange(-3, 12.2, 0.2), spring=60, length=1000, correlation=0.7)
    fit, inside = solve(samples, bias), [x > -ndtri(PROBABILITY) for x in samples]
    results = fit.log_probability(inside), fit.iterated.log_probability(inside)
    return [(result.value - np.log(PROBABILITY), result.error) for result in results]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    repeats = parser.parse_args().repeats
    misses = []
    runs = np.transpose([tail(seed) for seed in range(repeats)], (1, 2, 0))
    for name, (distances, errors) in zip(("first", "iterated"), runs, strict=True):
        covered = np.mean(np.abs(distances) <= 2 * errors)
        print(
            f"{name}: ln P is off by {distances.mean():.2f} on average, with spread {distances.std():.2f}; "
            f"median error {np.median(errors):.2f}; covered {covered:.1%}",
            flush=True,
        )
        misses += [name] * int(not 0.9 <= covered <= 0.99)
    finish(misses)


if __name__ == "__main__":
    main()
