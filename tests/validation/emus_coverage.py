"""How often ± 2 errors hold the exact answer, over repeats with correlated samples."""

import argparse
from collections import defaultdict

import numpy as np
from emus_cases import Surface, double_well, normalized, torsion
from scipy.special import logsumexp
from tss_cases import finish

from openmm_tss.emus import solve

WELL_EDGES, TORSION_EDGES = np.linspace(-1.5, 1.5, 25), np.linspace(-180, 180, 37)

# Each is a surface, its bins, the length of each window's series and the correlation of successive samples.
STUDIES = {
    "well": (Surface(double_well()), [WELL_EDGES], 2000, 0.8),
    "well-slow": (Surface(double_well()), [WELL_EDGES], 2000, 0.97),
    "ring": (Surface(torsion(height=2)), [TORSION_EDGES], 2000, 0.8),
    "ring-unequal": (Surface(torsion()), [TORSION_EDGES], np.resize([200, 20_000, 2000, 600], 20), 0.8),
    "2-d-unequal": (
        Surface(double_well(8, 3), torsion(10)),
        [WELL_EDGES[::3], TORSION_EDGES[::3]],
        np.resize([100, 10_000, 1000, 300, 500, 200, 1000], 80),
        0.7,
    ),
}


def deviations(surface, edges, samples, fit):
    """For each kind of estimate, its distances from the exact answers and its errors."""
    axis, far = surface.axes[0], len(samples) * 3 // 4
    between = fit.windows.difference(1, far)
    average = fit.average([np.tanh(points[:, 0]) for points in samples])
    halves = fit.difference(
        [points[:, 0] < 0 for points in samples], [points[:, 0] >= 0 for points in samples]
    )
    left, right = (logsumexp(axis.log_density[side]) for side in (axis.grid < 0, axis.grid > 0))
    marginal = fit.marginal(edges)
    filled = marginal.counts > 0
    bins = normalized(marginal.free_energy) - surface.log_probabilities(edges)
    return {
        "windows": (normalized(fit.windows.free_energy) - surface.log_z, fit.windows.error),
        "two windows": (between.value - surface.log_z[1] + surface.log_z[far], between.error),
        "average": (average.value - axis.average(np.tanh), average.error),
        "two regions": (halves.value - left + right, halves.error),
        "bins": (bins[filled], marginal.error[filled]),
    }


def coverage(study, repeats):
    """For each estimator and kind of estimate: the share covered, and the RMS of distance over error."""
    surface, edges, lengths, correlation = study
    scores = defaultdict(list)
    for seed in range(repeats):
        samples = surface.draw(seed, lengths, correlation)
        first = solve(samples, surface.bias)
        for estimator, fit in (("first", first), ("iterated", first.iterated)):
            for kind, (distances, errors) in deviations(surface, edges, samples, fit).items():
                scores[estimator, kind].extend(np.atleast_1d(distances / errors))
    return {key: (np.mean(np.abs(z) <= 2), np.sqrt(np.mean(np.square(z)))) for key, z in scores.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    args = parser.parse_args()
    misses = []
    for name in args.only:
        for (estimator, kind), (share, size) in coverage(STUDIES[name], args.repeats).items():
            label = f"{name:13} {estimator:9} {kind:12}"
            print(f"{label} covered {share:.1%}, distance/error {size:.2f}", flush=True)
            misses += [label] * int(not 0.9 <= share <= 0.99)
    finish(misses)


if __name__ == "__main__":
    main()
