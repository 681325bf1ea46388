"""Both methods, with their defaults, against eq. 2.18 at barriers of 5, 10 and 20 kT.

A run is held to the exact passage time of its own time step, and that to the quadrature as the step shrinks.
"""

import argparse
from dataclasses import replace

import numpy as np
from rare_cases import METHODS, Score, barrier, quadrature, stepped_passage_time
from tss_cases import finish


def continuous_and_extrapolated(case):
    """Eq. 2.18, and the stepped passage time taken to a step of zero along its first-order error."""
    dynamics = case.dynamics
    continuous = quadrature(lambda x: dynamics.potential(x[:, None]), 0, dynamics.sink[0])[1][0]
    half, quarter = (stepped_passage_time(replace(dynamics, timestep=dynamics.timestep / n)) for n in (2, 4))
    return continuous, 2 * quarter - half


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    args = parser.parse_args()
    misses = []
    for height, segments in ((5, 20_000), (10, 60_000), (20, 200_000)):
        case = barrier(height)
        continuous, extrapolated = continuous_and_extrapolated(case)
        stepped = case.exact()
        print(
            f"{height} kT: eq. 2.18 {continuous:.5g}, stepped {stepped:.5g}, extrapolated {extrapolated:.5g}"
        )
        if not np.isclose(extrapolated, continuous, rtol=0.01):
            misses.append(f"{height} kT: the time step does not explain the difference from eq. 2.18")
        for method in METHODS:
            score = Score.of([case.run(method, segments, seed) for seed in range(args.seeds)], stepped)
            print(f"  {method:9} {segments:7} {score}", flush=True)
            if not abs(score.flux_ratio - 1) <= 3 * score.flux_ratio_error:
                misses.append(f"{height} kT: {method} is off by more than three standard errors")
    finish(misses)


if __name__ == "__main__":
    main()
