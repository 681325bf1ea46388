"""The free energies of the centres, the PMF, and the reasons to doubt them."""

from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Snapshot
from openmm_tss.estimators import windowed_mbar
from openmm_tss.jobs.ladder.sampling import samples_in
from openmm_tss.jobs.umbrella_ladder.curve import Curve, reweighted_curve
from openmm_tss.jobs.umbrella_ladder.sampling import OUT_OF_REACH, biases, farthest_pair
from openmm_tss.tss import Analysis, Sampler, analyze, verdict
from openmm_tss.umbrella.grid import Axis

# The share of one centre's samples that may be strained almost as far as the sampler can see.
_STRAINED, _TOLERATED_SHARE = 0.8 * OUT_OF_REACH, 0.02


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
