"""The variance of the flux with uniform bins and with the learnt ones, at equal cost.

The uniform bins are what one would try first on a single barrier: 20 from the well to the sink each way, none
more than 1.4 kT deep, with five walkers in each. The learnt model is paid for within each run.
"""

import argparse

import numpy as np
from rare_cases import barrier
from tss_cases import finish

from openmm_tss.rare_events import Grid

CASE = barrier(10)
EDGES = np.linspace(0, CASE.dynamics.sink[0], 21)[1:-1]
GRID = Grid([np.concatenate([-EDGES[::-1], EDGES])])
CHOICES = {
    "uniform": {"bins": GRID, "allocation": "uniform"},
    "default": {},
    "same bins, eq. 3.7": {"bins": GRID},
}


def variances(choice, segments, seeds):
    """By run, for the rate over the exact one: the squared error, and the two terms of Prop. 2.3.3."""
    exact, options = CASE.exact(), {"repeats": 1, "walkers": 200, "reweight_until": 0, **CHOICES[choice]}
    rates = [CASE.run("ensemble", segments, seed, **options) for seed in range(seeds)]
    return np.array(
        [
            ((exact / rate.passage_time.value - 1) ** 2, rate.selection_variance, rate.mutation_variance)
            for rate in rates
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=60)
    args = parser.parse_args()
    found = {}
    for choice in CHOICES:
        rows = variances(choice, 50_000, args.seeds)
        found[choice], (selection, mutation) = rows[:, 0].mean(), np.median(rows[:, 1:], axis=0)
        error = rows[:, 0].std(ddof=1) / np.sqrt(len(rows))
        print(
            f"{choice:18} variance {found[choice]:.4f} ± {error:.4f}, "
            f"gain {found['uniform'] / found[choice]:.1f}; "
            f"median predicted selection {selection:.4f}, mutation {mutation:.4f}",
            flush=True,
        )
    finish([] if found["uniform"] >= 3 * found["default"] else ["the gain is below 3"])


if __name__ == "__main__":
    main()
