"""Whether a run has converged. A stuck run has a small error bar, so the bar alone cannot say."""

import math

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.estimators import Estimate
from openmm_tss.tss.samples import Samples

FEWEST_ROUND_TRIPS = 10
LEAST_VISIT_RATIO = 0.25
DISAGREEMENT_SIGMAS = 3.0


def count_round_trips(samples: Samples, start: int, end: int) -> float:
    """Half the passages between two rungs. The rows must run replica by replica in order of time."""
    at_ends = (samples.rung == start) | (samples.rung == end)
    rung, replica = samples.rung[at_ends], samples.replica[at_ends]
    return np.count_nonzero((np.diff(rung) != 0) & (np.diff(replica) == 0)) / 2


def find_faults(
    pair: tuple[int, int],
    estimates: dict[str, Estimate | None],
    round_trips: float,
    visits: Ints,
    target: Floats,
    influence: Floats,
) -> list[str]:
    """One warning for each sign that the run has not converged."""
    tss, mbar = estimates["tss"], estimates["mbar"]
    faults = []
    if round_trips < FEWEST_ROUND_TRIPS:
        faults.append(f"Only {round_trips:g} round trips were made. Run for longer.")
    if tss is None or mbar is None:
        return [*faults, "There is no estimate yet. Run for longer."]
    if (visits < LEAST_VISIT_RATIO * target * visits.sum()).any():
        faults.append("Some rungs were rarely visited. Run for longer.")
    if abs(tss.value - mbar.value) > DISAGREEMENT_SIGMAS * math.hypot(tss.error, mbar.error):
        faults.append("The two estimates disagree. Run for longer.")
    return faults
