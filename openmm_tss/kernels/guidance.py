"""What is done with collective variables during dynamics: a harmonic restraint, and regions to stop in."""

from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.kernels.compiling import shared

NOWHERE = -1


class Restraint(NamedTuple):
    """The energy ½ k (x - centre)² in kJ/mol, summed over the variables. A period of 0 means none."""

    centers: Floats
    springs: Floats
    periods: Floats


class Stops(NamedTuple):
    """Boxes of variables, one per row, looked at every `interval` steps. Ends may be infinite.

    On a periodic variable a box runs upwards from its low end, and its high end may lie beyond the period.
    """

    lows: Floats
    highs: Floats
    interval: int = 1


@shared
def restraint_slopes(restraint: Restraint, values: Floats, slopes: Floats) -> float:
    """Fill the energy's derivative by each variable, and return the energy."""
    energy = 0.0
    for v in range(len(values)):
        offset, period = values[v] - restraint.centers[v], restraint.periods[v]
        if period > 0:
            offset -= period * np.rint(offset / period)
        slopes[v] = restraint.springs[v] * offset
        energy += slopes[v] * offset / 2
    return energy


@shared
def region_of(stops: Stops, periods: Floats, values: Floats) -> int:
    """The first box that holds the values, or NOWHERE."""
    for region in range(len(stops.lows)):
        inside = True
        for v in range(len(values)):
            low, high, value = stops.lows[region, v], stops.highs[region, v], values[v]
            if high - low < periods[v]:
                value = low + (value - low) % periods[v]
            elif periods[v] > 0:
                continue
            inside = inside and low <= value <= high
        if inside:
            return region
    return NOWHERE
