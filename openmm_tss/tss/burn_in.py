"""How much of a run's start the offline estimate must leave out, judged from the run itself.

The length comes from the sampler's first passage and from the correlation of the later samples, and not from
the values of the early ones. To choose the start with the smallest error would make that error too small.
"""

from collections.abc import Sequence

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.estimators.correlation import mean_lag, variance_of_sum
from openmm_tss.tss.samples import Samples

_FIRST_PASSAGES, _MEMORIES = 5, 15
# In standard errors. It is for a start that was grossly off, and seldom acts by chance.
_STRAY = 3.0


def needed_cycles(samples: Samples, n_rungs: int, influences: Sequence[Floats], kept_cycles: int) -> float:
    """`influences` are of the differences that matter, by replica and time, over the last `kept_cycles`."""
    first_visits = np.full(n_rungs, np.inf)
    np.minimum.at(first_visits, samples.rung, samples.cycle)
    memory = mean_lag(np.stack(influences, axis=-1)).max() * kept_cycles / influences[0].shape[1]
    return float(_FIRST_PASSAGES * (first_visits.max() + 1) + _MEMORIES * memory)


def start_strays(influence: Floats, share: float) -> bool:
    """Whether that first share of the series gives another value than the rest."""
    length = influence.shape[1]
    if (early := max(round(share * length), 1)) >= length:
        return True
    late, ratio = influence[:, early:], early / (length - early)
    variance, _ = variance_of_sum(late[:, :, None])
    excess = influence[:, :early].sum() - ratio * late.sum()
    return bool(excess**2 > _STRAY**2 * variance[0] * ratio * (1 + ratio))
