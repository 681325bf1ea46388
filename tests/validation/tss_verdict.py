"""How often the verdict passes runs that are known to be healthy, or known not to be."""

import argparse
import itertools
from functools import partial

import numpy as np
from tss_cases import Case, finish, ladder, md_like, solute

from openmm_tss.models import HarmonicStates
from openmm_tss.tss import line_graph


def trapped(cycles) -> Case:
    """The slow coordinate is frozen, at a different value in each of the two replicas."""
    sides = itertools.cycle([-1.0, 1.0])
    return md_like(cycles, moves=3, model=lambda rng: solute(rng, 1.0, next(sides)))


def gap(cycles) -> Case:
    return Case(lambda rng: HarmonicStates([0, 1, 2, 9, 10, 11], 1.0, rng), line_graph(6), cycles)


def relaxing(cycles, start) -> Case:
    """The slow coordinate starts `start` widths away, and relaxes over 1,000 moves."""
    return md_like(cycles, moves=3, model=partial(solute, slow_correlation=0.999, slow_start=start))


# Each is a case, and the least and greatest share of its runs that may be called converged.
STUDIES = {
    "healthy": (md_like(1000, moves=3), 0.9, 1.0),
    "trapped": (trapped(2000), 0.0, 0.02),
    "gap": (gap(2000), 0.0, 0.0),
    "crowded-start": (ladder(16, 8, 300, replicas=16, correlation=0.7), 0.0, 0.0),
    "relaxing-far": (relaxing(1000, 15.0), 0.0, 0.05),
    # These two have no bound. They measure the blind spot: slow motion that is weak beside the noise.
    "relaxing-near": (relaxing(1000, 5.0), 0.0, 1.0),
    "slow": (md_like(1000, moves=3, model=partial(solute, slow_correlation=0.998)), 0.0, 1.0),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    args = parser.parse_args()
    misses = []
    print(f"{'':14} converged  converged and off by over 2 errors")
    for name in args.only:
        case, least, most = STUDIES[name]
        passed = [run.headline for run in map(case.run, range(args.seeds)) if run.converged]
        wrong = np.sum([abs(value - case.exact[-1]) > 2 * error for value, error in passed])
        print(f"{name:14} {len(passed) / args.seeds:9.1%} {wrong / args.seeds:8.1%}", flush=True)
        if not least <= len(passed) / args.seeds <= most:
            misses.append(name)
    finish(misses)


if __name__ == "__main__":
    main()
