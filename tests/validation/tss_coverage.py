"""How often the headline ± 2 errors holds the exact answer. Every run counts, converged or not."""

import numpy as np
from tss_cases import Cavity, as_in_hydration, finish, ladder, md_like, score, slow_stretch, study_options

# Each is a case, and the target error (kT) that stops it if there is one.
STUDIES = {
    "ladder": (ladder(16, 8, 5000), None),
    "ladder-8-moves": (ladder(16, 8, 5000, moves=8), None),
    "ladder-0.7": (ladder(16, 8, 1500, replicas=2, correlation=0.7), None),
    "ladder-0.9": (ladder(16, 8, 10_000, replicas=2, correlation=0.9), None),
    "solute-short": (md_like(500), None),
    "solute": (md_like(600, moves=5), None),
    "solute-16": (md_like(250, replicas=16, moves=4), None),
    "solute-stop-loose": (md_like(5000, moves=2), 1.0),
    "solute-stop": (md_like(5000, moves=2), 0.25),
    "cavity": (md_like(1500, moves=5, model=Cavity), None),
    "friction-solute": (as_in_hydration(750), None),
    "friction-cavity": (as_in_hydration(1500, Cavity), None),
    "friction-slow": (as_in_hydration(1000, slow_stretch), None),
    "friction-slow-stop": (as_in_hydration(10_000, slow_stretch), 0.4),
}


def main():
    args = study_options(__doc__, STUDIES, seeds=200)
    misses = []
    print(f"{'':18} trips converged | headline: RMSE, error, covered | TSS: RMSE, error, covered")
    for name in args.only:
        case, target = STUDIES[name]
        runs = [case.run_to_target(seed, target) if target else case.run(seed) for seed in range(args.seeds)]
        headline, tss = (score(runs, which, case.exact[-1]) for which in (runs[0].headline_name, "tss"))
        trips, converged = np.mean([(run.round_trips, run.converged) for run in runs], axis=0)
        print(f"{name:18} {trips:5.1f} {converged:9.1%} | {headline} | {tss}", flush=True)
        if headline.coverage < 0.9:
            misses.append(f"{name}: the error bar is too small")
        if headline.median_error > 1.4 * headline.rmse:
            misses.append(f"{name}: the error bar is too large")
    finish(misses)


if __name__ == "__main__":
    main()
