"""The next round of sampling: how long it is, which windows get it, and which are stiffened or added."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.emus import HarmonicBias
from openmm_tss.umbrella.assessment import STRADDLING, Assessment

# Neighbours on flat ground have an overlap of 0.16. This is that of Gaussians four widths apart.
POOR_OVERLAP = 0.025
_STIFFENING = 4.0
_ON_THE_PATH = 2.0  # Times the mean importance.

# Importances are noisy, and lowest where a rare excursion is yet to be seen. This share is spread evenly.
_EVEN_SHARE = 0.2
_LEAST_GROWTH, _MOST_GROWTH, _OVERSHOOT = 1.2, 1.7, 1.1


class Refinement(NamedTuple):
    bias: HarmonicBias
    """New windows come last."""
    links: Ints
    stiffened: Bools
    """For each old window."""
    between: Ints
    """For each new window, the two that it lies between."""


def overlap(bias: HarmonicBias, pair: Sequence[int], first: Floats, second: Floats) -> float:
    """The share of samples that the best threshold on the difference in bias assigns wrongly."""
    own, other = (
        np.sort(bias.energies(pair[1], each) - bias.energies(pair[0], each)) for each in (first, second)
    )
    below = np.arange(len(own)) / len(own)
    above = 1 - np.searchsorted(other, own) / len(other)
    return float(np.maximum(below, above).min())


def refine(assessment: Assessment, links: Ints, stiffest: Floats, most: int) -> Refinement:
    """Stiffen windows that straddle a barrier, and add up to `most` where neighbours overlap poorly.

    Overlap is judged for each direction of pulling, since chains stuck on both sides of a gap do not span it.
    """
    bias, chains, answer = assessment.bias, assessment.chains, assessment.answer
    offsets = [
        bias.nearest_image(np.concatenate(both) - center)
        for both, center in zip(chains, bias.centers, strict=True)
    ]
    spreads = np.array([each.var(axis=0) for each in offsets])
    if answer:  # Both chains may have stayed on one side so far.
        spreads = np.fmax(spreads, answer.for_all_windows(answer.spreads[1]))
    straddling = spreads * bias.springs > STRADDLING
    stiffer = np.maximum(np.minimum(_STIFFENING * bias.springs, stiffest), bias.springs)
    centers, springs = list(bias.centers), list(np.where(straddling, stiffer, bias.springs))
    stiffened = np.count_nonzero(np.array(springs) > bias.springs, axis=1) > 0
    means = bias.centers + np.array([each.mean(axis=0) for each in offsets]) * ~stiffened[:, None]

    overlaps = np.array(
        [
            min(overlap(bias, pair, *both) for both in zip(chains[pair[0]], chains[pair[1]], strict=True))
            for pair in links
        ]
    )
    if answer and answer.difference and len(bias.periods) > 1:
        # A difference on a surface goes round the peaks, so gaps far from its paths can stay.
        importances = answer.for_all_windows(answer.importances, missing=0.0)
        overlaps[importances[links].max(axis=1) < _ON_THE_PATH] = np.inf
    bridged: list[int] = []
    for link in np.argsort(overlaps, kind="stable")[: np.count_nonzero(overlaps < POOR_OVERLAP)]:
        start, end = means[links[link]]
        center, spring = start + bias.nearest_image(end - start) / 2, stiffer[links[link]].min(axis=0)
        # Within one width of a window as stiff, a new one would add nothing.
        near = bias.nearest_image(np.array(centers) - center) ** 2 @ spring < 1
        if len(bridged) < most and not (near & (np.array(springs) >= spring).all(axis=1)).any():
            centers.append(center)
            springs.append(spring)
            bridged.append(link)
    new_links = np.column_stack(
        [links[bridged].ravel(), np.repeat(bias.n_windows + np.arange(len(bridged)), 2)]
    )
    return Refinement(
        HarmonicBias(np.array(centers), np.array(springs), bias.periods),
        np.concatenate([np.delete(links, bridged, axis=0), new_links]),
        stiffened,
        links[bridged],
    )


def next_total(spent: int, cap: int, error: float | None, target: float | None) -> int:
    """Samples in all by the end of the next round."""
    growth = _MOST_GROWTH
    if error and target and error > target:
        growth = min(max(_OVERSHOOT * (error / target) ** 2, _LEAST_GROWTH), _MOST_GROWTH)
    return cap if spent * growth * _LEAST_GROWTH >= cap else int(spent * growth)


def allocate(importances: Floats, spent: Ints, budget: int) -> Ints:
    """More samples for each window, `budget` in all, that bring the totals nearest to proportion."""
    shares = (1 - _EVEN_SHARE) * importances / importances.sum() + _EVEN_SHARE / len(spent)
    # Fill to a common level: the windows furthest behind first.
    order = np.argsort(spent / shares)
    level = ((np.cumsum(spent[order]) + budget) / np.cumsum(shares[order])).min()
    wanted = np.maximum(level * shares - spent, 0)
    return np.diff(np.rint(np.cumsum(wanted)), prepend=0).astype(np.int64)
