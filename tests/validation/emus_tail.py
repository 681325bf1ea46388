"""The probability 1e-30 that a standard normal variable exceeds 11.46."""

import argparse

import numpy as np
from emus_cases import gaussian_windows
from scipy.special import ndtri
from tss_cases import finish

from openmm_tss.emus import solve

PROBABILITY = 1e-30


def tail(seed, iterate):
    """The distance of ln P from the exact value, and its error."""
    samples, bias = gaussian_windows(seed, np.arange(-3, 12.2, 0.2), spring=60, length=1000, correlation=0.7)
    result = solve(samples, bias, iterate).log_probability([x > -ndtri(PROBABILITY) for x in samples])
    return result.value - np.log(PROBABILITY), result.error


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    repeats = parser.parse_args().repeats
    misses = []
    for name, iterate in (("first", False), ("iterated", True)):
        distances, errors = np.transpose([tail(seed, iterate) for seed in range(repeats)])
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
