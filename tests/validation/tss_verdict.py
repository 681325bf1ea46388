"""How often the verdict passes runs that are known to be healthy, or known not to be.

It misses on "trapped-together": the energies hold no trace of a conformation that no replica reaches.
"""

import itertools
from functools import partial
from typing import NamedTuple

from tss_cases import Case, finish, ladder, md_like, solute, study_options

from openmm_tss.models import HarmonicStates
from openmm_tss.tss import line_graph


def trapped(cycles, *starts) -> Case:
    """The slow coordinate is frozen. The replicas take the `starts` in turn."""
    sides = itertools.cycle(starts)
    return md_like(cycles, moves=3, model=lambda rng: solute(rng, 1.0, next(sides)))


def gap(cycles) -> Case:
    return Case(lambda rng: HarmonicStates([0, 1, 2, 9, 10, 11], 1.0, rng), line_graph(6), cycles)


def relaxing(cycles, start) -> Case:
    """The slow coordinate starts `start` widths away, and relaxes over 1,000 moves."""
    return md_like(cycles, moves=3, model=partial(solute, slow_correlation=0.999, slow_start=start))


class Study(NamedTuple):
    """The bounds are on shares of all runs. A wrong one is called converged and is off by over 2 errors."""

    case: Case
    least_converged: float = 0.0
    most_converged: float = 1.0
    most_wrong: float = 0.12  # Chance gives 5%, and 100 seeds add three standard errors.

    def allows(self, converged, wrong) -> bool:
        return self.least_converged <= converged <= self.most_converged and wrong <= self.most_wrong


STUDIES = {
    "healthy": Study(md_like(1000, moves=3), least_converged=0.9),
    "trapped-apart": Study(trapped(2000, -1.0, 1.0), most_converged=0.02),
    # As in a job, whose replicas all start from one structure.
    "trapped-together": Study(trapped(2000, -1.0), most_converged=0.02),
    "gap": Study(gap(2000), most_converged=0.0),
    "crowded-start": Study(ladder(16, 8, 300, replicas=16, correlation=0.7), most_converged=0.0),
    "relaxing-far": Study(relaxing(1000, 15.0), most_converged=0.05),
    # Slow motion that is weak beside the noise is caught only in part. These bounds keep that from
    # getting worse: they are the shares in docs/methods/tss.md plus three standard errors.
    "relaxing-near": Study(relaxing(1000, 5.0), most_converged=0.63, most_wrong=0.38),
    "slow": Study(
        md_like(1000, moves=3, model=partial(solute, slow_correlation=0.998)),
        most_converged=0.95,
        most_wrong=0.23,
    ),
}


def shares(case, runs):
    """Of the runs: those called converged, and those that are wrong too."""
    passed, exact = [run.headline for run in runs if run.converged], case.exact[-1]
    wrong = sum(not abs(value - exact) <= 2 * error for value, error in passed)
    return len(passed) / len(runs), wrong / len(runs)


def main():
    args = study_options(__doc__, STUDIES, seeds=100)
    misses = []
    print(f"{'':16} converged  converged and off by over 2 errors")
    for name in args.only:
        study = STUDIES[name]
        converged, wrong = shares(study.case, [study.case.run(seed) for seed in range(args.seeds)])
        print(f"{name:16} {converged:9.1%} {wrong:8.1%}", flush=True)
        if not study.allows(converged, wrong):
            misses.append(name)
    finish(misses)


if __name__ == "__main__":
    main()
