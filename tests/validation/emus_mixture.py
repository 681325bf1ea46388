"""A worked example: the posterior of the separation between the two components of a Gaussian mixture.

The model is 0.4 N(middle - separation/2, width) + 0.6 N(middle + separation/2, width). Swapping the
components gives a second mode, behind a barrier that a plain chain rarely crosses. Windows on the separation
give both modes and the barrier, and quadrature over the other two parameters checks them.
"""

import argparse

import numpy as np
from emus_cases import normalized
from scipy.special import logsumexp
from tss_cases import finish

from openmm_tss.emus import HarmonicBias, solve

EDGES = np.linspace(-5, 5, 41)


def draw_observations(count=60):
    random = np.random.default_rng(1)
    return np.where(random.random(count) < 0.4, -2.0, 2.0) + 0.8 * random.standard_normal(count)


def log_posterior(observations, separation, middle, log_width):
    """The priors are normal about 0, with standard deviations 5, 3 and 1."""
    centered = observations - np.expand_dims(middle, -1)
    half, width = np.expand_dims(separation / 2, -1), np.expand_dims(np.exp(log_width), -1)
    first = np.log(0.4) - ((centered + half) / width) ** 2 / 2
    second = np.log(0.6) - ((centered - half) / width) ** 2 / 2
    likelihood = np.logaddexp(first, second).sum(axis=-1) - len(observations) * log_width
    return likelihood - ((separation / 5) ** 2 + (middle / 3) ** 2 + log_width**2) / 2


def sample(observations, centers, spring, steps, seed):
    """One Metropolis chain in each window, as windows × steps × parameters, after a burn-in."""

    def log_target(states):
        return log_posterior(observations, *states.T) - spring * (states[:, 0] - centers) ** 2 / 2

    random = np.random.default_rng(seed)
    states = np.column_stack([centers, np.zeros((len(centers), 2))])
    logs, chain = log_target(states), []
    for _ in range(500 + steps):
        proposals = states + [0.15, 0.2, 0.12] * random.standard_normal(states.shape)
        proposed = log_target(proposals)
        accepted = np.log(random.random(len(centers))) < proposed - logs
        states, logs = np.where(accepted[:, None], proposals, states), np.where(accepted, proposed, logs)
        chain.append(states)
    return np.stack(chain[500:], axis=1)


def by_umbrellas(observations, steps, seed):
    centers, spring = np.linspace(-5.2, 5.2, 53), 60.0
    separations = sample(observations, centers, spring, steps, seed)[:, :, 0]
    fit = solve(separations, HarmonicBias(centers, spring), iterate=True)
    return fit.marginal(EDGES), fit.log_probability(separations < 0)


def by_quadrature(observations):
    """ln of each bin's probability, by Gauss's rule across the bin and a grid in the other parameters."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    middles, log_widths = np.meshgrid(np.arange(-2, 2.5, 0.1), np.arange(-0.8, 1.5, 0.08))
    separations = EDGES[:-1, None] + np.diff(EDGES)[:, None] * (nodes + 1) / 2
    logs = [
        [logsumexp(log_posterior(observations, s, middles, log_widths)) for s in row] for row in separations
    ]
    return normalized(-logsumexp(logs, b=weights, axis=1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20)
    repeats = parser.parse_args().repeats
    observations = draw_observations()
    exact = by_quadrature(observations)
    runs = [by_umbrellas(observations, 5000, seed) for seed in range(repeats)]
    marginal, swapped = runs[0]
    print("separation  ln P by umbrellas  by quadrature")
    for row in zip(marginal.centers[0], normalized(marginal.free_energy), marginal.error, exact, strict=True):
        print("{:10.3f} {:11.2f} ± {:.2f} {:14.2f}".format(*row))
    print(f"ln P(separation < 0) = {swapped.value:.2f} ± {swapped.error:.2f}", end="; ")
    print(f"by quadrature {logsumexp(exact[marginal.centers[0] < 0]):.2f}")
    covered = np.mean([np.abs(normalized(one.free_energy) - exact) <= 2 * one.error for one, _ in runs])
    print(f"± 2 errors cover {covered:.1%} of the bins in {repeats} repeats")
    scatter = np.sqrt(np.mean([((normalized(one.free_energy) - exact) / one.error) ** 2 for one, _ in runs]))
    print(f"The RMS deviation is {scatter:.2f} errors")
    finish(
        ["the errors are too small"] * int(covered < 0.9) + ["the errors are too large"] * int(scatter < 0.5)
    )


if __name__ == "__main__":
    main()
