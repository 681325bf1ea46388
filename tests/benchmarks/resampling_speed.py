"""Resampling 100,000 walkers, by each method, in one bin and in many. The target is 50 ms."""

import sys
import timeit
from functools import partial

import numpy as np

from openmm_tss.rare_events.resampling import RESAMPLERS, resample
from openmm_tss.rare_events.selection import allocate

WALKERS = 100_000


def select(weights, bins, method, rng):
    return resample(weights, bins, allocate(np.bincount(bins, weights) ** 0.1, WALKERS), method, rng)


def main():
    rng, slowest = np.random.default_rng(0), 0.0
    for count in (1, 100, 5000):
        bins, weights = rng.integers(count, size=WALKERS), 10 ** rng.uniform(-3, 0, WALKERS)
        for method in RESAMPLERS:
            times = timeit.repeat(partial(select, weights, bins, method, rng), number=1, repeat=11)
            slowest = max(slowest, milliseconds := 1000 * np.median(times))
            print(f"{count:5} bins {method:12} {milliseconds:5.1f} ms")
    sys.exit(int(slowest >= 50))


if __name__ == "__main__":
    main()
