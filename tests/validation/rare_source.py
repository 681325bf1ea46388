"""The source: Tables 3.5, 3.1 and 3.2 of the thesis, and when the warning about a split source is raised."""

import argparse
from dataclasses import replace

import numpy as np
from rare_cases import chain, dipeptide, hopping, quadrature
from tss_cases import finish

from openmm_tss.rare_events.markov import RecycledChain

# ε: the improvement factor, the optimal one, and the passage time from ρ.
TABLE_3_5 = {0.1: (2.86, 3.36, 10.05), 0.01: (19.25, 17.69, 100.005), 0.001: (182.88, 133.91, 1000.0)}


def three_states(epsilon):
    p, q, r, s, t = epsilon ** np.array([9.0, 1, 5, 5, 6])
    return np.array([[1 - p - q, p, q], [r, 1 - r - s, s], [1 - t, t, 0]])


def sinusoid(x):
    return -np.sin(2 * np.pi * x)


def gaussian(x):
    return 4 * np.exp(-0.5 * (8 * (x - 0.25)) ** 2)


def source_density(x, epsilon):
    return np.where(x < 0.25, epsilon, 4 - epsilon) * (x < 0.5)


def relative_change(potential, beta):
    """Of the passage time, when the thin part of the source doubles from ε = 0.01."""
    grid, times = quadrature(potential, 0, 1, beta)
    middles, times = (grid[1:] + grid[:-1]) / 2, (times[1:] + times[:-1]) / 2
    before, after = (source_density(middles, epsilon) for epsilon in (0.01, 0.02))
    return abs((after - before) @ times) / (before @ times)


def on_lattice(potential, beta, points=40):
    """The same problem as a chain, for weighted ensemble to run."""
    places = (np.arange(points + 1) + 0.5) / points
    source = source_density(places[: points // 2], 0.01)
    return chain(hopping(beta * potential(places)), source / source.sum(), steps=4)


def both_basins():
    starts = np.radians([[phi, psi, 0, 0] for phi in (-165, -150, -120, -80, -60) for psi in (-90, 90)])
    return replace(dipeptide(0.1), starts=starts)


def is_warned(rate):
    return any("source spans a barrier" in warning for warning in rate.warnings)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds, misses = range(parser.parse_args().seeds), []
    for epsilon, published in TABLE_3_5.items():
        exact = RecycledChain(three_states(epsilon))
        found = (*exact.source_gains(), exact.passage_time)
        print(f"Table 3.5, ε = {epsilon}: {np.round(found, 3)}, published {published}")
        if not np.allclose(found, published, rtol=0, atol=0.01):
            misses.append(f"Table 3.5 at ε = {epsilon}")
    for potential, beta, published in ((sinusoid, 1, 1.2e-4), (sinusoid, 5, 4.6e-7), (gaussian, 5, 0.047)):
        found = relative_change(potential, beta)
        print(f"{potential.__name__}, β = {beta}: relative change {found:.2g}, published {published}")
        if float(f"{found:.2g}") != published:
            misses.append(f"the change on the {potential.__name__} at β = {beta}")
    for name, case, segments, is_split in (
        ("sinusoid", on_lattice(sinusoid, 5), 30_000, False),
        ("gaussian", on_lattice(gaussian, 3), 30_000, True),
        ("dipeptide", both_basins(), 100_000, False),
    ):
        warned = sum(is_warned(case.run("ensemble", segments, seed)) for seed in seeds)
        print(f"{name}: {warned} of {len(seeds)} runs warn", flush=True)
        if warned != is_split * len(seeds):
            misses.append(f"the warning on the {name}")
    finish(misses)


if __name__ == "__main__":
    main()
