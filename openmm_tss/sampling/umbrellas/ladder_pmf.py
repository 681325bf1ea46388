"""A PMF from replicas that moved between umbrellas, with errors from each replica's own time series.

EMUS's errors would not hold: they take the windows to be independent, and here one trajectory feeds them all.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp

from openmm_tss.arrays import Bools, Floats, Ints, Snapshot
from openmm_tss.estimators import MbarFit, windowed_mbar
from openmm_tss.estimators.correlation import variance_of_sum, widening
from openmm_tss.sampling.ladder.sampler import samples_in
from openmm_tss.tss import Analysis, Sampler, analyze, verdict
from openmm_tss.umbrella.answer import HIGHEST_WANTED
from openmm_tss.umbrella.grid import Axis

# In kT. The sampler is told that a bias is infinite when it is this far above the replica's own. A first
# estimate from so far away would send the replica there, and the jolt could flip a peptide bond.
OUT_OF_REACH = 25.0
_ENTRIES_AT_ONCE = 2_000_000
# The share of one centre's samples that may be strained almost as far as the sampler can see.
_STRAINED, _TOLERATED_SHARE = 0.8 * OUT_OF_REACH, 0.02


def offsets(axis: Axis, values: Floats | float, centers: Floats | float) -> Floats:
    """Values less centres, by the shorter way round."""
    gaps = np.subtract(values, centers)
    return gaps - axis.period * np.rint(gaps / axis.period) if axis.period else gaps


def biases(axis: Axis, values: Floats | float, centers: Floats) -> Floats:
    """In kT."""
    return axis.window_spring / 2 * offsets(axis, values, centers) ** 2


def farthest_pair(axis: Axis) -> tuple[int, int]:
    """The rungs between which round trips are counted."""
    return 0, axis.windows // 2 if _is_ring(axis) else axis.windows - 1


def _is_ring(axis: Axis) -> bool:
    return axis.is_ring and axis.windows > 2


@dataclass(frozen=True, eq=False)
class Curve:
    """By bin, in kT. NaN where there are no samples."""

    free_energy: Floats
    """With its minimum at 0."""
    error: Floats
    """Of -ln of the bin's share of the probability."""
    counts: Ints
    influence: Floats
    """Replicas × stretches of time × bins: how far each stretch moved that quantity, to first order."""

    @property
    def wanted_bins(self) -> Bools:
        return self.free_energy <= HIGHEST_WANTED

    @property
    def typical_error(self) -> float:
        return float(np.sqrt(np.mean(self.error[self.wanted_bins] ** 2)))


def reweighted_curve(axis: Axis, fit: MbarFit, rung: Ints, values: Floats) -> Curve | None:
    """The samples are those of `fit`, replica by replica in order of time. None if they make no curve.

    A sample's weight is 1 / Σ_k N_k exp(f_k - u_k(x)), as in MBAR.
    """
    tied = np.flatnonzero(np.isfinite(fit.profile.values))
    if len(tied) < 2:
        return None
    moved = np.stack([fit.influence(fit.profile.reference, each) for each in tied.tolist()], axis=-1)
    replicas, stretches, _ = moved.shape
    stretch = np.arange(len(rung)) * (replicas * stretches) // len(rung)
    used = np.isin(rung, tied)
    state, values, stretch = np.searchsorted(tied, rung[used]), values[used], stretch[used]
    visits = _table(stretch, state, np.ones(len(state)), (replicas * stretches, len(tied)))
    log_scales = np.log(visits.sum(axis=0)) + fit.profile.values[tied]

    wrapped = axis.low + (values - axis.low) % axis.period if axis.period else values
    bins = np.floor((wrapped - axis.low) / (axis.high - axis.low) * axis.bins).astype(np.int64)
    inside = (bins >= 0) & (bins < axis.bins)
    if not inside.any():
        return None
    bins, values, stretch = bins[inside], values[inside], stretch[inside]

    def mixture() -> Iterator[tuple[slice, Floats]]:
        size = _ENTRIES_AT_ONCE // len(tied)
        for rows in (slice(first, first + size) for first in range(0, len(values), size)):
            yield rows, log_scales - biases(axis, values[rows, None], axis.centers[tied])

    log_weights = -np.concatenate([logsumexp(terms, axis=1) for _, terms in mixture()])
    log_masses = np.full(axis.bins, -np.inf)
    np.logaddexp.at(log_masses, bins, log_weights)
    shares = np.exp(log_weights - log_masses[bins])
    by_bin = csr_array((shares, (np.arange(len(bins)), bins)), shape=(len(bins), axis.bins))
    # Rungs × bins: how much of each bin's mass is owed to each rung.
    owed = sum(np.exp(terms + log_weights[rows, None]).T @ by_bin[rows] for rows, terms in mixture())

    # A stretch adds its own weights, less what its visits were due to add, and shifts every f_k.
    expected = (visits / visits.sum(axis=0) + moved.reshape(visits.shape)) @ owed
    changes = expected - _table(stretch, bins, shares, expected.shape)
    changes -= changes @ np.exp(log_masses - logsumexp(log_masses))[:, None]
    influence = changes.reshape(replicas, stretches, axis.bins)
    variance, freedom = variance_of_sum(influence)
    counts = np.bincount(bins, minlength=axis.bins)
    return Curve(
        np.where(counts > 0, log_masses.max() - log_masses, np.nan),
        np.where(counts > 0, np.sqrt(variance) * widening(freedom), np.nan),
        counts,
        influence,
    )


def _table(rows: Ints, columns: Ints, terms: Floats, shape: tuple[int, ...]) -> Floats:
    return (
        np.bincount(rows * shape[1] + columns, terms, shape[0] * shape[1]).reshape(shape).astype(np.float64)
    )


class Assessment(NamedTuple):
    analysis: Analysis
    curve: Curve | None
    doubts: list[str]


def assess(sampler: Sampler, axis: Axis, columns: Snapshot) -> Assessment:
    samples = samples_in(columns)
    analysis = analyze(sampler, samples, farthest_pair(axis))
    doubts = list(analysis.warnings)
    order = np.lexsort((samples.move, samples.cycle, samples.replica))
    if not len(order := order[samples.cycle[order] >= analysis.burn_in_cycles]):
        return Assessment(analysis, None, doubts)
    kept, values, busiest = samples.select(order), columns["value"][order], int(analysis.visits.argmax())
    fit = windowed_mbar(
        sampler.graph.windows, kept.window, kept.rung, kept.reduced_potentials, kept.replica, busiest
    )
    curve = reweighted_curve(axis, fit, kept.rung, values)

    strained = np.bincount(kept.rung, biases(axis, values, axis.centers[kept.rung]) > _STRAINED, axis.windows)
    if (weak := strained > np.maximum(_TOLERATED_SHARE * analysis.visits, 2)).any():
        doubts.append(
            f"The spring cannot hold the variable near {axis.centers[weak.argmax()]:.4g}. "
            "Use more windows, a stiffer spring or a narrower range."
        )
    if curve is None:
        doubts.append("The samples make no PMF yet.")
    elif not doubts:
        # The two ends can agree while the path between them has not settled.
        least_sure = np.where(curve.wanted_bins, curve.error, -1).argmax()
        doubts += verdict.check_slow_motion(curve.influence[:, :, least_sure])
    return Assessment(analysis, curve, doubts)
