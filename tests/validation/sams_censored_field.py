"""Tan's §7.3: local WHAM against the online estimate, on a censored Gaussian field at 441 states."""

import argparse

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp
from scipy.stats import qmc
from tss_cases import finish

from openmm_tss.estimators import local_wham
from openmm_tss.models import simulate
from openmm_tss.models.censored_field import CensoredField, field_correlation
from openmm_tss.sams import GainOptions, SamsCoordinator, SamsOptions
from openmm_tss.tss import grid_graph
from openmm_tss.tss.graph import neighbor_table, rung_links

SIDE, GRID, CENSORED = 6, 21, 17
STATES, CENTER = GRID**2, GRID**2 // 2
MEANS = np.linspace(-2.5, 2.5, GRID).repeat(GRID)
VARIANCES = np.tile(np.exp(np.linspace(-2, 1, GRID)), GRID)
BURN_IN, LENGTH = 50, 550  # Iterations per state.
LEAST_RATIO = 20


def draw_field():
    """The first standard field drawn that has as many censored values as the paper's."""
    rng, root = np.random.default_rng(0), np.linalg.cholesky(field_correlation(SIDE))
    while np.count_nonzero((field := root @ rng.standard_normal(SIDE**2)) <= 0) != CENSORED:
        pass
    return field.reshape(SIDE, SIDE)


def integrated_free_energies(model, log2_points, seed):
    """-log P(x ≤ 0) by Genz's separation of variables on Sobol points, tightest bound first."""
    log_uniforms = np.log(qmc.Sobol(len(model.covariance), seed=seed).random_base2(log2_points).T + 1e-12)
    values = []
    for center, variance in zip(model.centers, model.variances, strict=True):
        order = np.argsort(-center / np.sqrt(model.covariance.diagonal()))
        root = np.linalg.cholesky(variance * model.covariance[np.ix_(order, order)])
        normals, logs = np.zeros_like(log_uniforms), 0.0
        for i, mean in enumerate(center[order]):
            allowed = log_ndtr(-(mean + root[i, :i] @ normals[:i]) / root[i, i])
            normals[i] = ndtri_exp(allowed + log_uniforms[i])
            logs = logs + allowed
        values.append(log2_points * np.log(2) - logsumexp(logs))
    return np.array(values)


def run(field, seed):
    """Local jumps and local updates from zero, with the paper's gain. Returns both profiles."""
    graph = grid_graph((GRID, GRID), GRID)
    gain = GainOptions(burn_in=STATES * BURN_IN, exponent=0.8)
    options = SamsOptions("local", "local", warm_start=False, gain=gain)
    coordinator = SamsCoordinator(graph, options, [CENTER], seed)
    model = CensoredField(field, MEANS, VARIANCES, np.random.default_rng([1, seed]))
    table = neighbor_table(rung_links(graph), graph.windows[0])
    states, potentials = [], []
    for _ in range(LENGTH):
        samples = simulate(coordinator, [model], STATES)
        columns = np.column_stack([samples.rung, table[samples.rung]])
        states.append(samples.rung)
        potentials.append(np.take_along_axis(samples.reduced_potentials, columns, axis=1))
    kept = (np.concatenate(part[BURN_IN:]) for part in (potentials, states))
    return coordinator.profile(), local_wham(*kept, [row[row >= 0] for row in table], time_ordered=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=10)
    args = parser.parse_args()
    field = draw_field()
    model = CensoredField(field, MEANS, VARIANCES, np.random.default_rng(0))
    halves = np.array([integrated_free_energies(model, 13, seed) for seed in (1, 2)])
    halves -= halves[:, [CENTER]]
    print(f"Quadrature: 1000 × mean squared error {1e3 * halves.var(axis=0).mean():.3f}")
    others = np.arange(STATES) != CENTER
    deviations, errors = [], []
    for seed in range(args.repeats):
        profiles = run(field, seed)
        deviations.append([each.values - each.values[CENTER] - halves.mean(axis=0) for each in profiles])
        errors.append(
            [[each.difference(CENTER, k).error for k in np.flatnonzero(others)] for each in profiles]
        )
    squared = np.mean(np.square(deviations), axis=(0, 2))
    covered = np.mean(np.abs(deviations)[:, :, others] <= 2 * np.array(errors), axis=(0, 2))
    for name, mean, share in zip(("Online", "Local WHAM"), squared, covered, strict=True):
        print(f"{name}: 1000 × mean squared error {1e3 * mean:.3f}, within 2 errors {share:.1%}")
    print(f"Ratio {squared[0] / squared[1]:.1f}")
    misses = [f"the ratio is under {LEAST_RATIO}"] * (not squared[0] >= LEAST_RATIO * squared[1])
    finish(misses + ["the errors are too small"] * (not covered.min() >= 0.88))


if __name__ == "__main__":
    main()
