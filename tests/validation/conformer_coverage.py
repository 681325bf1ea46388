"""Over many seeds of a flexible solute, from mixed conformers, two errors cover the pooled value.

Each run stops at its target error, as a user's does. Runs are kept in OUTPUT and resumed.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from turning_torsions import MOLECULES, conformer, hydration

COVERAGE, FEWEST_CONVERGED = 0.88, 0.75


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--molecule", choices=MOLECULES, default="diol")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 40), help="as a range")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    name, goal = options.molecule, {"target_error": "0.4 kcal/mol", "time": "4 ns"}
    starts = [conformer(options.output, name, angle) for angle in MOLECULES[name][2]]
    runs = [hydration(options, f"{name}-{n}", starts[n % 2], 100 + n, goal) for n in range(*options.seeds)]
    values, errors, times = np.array(
        [(each.value, each.error, each.simulated_ns) for each in runs if each.converged]
    ).T
    pooled = np.average(values, weights=times)
    covered = np.mean(np.abs(values - pooled) < 2 * errors)
    print(
        f"{len(values)} of {len(runs)} converged, after {np.median(times):.1f} ns at the median. Pooled: "
        f"{pooled:.2f} ± {values.std(ddof=1) / np.sqrt(len(values)):.2f} kcal/mol. Their scatter is "
        f"{values.std(ddof=1):.2f} and their RMS error {np.sqrt(np.mean(errors**2)):.2f}. "
        f"Covered: {covered:.0%}."
    )
    return not (covered >= COVERAGE and len(values) >= FEWEST_CONVERGED * len(runs))


if __name__ == "__main__":
    sys.exit(main())
