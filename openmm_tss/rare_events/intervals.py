"""Passage times and their intervals from a few independent, skewed estimates of a flux."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from openmm_tss.arrays import Floats
from openmm_tss.estimators.correlation import widening


class Interval(NamedTuple):
    value: float
    error: float
    """One standard error, widened by Student's t for being uncertain itself."""
    low: float
    high: float
    """The ends of the 95% interval."""


def ratio_interval(times: Floats, fluxes: Floats) -> Interval:
    """Σ times / Σ fluxes over independent repeats, with an interval that is symmetric in its logarithm.

    The fluxes are averaged, since they are unbiased and their logarithms or reciprocals are not.
    """
    value, freedom = float(times.mean() / fluxes.mean()), len(fluxes) - 1
    relative = (fluxes / fluxes.mean() - times / times.mean()).std(ddof=1) / np.sqrt(len(fluxes))
    factor = float(np.exp(stdtrit(freedom, 0.975) * relative))
    return Interval(value, float(value * relative * widening(freedom)), value / factor, value * factor)
