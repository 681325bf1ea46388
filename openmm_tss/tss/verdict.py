"""Whether a run has converged. A stuck run has a small error bar, so the bar alone cannot say."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.estimators import Estimate, MbarFit
from openmm_tss.estimators.correlation import chains_p_value, trend_p_value, variance_of_sum
from openmm_tss.estimators.gaps import name_all
from openmm_tss.tss.graph import RungGraph
from openmm_tss.tss.samples import Samples

# Many replicas can add up several round trips while each still remembers its start, which biases both
# estimates alike. So one trip per replica is needed on top of these.
SPARE_ROUND_TRIPS = 4
LEAST_VISIT_RATIO = 0.25
DISAGREEMENT_SIGMAS = 3.0

# Neighbours with this many samples each, and still this error (kT), share only a handful of them.
GAP_VISITS = 100
GAP_ERROR = 0.5

# Set so that together they reject a few healthy runs in a hundred.
TREND_P_VALUE = 0.01
REPLICAS_P_VALUE = 0.005
LEAST_FREEDOM = 3.0

# Below this error (kT) the rungs are all but identical, and the time series is rounding noise.
NEGLIGIBLE_ERROR = 1e-6


def count_round_trips(samples: Samples, start: int | Sequence[int], end: int) -> float:
    """Half the passages between `end` and any `start`. Rows must run replica by replica in order of time."""
    at_ends = np.isin(samples.rung, start) | (samples.rung == end)
    arrived, replica = samples.rung[at_ends] == end, samples.replica[at_ends]
    return int(np.count_nonzero(np.diff(arrived) & (np.diff(replica) == 0))) / 2


def check_round_trips(round_trips: float, n_replicas: int, start: int, end: int) -> Iterator[str]:
    if round_trips < (needed := SPARE_ROUND_TRIPS + n_replicas):
        yield (
            f"Too few round trips between rungs {start} and {end}: {round_trips:g}, where the error bar "
            f"needs {needed} to be trusted. Run for longer."
        )


def check_visits(visits: Ints, target: Floats) -> Iterator[str]:
    if not visits.any():
        return
    if (unseen := np.flatnonzero(visits == 0)).size:
        yield f"There are no samples from {name_all('rung', unseen)} after the burn-in. Run for longer."
    elif (starved := np.flatnonzero(visits < LEAST_VISIT_RATIO * target * visits.sum())).size:
        yield (
            f"The sampling is uneven: {name_all('rung', starved)} got under {LEAST_VISIT_RATIO:.0%} of the "
            "intended time. Run for longer, and if this persists add rungs there."
        )


def check_overlap(graph: RungGraph, visits: Ints, offline: MbarFit) -> Iterator[str]:
    lower = np.repeat(np.arange(graph.n_rungs), graph.dimensions)
    upper = graph.neighbors[:, :, 1].ravel()
    sampled = np.minimum(visits[lower], visits[upper]) >= GAP_VISITS
    tied = np.isfinite(offline.profile.values)
    errors = np.where(tied[lower] == tied[upper], offline.independent_errors(lower, upper), np.inf)
    errors[~sampled] = 0.0
    if errors.max() > GAP_ERROR:
        gap = errors.argmax()
        yield f"Rungs {lower[gap]} and {upper[gap]} barely overlap. Add rungs between them."


def check_agreement(online: Estimate | None, mbar: Estimate | None) -> Iterator[str]:
    if mbar is None:
        yield "The samples after the burn-in do not join the two end states. Run for longer."
    elif online is None:
        yield "The on-the-fly estimate has no error bar yet, so it cannot confirm the result. Run for longer."
    else:
        apart = abs(online.value - mbar.value)
        if apart > DISAGREEMENT_SIGMAS * math.hypot(online.error, mbar.error) + NEGLIGIBLE_ERROR:
            yield (
                f"The on-the-fly and offline estimates differ by {apart:.2f} kT, more than their errors "
                "allow, so the sampler has not settled. Run for longer (in TSS, with visit control on)."
            )


def check_slow_motion(influence: Floats, tests: int = 1) -> Iterator[str]:
    """Signs of motion slower than the run, which round trips do not reveal.

    So many `tests` of one run share the chance of a false alarm.
    """
    variance, freedom = variance_of_sum(influence[:, :, None])
    if variance[0] < NEGLIGIBLE_ERROR**2:
        return
    if chains_p_value(influence) < REPLICAS_P_VALUE / tests:
        yield (
            "The replicas give different free energies, as they do when each is trapped in its own "
            "conformation. Run for longer, and look for a slow motion such as a torsion."
        )
    elif trend_p_value(influence) < TREND_P_VALUE / tests:
        yield "The free energy is still drifting with time. Equilibrate or run for longer."
    elif freedom[0] < LEAST_FREEDOM:
        yield "Some motion is nearly as slow as the whole run, so the error is uncertain. Run for longer."
