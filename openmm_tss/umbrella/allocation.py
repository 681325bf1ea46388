"""How long the next round of sampling is, and which windows get it."""

import numpy as np

from openmm_tss.arrays import Floats, Ints

# Importances are noisy, and lowest where a rare excursion is yet to be seen. This share is spread evenly.
_EVEN_SHARE = 0.2
_LEAST_GROWTH, _MOST_GROWTH, _OVERSHOOT = 1.2, 1.7, 1.1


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
    return np.diff(np.rint(np.cumsum(wanted)).astype(np.int64), prepend=0)
