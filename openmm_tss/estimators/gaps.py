"""States that the samples do not tie together: an error where there is no overlap, a warning where little."""

import warnings
from collections.abc import Iterator

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.estimators.likelihood import TOLERANCE, Fit, invert

# Two groups of m and n samples that share s, as Σ P(one) P(other), differ by ± √(1/s - 1/m - 1/n) kT.
NO_OVERLAP, LARGE_VARIANCE = 0.01, 1.0
# The effective number of samples behind a state that has none of its own: one, or too few for an error bar.
NO_SUPPORT, LITTLE_SUPPORT = 1.5, 10.0


def converge(steps: Iterator[tuple[Fit, float]], counts: Floats) -> Fit:
    """Follow Newton's steps to the maximum. They leave out the states whose `counts` are zero."""
    states = np.flatnonzero(counts)
    for fit, reach in steps:
        if len(states) == 1:
            return fit
        # Across a gap the steps never end, and the overlap only shrinks once the counts are matched.
        if reach >= TOLERANCE and np.abs(fit.gradient).sum() >= NO_OVERLAP:
            continue
        shared, sides = _weakest_cut(fit.curvature, states)
        between = " and ".join(name_all("state", side) for side in sides)
        if shared < NO_OVERLAP:
            raise InputError(f"There is no overlap between {between}. Sample states between them.")
        if reach < TOLERANCE:
            if 1 / shared - sum(1 / counts[side].sum() for side in sides) > LARGE_VARIANCE:
                _warn(f"There is little overlap between {between}, so the error may be larger than is given.")
            return fit
    raise InputError(
        f"The free energies did not converge: state {states[np.abs(fit.gradient).argmax()]} cannot be given "
        "its share of the samples. Check that the counts belong to these energies."
    )


def unsupported(effective_samples: Floats, unsampled: Ints) -> Ints:
    """The unsampled states whose errors cannot be known."""
    check_reached(effective_samples >= NO_SUPPORT, unsampled)
    if (weak := unsampled[effective_samples < LITTLE_SUPPORT]).size:
        _warn(
            f"Under {LITTLE_SUPPORT:g} samples overlap the unsampled {name_all('state', weak)}. "
            "Values there may be far off, and their errors are given as NaN."
        )
    return weak


def check_reached(reached: Bools, unsampled: Ints) -> None:
    if (lost := unsampled[~reached]).size:
        raise InputError(
            f"There is no overlap between the unsampled {name_all('state', lost)} and the sampled states. "
            "Sample closer, or leave out what cannot be reached."
        )


def warn_of_few_samples(counts: Floats) -> None:
    """For errors that rest on the scatter within each state."""
    if (few := np.flatnonzero((counts > 0) & (counts < LITTLE_SUPPORT))).size:
        _warn(
            f"Under {LITTLE_SUPPORT:g} samples come from {name_all('state', few)}: errors may be too small."
        )


def name_all(noun: str, numbers: Ints) -> str:
    """Such as "rungs 2-5, 9"."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    names = [f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    listed = ", ".join(names[:5]) + (" and others" if len(names) > 5 else "")
    return f"{noun} {listed}" if len(numbers) == 1 else f"{noun}s {listed}"


def _weakest_cut(curvature: Floats, states: Ints) -> tuple[float, list[Ints]]:
    """The split that shares fewest samples, sought on the way from the first state to the least certain."""
    inverse = invert(curvature)
    order = np.argsort(inverse[inverse.diagonal().argmax()], kind="stable")
    cuts = curvature[np.ix_(order, order)].cumsum(axis=0).cumsum(axis=1).diagonal()[:-1]
    return cuts.min(), [np.sort(side) for side in np.split(states[order], [cuts.argmin() + 1])]


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)
