"""Linear algebra on the graph of windows, which joins their separate estimates into one.

Windows are eliminated one at a time without subtraction (the method of Grassmann, Taksar and Heyman),
so weights of very different sizes do no harm. Early in a run the visited windows may fall into several
groups; each group is then solved by itself.
"""

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.compiling import compiled


@compiled
def _eliminate(links: Floats) -> Floats:
    """Fold each window into those before it, in place. Returns each one's total link to those."""
    totals = np.zeros(len(links))
    for last in range(len(links) - 1, 0, -1):
        for j in range(last):
            totals[last] += links[last, j]
        for i in range(last):
            if links[i, last] > 0.0 and totals[last] > 0.0:
                share = links[i, last] / totals[last]
                for j in range(last):
                    links[i, j] += share * links[last, j]
    return totals


@compiled
def stationary_weights(rates: Floats) -> Floats:
    """The unnormalised stationary vector for `rates[i, j]` from i to j. Overwrites `rates`."""
    totals = _eliminate(rates)
    weights = np.zeros(len(rates))
    for j in range(len(rates)):
        for i in range(j):
            weights[j] += weights[i] * rates[i, j]
        weights[j] = weights[j] / totals[j] if totals[j] > 0.0 else 1.0
    return weights


@compiled
def solve_laplacian(links: Floats, sources: Floats) -> Floats:
    """Solve Σ_j links[i, j] (x_i - x_j) = sources[i], with x = 0 at the first window of each group.

    Overwrites both arguments.
    """
    totals = _eliminate(links)
    for last in range(len(links) - 1, 0, -1):
        if totals[last] > 0.0:
            for i in range(last):
                sources[i] += links[i, last] / totals[last] * sources[last]
    solution = np.zeros(len(links))
    for i in range(len(links)):
        if totals[i] > 0.0:
            for j in range(i):
                sources[i] += links[i, j] * solution[j]
            solution[i] = sources[i] / totals[i]
    return solution


@compiled
def window_offsets(
    free_energies: Floats, density: Floats, slot_rungs: Ints, slot_windows: Ints, slot_partners: Ints
) -> Floats:
    """f_j of eq. 72, up to a constant.

    When every γ_jk is a conditional of one density γ_k, eq. 69 gives p_j γ_jk = γ_k / 2. Then eq. 72 is
    the least-squares fit, weighted by γ_k, that makes the two windows of each rung agree.
    """
    n_windows = slot_windows[-1] + 1
    links = np.zeros((n_windows, n_windows))
    sources = np.zeros(n_windows)
    for slot in range(len(slot_rungs)):
        partner = slot_partners[slot]
        if free_energies[slot] < np.inf and free_energies[partner] < np.inf:
            weight = density[slot_rungs[slot]]
            links[slot_windows[slot], slot_windows[partner]] += weight
            sources[slot_windows[slot]] += weight * (free_energies[slot] - free_energies[partner])
    return solve_laplacian(links, sources)
