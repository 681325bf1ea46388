"""The correction for equivalent poses that the unrestrained ligand did not visit.

The n poses divide the bound state into n cells of equal weight, each holding the configurations that are
nearest to one pose. So the bound state weighs n times the restraint's own cell, whichever cells the run saw.
If that cell got a share p of the unrestrained samples, the correction is −ln(n·p): −ln n for a ligand that
never left it, and zero for one that visited all cells alike.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Ints, Snapshot
from openmm_tss.estimators import Estimate, Profile, windowed_mbar


class Symmetry(NamedTuple):
    """In kT."""

    correction: Estimate
    total_error: float
    """Of the corrected free energy between the ends. The noise in p cancels that of the first rung."""


def own_cell_profile(windows: Sequence[Ints], columns: Snapshot, first_cycle: int) -> Profile:
    """Relative to the last rung. The first is cut to the restraint's own cell; its rest is a new state."""
    rows = np.lexsort((columns["move"], columns["cycle"], columns["replica"]))
    rows = rows[columns["cycle"][rows] >= first_cycle]
    window, rung, own = (columns[name][rows] for name in ("window", "rung", "in_own_pose"))
    last = max(int(rungs.max()) for rungs in windows)
    potentials = np.pad(columns["reduced_potentials"][rows], ((0, 0), (0, 1)), constant_values=np.inf)
    split = []
    for number, rungs in enumerate(windows):
        split.append(np.append(rungs, last + 1) if 0 in rungs else rungs)
        if 0 in rungs:
            elsewhere, first = (window == number) & ~own, rungs.tolist().index(0)
            potentials[elsewhere, len(rungs)] = potentials[elsewhere, first]
            potentials[elsewhere, first] = np.inf
    state = np.where((rung == 0) & ~own, last + 1, rung)
    return windowed_mbar(split, window, state, potentials, columns["replica"][rows], last).profile


def symmetry_correction(
    windows: Sequence[Ints], columns: Snapshot, first_cycle: int, poses: int, uncorrected: Estimate
) -> Symmetry | None:
    """`uncorrected` is F(first rung) − F(last rung), from the samples since the same cycle."""
    profile = own_cell_profile(windows, columns, first_cycle)
    last = profile.reference
    if (to_own_cell := profile.difference(last, 0)) is None:
        return None
    value = to_own_cell.value - uncorrected.value - math.log(poses)
    # ln p = −ln(1 + rest/own), and so its error is (1 − p) times that of ln(rest/own).
    share, between = math.exp(uncorrected.value - to_own_cell.value), profile.difference(0, last + 1)
    return Symmetry(Estimate(value, max(1 - share, 0) * between.error if between else 0.0), to_own_cell.error)
