"""A leg's samples, analysed by pymbar one window at a time.

pymbar needs every sample's energy in every state, which a sample has only within its own window. The windows'
estimates are joined by least squares with pymbar's covariances, which are then widened by its statistical
inefficiency. Thinning instead would leave a narrow window with almost nothing.
"""

from collections.abc import Iterator
from types import ModuleType

import numpy as np
from scipy.sparse.csgraph import connected_components

from openmm_tss.arrays import Floats, Ints
from openmm_tss.runs.analysis import load_pymbar
from openmm_tss.tss import Estimate, Sampler, Samples

# In kT: no weight, but finite, as pymbar needs.
_UNREACHABLE = 1e4
_STEEPEST = 20.0


def compare_with_pymbar(sampler: Sampler, samples: Samples, tips: list[int]) -> list[Estimate | None]:
    """From the first tip to each of the others, by the samples after the burn-in."""
    size, pymbar = sampler.graph.n_rungs, load_pymbar()
    precision, pull = np.zeros((size, size)), np.zeros(size)
    for rungs, values, weights in _window_fits(pymbar, sampler, samples):
        precision[np.ix_(rungs, rungs)] += weights
        pull[rungs] += weights @ values
    groups = connected_components(precision != 0, directed=False)[1]
    free = np.flatnonzero((groups == groups[tips[0]]) & (np.arange(size) != tips[0]))
    covariance = np.linalg.inv(precision[np.ix_(free, free)])
    values, variances = np.zeros(size), np.zeros(size)
    values[free], variances[free] = covariance @ pull[free], covariance.diagonal()
    if len(free):
        variances *= _inefficiency(pymbar, sampler, samples)
    return [Estimate(values[tip], variances[tip] ** 0.5) if variances[tip] > 0 else None for tip in tips[1:]]


def _inefficiency(pymbar: ModuleType, sampler: Sampler, samples: Samples) -> float:
    """Of each sample's step in energy toward the tip, less the mean at its rung."""
    steps = np.zeros(len(samples))
    for window, rungs in enumerate(sampler.graph.windows):
        rows = np.flatnonzero(samples.window == window)
        around = sampler.graph.neighbors[samples.rung[rows], 0]
        around = np.where(np.isin(around, rungs), around, samples.rung[rows, None])
        energies = samples.reduced_potentials[rows[:, None], np.searchsorted(rungs, around)]
        steps[rows] = np.diff(energies.clip(max=_STEEPEST))[:, 0] / np.diff(around)[:, 0].clip(min=1)
    steps -= (np.bincount(samples.rung, steps) / np.bincount(samples.rung).clip(min=1))[samples.rung]
    if not steps.any():
        return 1.0
    series = [steps[samples.replica == replica] for replica in range(len(sampler.rungs))]
    return float(pymbar.timeseries.statistical_inefficiency_multiple(series))


def _window_fits(
    pymbar: ModuleType, sampler: Sampler, samples: Samples
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """The rungs that were sampled, their free energies, and the inverse of their covariance."""
    for window, rungs in enumerate(sampler.graph.windows):
        rows = np.flatnonzero(samples.window == window)
        rows = rows[np.argsort(samples.rung[rows], kind="stable")]
        sampled, counts = np.unique(samples.rung[rows], return_counts=True)
        if len(sampled) < 2:
            continue
        potentials = samples.reduced_potentials[np.ix_(rows, np.searchsorted(rungs, sampled))].T
        try:
            fit = pymbar.MBAR(potentials.clip(max=_UNREACHABLE), counts, solver_protocol="robust")
            with np.errstate(invalid="ignore"):
                theta = fit.compute_free_energy_differences(return_theta=True)["Theta"]
        except (pymbar.utils.ParameterError, np.linalg.LinAlgError):
            continue
        # Rungs with one Hamiltonian, as at the hub, differ by no variance at all.
        centring = np.eye(len(sampled)) - 1 / len(sampled)
        covariance = centring @ theta @ centring + 1e-8 * np.eye(len(sampled))
        if np.isfinite(covariance).all():
            yield sampled, fit.f_k, centring @ np.linalg.inv(covariance) @ centring
