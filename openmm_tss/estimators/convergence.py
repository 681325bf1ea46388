"""A free energy difference from growing shares of a run, taken from its start and from its end."""

import contextlib
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from openmm_tss.arrays import Bools, Floats
from openmm_tss.errors import InputError
from openmm_tss.estimators import checks
from openmm_tss.estimators.global_wham import AXES, mbar
from openmm_tss.estimators.results import Estimate


@dataclass(frozen=True, eq=False)
class Convergence:
    """The two curves meet at the whole run. They lie apart before that if its start was not equilibrated."""

    fractions: Floats
    forward: list[Estimate | None]
    """None where that share of the samples does not tie the states together."""
    backward: list[Estimate | None]


def forward_backward(
    u_kn: ArrayLike, generating_states: ArrayLike, *, pair: tuple[int, int] = (0, -1), points: int = 10
) -> Convergence:
    """F[pair[1]] - F[pair[0]] by MBAR, from each state's first and last samples in order of time."""
    potentials = checks.potentials("u_kn", u_kn, AXES)
    n_states = len(potentials)
    states = checks.generating_states(generating_states, *potentials.shape)
    if points < 1:
        raise InputError(f"points must be at least 1, not {points}.")
    if not all(-n_states <= state < n_states for state in pair):
        raise InputError(f"The pair {pair} names a state outside 0 to {n_states - 1}.")
    counts = np.bincount(states, minlength=n_states)
    whole = mbar(potentials, counts, generating_states=states).difference(*pair)
    places = np.argsort(np.argsort(states, kind="stable")) - (counts.cumsum() - counts)[states]

    def estimate(kept: Bools) -> Estimate | None:
        with (
            contextlib.suppress(InputError),
            warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        ):
            sizes = np.bincount(states[kept], minlength=n_states)
            return mbar(potentials[:, kept], sizes, generating_states=states[kept]).difference(*pair)
        return None

    forward, backward = (
        [estimate((ranks + 1) * points <= counts[states] * point) for point in range(1, points)] + [whole]
        for ranks in (places, counts[states] - 1 - places)
    )
    return Convergence(np.arange(1, points + 1) / points, forward, backward)
