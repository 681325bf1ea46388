"""How often ± 2 errors of a SAMS run hold the exact answer. Every run counts, converged or not."""

import numpy as np
from tss_cases import Case, Cavity, finish, score, solute, study_options

from openmm_tss.models import GaussianLadder
from openmm_tss.sams import SamsOptions
from openmm_tss.tss import line_graph


def ladder(jump, update):
    options = SamsOptions(jump, update, moves_per_update=4)
    return Case(lambda rng: GaussianLadder(8, rng, 0.5, tilt=1000.0), line_graph(8, 4), 750, 2, options)


STUDIES = {
    "ladder-global": ladder("global", "global"),
    "ladder-local": ladder("local", "local"),
    "ladder-binary": ladder("local", "binary"),
    "solute-short": Case(solute, line_graph(32, 16), 300, 2, SamsOptions(moves_per_update=5)),
    "solute": Case(solute, line_graph(32, 16), 1200, 2, SamsOptions(moves_per_update=5)),
    "cavity": Case(Cavity, line_graph(32, 16), 1500, 2, SamsOptions(moves_per_update=5)),
}


def main():
    args = study_options(__doc__, STUDIES, seeds=100)
    misses = []
    print(f"{'':14} trips converged | MBAR: RMSE, error, covered | SAMS: RMSE, error, covered")
    for name in args.only:
        case = STUDIES[name]
        runs = [case.run(seed) for seed in range(args.seeds)]
        offline, online = (score(runs, which, case.exact[-1]) for which in ("mbar", "sams"))
        trips, converged = np.mean([(run.round_trips, run.converged) for run in runs], axis=0)
        print(f"{name:14} {trips:5.1f} {converged:9.1%} | {offline} | {online}", flush=True)
        # Until its first stage is over, the online estimate has no error bar.
        for estimator, found in [("mbar", offline)] + [("sams", online)] * (name != "solute-short"):
            if found.coverage < 0.88:
                misses.append(f"{name}: the error bar of {estimator} is too small")
            if found.median_error > 1.5 * found.rmse:
                misses.append(f"{name}: the error bar of {estimator} is too large")
    finish(misses)


if __name__ == "__main__":
    main()
