"""The same umbrella samples, analysed by pymbar."""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.jobs.pymbar_program import load_pymbar
from openmm_tss.jobs.result import finite
from openmm_tss.umbrella.answer import Answer, Question

# pymbar holds several dense matrices of windows × samples.
_MOST_ENTRIES = 50_000_000
_FEWEST_PER_WINDOW = 20


def compare_with_pymbar(answer: Answer) -> dict[str, Any]:
    """Where its matrices would be too large, both programs get the same thinned samples."""
    windows = len(answer.used)
    stride = -(-windows * sum(map(len, answer.samples)) // _MOST_ENTRIES)
    if windows**2 * _FEWEST_PER_WINDOW > _MOST_ENTRIES:
        raise InputError(f"--compare pymbar: {windows:,} windows are too many for pymbar's dense matrices.")
    ours = answer
    if stride > 1:
        question = Question(answer.question.edges, iterate=answer.question.iterate)
        ours = Answer([each[::stride] for each in answer.samples], answer.bias, question)
    pymbar, points = load_pymbar(), np.concatenate(ours.samples)
    energies = np.array([ours.bias.energies(window, points) for window in range(windows)])
    counts = np.array([len(each) for each in ours.samples])
    free_energies = pymbar.MBAR(energies, counts, solver_protocol="robust", relative_tolerance=1e-10).f_k
    log_weights = -logsumexp(free_energies[:, None] - energies, b=counts[:, None], axis=0)
    return {
        "program": f"pymbar {pymbar.__version__}",
        "stride": stride,
        "windows": _side_by_side(
            answer.for_all_windows(ours.fit.windows.free_energy),
            answer.for_all_windows(free_energies - free_energies[0]),
        ),
        "pmf": _side_by_side(ours.marginal.free_energy, _histogram(points, log_weights, ours)),
    }


def _histogram(points: Floats, log_weights: Floats, answer: Answer) -> Floats:
    edges, wrapped = answer.question.edges, points.copy()
    for dimension in np.flatnonzero(answer.bias.periods):
        low = edges[dimension][0]
        wrapped[:, dimension] = low + (points[:, dimension] - low) % answer.bias.periods[dimension]
    density = np.histogramdd(wrapped, edges, weights=np.exp(log_weights - log_weights.max()), density=True)[0]
    return -np.log(np.where(density > 0, density / density.max(), np.nan))


def _side_by_side(ours: Floats, theirs: Floats) -> dict[str, Any]:
    difference = ours - theirs
    return {
        "openmm_tss": finite(ours),
        "pymbar": finite(theirs),
        "difference": finite(difference),
        "largest_difference": finite(np.nanmax(np.abs(difference))),
    }
