"""Exact free energies on the paper's star (400 rungs, 58 windows) and on a 2-D grid."""

import argparse

import numpy as np
from tss_cases import Case, finish

from openmm_tss.models import HarmonicStates
from openmm_tss.tss import grid_graph, star_graph


def star(edges, rungs_per_edge, window, cycles, replicas) -> Case:
    """Each edge leaves a common well in its own direction, and ends at its own width and depth."""
    edge, step = np.divmod(np.arange(edges * rungs_per_edge), rungs_per_edge)
    along, angle = step / (rungs_per_edge - 1), 2 * np.pi * edge / edges
    centers = 4 * along[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    widths = np.exp(along * (edge / edges - 0.7))[:, None]
    offsets = 5 * (edge - 2) * along**2
    graph = star_graph(edges, rungs_per_edge, window)
    return Case(lambda rng: HarmonicStates(centers, widths, rng, offsets, 0.3), graph, cycles, replicas)


def grid(rows, columns, cycles, replicas) -> Case:
    row, column = np.divmod(np.arange(rows * columns), columns)
    centers, widths = 0.7 * np.c_[row, column], np.exp(-0.05 * np.c_[column, row])
    offsets = 0.3 * row * column - row
    graph = grid_graph((rows, columns))
    return Case(lambda rng: HarmonicStates(centers, widths, rng, offsets, 0.3), graph, cycles, replicas)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    args = parser.parse_args()
    cases = {"star": star(8, 50, 10, 4000, 32), "grid": grid(10, 12, 6000, 4)}
    misses = []
    print("graph estimator converged  RMSE  RMS of deviation/error  covered")
    for name, case in cases.items():
        runs = [case.run(seed) for seed in range(args.seeds)]
        converged = np.mean([run.converged for run in runs])
        # The rungs at the hub are copies of rung 0, so they have neither deviation nor error.
        centers = case.model(np.random.default_rng(0)).centers
        distinct = (centers != centers[0]).any(axis=1)
        for estimator in ("tss", "mbar"):
            profiles = [run.profiles[estimator] for run in runs]
            deviations = np.array([profile.values - case.exact for profile in profiles])[:, distinct]
            sigmas = deviations / np.array([profile.errors for profile in profiles])[:, distinct]
            rmse, spread = np.sqrt(np.mean(deviations**2)), np.sqrt(np.mean(sigmas**2))
            covered = np.mean(np.abs(sigmas) <= 2)
            print(f"{name:5} {estimator:9} {converged:9.0%} {rmse:5.3f} {spread:23.2f} {covered:8.1%}")
            if not (rmse < 0.2 and covered >= 0.9 and spread > 0.6):
                misses.append(f"{estimator} on the {name}")
    finish(misses)


if __name__ == "__main__":
    main()
