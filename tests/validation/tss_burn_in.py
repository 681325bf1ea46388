"""The measured burn-in against the fixed one, on the same runs. Every run counts, converged or not."""

from dataclasses import replace
from functools import partial

import numpy as np
from tss_cases import Cavity, as_in_hydration, finish, md_like, score, slow_stretch, solute, study_options

from openmm_tss.models import simulate
from openmm_tss.tss import analyze

# The rule was chosen on the seeds below this one.
FIRST_SEED = 1000


def far_start(correlation, widths):
    return partial(solute, slow_correlation=correlation, slow_start=widths)


STUDIES = {
    "solute-short": as_in_hydration(750),
    "solute-long": as_in_hydration(4000),
    "cavity": as_in_hydration(4000, Cavity),
    "slow-stretch": as_in_hydration(4000, slow_stretch),
    "16-replicas": md_like(1000, replicas=16, moves=4),
    "relaxing-200": as_in_hydration(4000, far_start(0.995, 8.0)),
    "relaxing-1000": as_in_hydration(4000, far_start(0.999, 5.0)),
}


def both_ways(case, seed):
    coordinator, replicas = case.start(seed)
    samples = simulate(coordinator, replicas, case.cycles)
    for is_measured in (False, True):
        coordinator.options = replace(coordinator.options, measure_burn_in=is_measured)
        yield analyze(coordinator, samples)


def main():
    args = study_options(__doc__, STUDIES, seeds=200)
    misses = []
    print(f"{'':14} fixed: RMSE, error, covered | measured: RMSE, error, covered, left out")
    for name in args.only:
        case = STUDIES[name]
        runs = list(zip(*(both_ways(case, FIRST_SEED + seed) for seed in range(args.seeds)), strict=True))
        fixed, measured = (score(each, "mbar", case.exact[-1]) for each in runs)
        share = np.mean([run.burn_in_cycles for run in runs[1]]) / case.cycles
        print(f"{name:14} {fixed} | {measured} {share:6.1%}", flush=True)
        if measured.coverage < min(0.9, fixed.coverage - 0.03) or measured.rmse > 1.05 * fixed.rmse:
            misses.append(name)
    finish(misses)


if __name__ == "__main__":
    main()
