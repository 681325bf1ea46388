"""Visit control: the sampling density π that pushes replicas toward neglected rungs (eqs. 59-67).

Slots without an estimate (F = +inf) take no part, and get no weight.
"""

import math

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.compiling import compiled
from openmm_tss.tss.stitching import solve_laplacian, stationary_weights
from openmm_tss.tss.tally import TILT_SUM

_MOST_STEPS = 30
_TOLERANCE = 1e-4


@compiled
def slot_occupancies(
    tally: Floats, free_energies: Floats, target: Floats, windows: Ints, partners: Ints
) -> Floats:
    """p_j g_jk: the share of time that the tilts say each slot gets (eqs. 60 and 62), unnormalised.

    Each window is credited with one extra visit, spread as γ. A rung never visited, whose F° is infinite
    in the paper, thus has the tilt 1 / (N + 1), and takes its window's weight as N grows.
    """
    n_windows = windows[-1] + 1
    shares = np.zeros(len(windows))
    totals = np.zeros(n_windows)
    for slot in range(len(windows)):
        if free_energies[slot] < np.inf:
            shares[slot] = target[slot] * (tally[slot, TILT_SUM] + 1.0)
            totals[windows[slot]] += shares[slot]
    rates = np.zeros((n_windows, n_windows))
    for slot in range(len(windows)):
        if shares[slot] > 0.0:
            shares[slot] /= totals[windows[slot]]
            if shares[partners[slot]] > 0.0:
                rates[windows[slot], windows[partners[slot]]] += shares[slot]
    weights = stationary_weights(rates)
    for slot in range(len(windows)):
        shares[slot] *= weights[windows[slot]]
    return shares


@compiled
def control_gaps(
    free_energies: Floats,
    offsets: Floats,
    occupancies: Floats,
    target: Floats,
    windows: Ints,
    partners: Ints,
    strength: float,
) -> Floats:
    """(F°_k - F_jk) / (η + 1) for each slot, up to a constant per window.

    Minimises eq. 67 over the window offsets by Newton's method, starting from `offsets`. Unlike a
    fixed-point iteration it needs a few steps however many windows there are, and no state between cycles.
    """
    n_windows, n_slots = len(offsets), len(windows)
    window_weights = np.zeros(n_windows)
    for slot in range(n_slots):
        window_weights[windows[slot]] += occupancies[slot]
    # The log of the slot's term in the sum of eq. 64.
    terms = np.zeros(n_slots)
    for slot in range(n_slots):
        if occupancies[slot] > 0.0:
            scaled = (free_energies[slot] - offsets[windows[slot]]) / (strength + 1.0)
            terms[slot] = math.log(window_weights[windows[slot]] * target[slot]) + scaled

    for _ in range(_MOST_STEPS):
        links = np.zeros((n_windows, n_windows))
        excess = np.zeros(n_windows)
        for slot in range(n_slots):
            other = partners[slot]
            if other > slot and occupancies[slot] > 0.0 and occupancies[other] > 0.0:
                both = occupancies[slot] + occupancies[other]
                odds = math.exp(min(max(terms[other] - terms[slot], -30.0), 30.0))
                share = 1.0 / (1.0 + odds)
                links[windows[slot], windows[other]] += both * share * share * odds
                links[windows[other], windows[slot]] += both * share * share * odds
                excess[windows[slot]] += both * share - occupancies[slot]
                excess[windows[other]] -= both * share - occupancies[slot]
        step = solve_laplacian(links, excess)
        reach = 0.0
        for slot in range(n_slots):
            if occupancies[slot] > 0.0 and occupancies[partners[slot]] > 0.0:
                reach = max(reach, abs(step[windows[slot]] - step[windows[partners[slot]]]))
        if reach < _TOLERANCE:
            break
        # The curvature changes by at most exp(reach) along the step, so this much of it always descends.
        damping = math.log1p(reach) / reach
        for slot in range(n_slots):
            terms[slot] -= damping * step[windows[slot]]

    gaps = np.zeros(n_slots)
    for slot in range(n_slots):
        if occupancies[slot] > 0.0:
            other = partners[slot]
            both, log_sum = occupancies[slot], 0.0
            if other != slot and occupancies[other] > 0.0:
                both += occupancies[other]
                lead = terms[other] - terms[slot]
                log_sum = max(lead, 0.0) + math.log1p(math.exp(-abs(lead)))
            gaps[slot] = log_sum + math.log(window_weights[windows[slot]] * target[slot] / both)
    return gaps


@compiled
def move_log_weights(
    free_energies: Floats, gaps: Floats, target: Floats, window_starts: Ints, strength: float, floor: float
) -> Floats:
    """log π_jk + F_jk, with π from eqs. 61 and 63."""
    weights = np.zeros(len(target))
    for window in range(len(window_starts) - 1):
        slots = range(window_starts[window], window_starts[window + 1])
        top = -np.inf
        for slot in slots:
            if free_energies[slot] < np.inf:
                top = max(top, gaps[slot])
        total = 0.0
        for slot in slots:
            if free_energies[slot] < np.inf:
                weights[slot] = target[slot] * math.exp(strength * (gaps[slot] - top))
                total += weights[slot]
        for slot in slots:
            if free_energies[slot] < np.inf:
                density = (1.0 - floor) * weights[slot] / total + floor * target[slot]
                weights[slot] = math.log(density) + free_energies[slot]
            else:
                weights[slot] = -np.inf
    return weights
