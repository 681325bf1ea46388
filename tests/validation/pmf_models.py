"""The whole umbrella survey on landscapes with exact answers: do its error bars cover the truth?"""

import argparse
import sys

import numpy as np
from scipy.special import logsumexp

from openmm_tss.compiling import compiled
from openmm_tss.regions import Region
from openmm_tss.umbrella.grid import Axis
from openmm_tss.umbrella.survey import ORIGIN, Plan, Survey


@compiled
def energy(x, y, barrier, hidden):
    """A double well in x. With `hidden`, y has two valleys that x tilts, and a ridge between."""
    return barrier * (x * x - 1) ** 2 + x + hidden * ((y * y - 1) ** 2 - 1.5 * x * y) + (hidden == 0) * y * y


@compiled
def metropolis(point, centers, spring, barrier, hidden, rng):
    """Short steps, so that the samples are correlated over ten or so."""
    x, y = point
    trace = np.empty((len(centers), 1))
    for sample, center in enumerate(centers):
        for _ in range(2):
            new_x, new_y = x + 0.03 * rng.standard_normal(), y + 0.1 * rng.standard_normal()
            rise = energy(new_x, new_y, barrier, hidden) - energy(x, y, barrier, hidden)
            rise += spring * ((new_x - center) ** 2 - (x - center) ** 2) / 2
            if rise < rng.standard_exponential():
                x, y = new_x, new_y
        trace[sample] = x
    return (x, y), trace


def plan_for(total, low=-1.3, high=1.3, windows=16, **changes):
    settings = {"scouted": [], "settle": 100, "pull": 40, "first_round": 200, "longest": 5000, **changes}
    return Plan([Axis(low, high, windows, 26)], np.array([-1.0]), total=total, **settings)


def carry_out(survey, states, seed, barrier, hidden=0.0, pieces=100):
    orders = survey.orders(pieces)
    traces = []
    for order in orders:
        point, age = states[order.source]
        rng = np.random.default_rng([seed, order.target + 100, age])
        point, trace = metropolis(point, order.centers()[:, 0], order.springs[0], barrier, hidden, rng)
        states[order.target] = point, age + order.samples
        traces.append(trace)
    survey.update(orders, traces)


def first_states():
    return {ORIGIN: ((-1.0, -1.0), 0)}


def run(plan, seed, barrier, hidden=0.0):
    survey, states = Survey(plan), first_states()
    while not survey.is_finished():
        carry_out(survey, states, seed, barrier, hidden)
    return survey


def exact(edges, barrier, hidden=0.0):
    """-ln of each bin's share, by the midpoint rule."""
    x = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(200) + 0.5) / 200
    y = np.linspace(-4, 4, 201)
    logs = logsumexp(-energy.py_func(x[..., None], y, barrier, hidden), axis=(1, 2))
    return logsumexp(logs) - logs


def scores(survey, barrier, hidden=0.0):
    marginal = survey.assess().answer.marginal
    found = marginal.free_energy + logsumexp(-np.nan_to_num(marginal.free_energy, nan=np.inf))
    return (found - exact(survey.axes[0].edges, barrier, hidden)) / marginal.error


WELLS = (Region(-1.3, 0.0), Region(0.0, 1.3))
CASES = {
    "barrier of 8 kT, fixed time": (8.0, 0.0, plan_for(60_000)),
    "barrier of 8 kT, stopped at 0.25 kT": (8.0, 0.0, plan_for(10**7, target=0.25)),
    "barrier of 50 kT, which needs stiffer and more windows": (50.0, 0.0, plan_for(120_000)),
    "a hidden ridge of 5 kT": (8.0, 5.0, plan_for(200_000)),
    "aimed at the difference between the wells": (8.0, 0.0, plan_for(60_000, regions=WELLS)),
}


def study(name, repeats):
    barrier, hidden, plan = CASES[name]
    found, converged = [], []
    for seed in range(repeats):
        survey = run(plan, seed, barrier, hidden)
        converged.append(not survey.assess().doubts)
        if difference := survey.assess().answer.difference:
            left, right = exact(np.array([-1.3, 0.0, 1.3]), barrier)
            found.append([(difference.value - (right - left)) / difference.error])
        else:
            found.append(scores(survey, barrier, hidden))
    found = np.array(found)[converged]
    coverage = np.mean(np.abs(found[np.isfinite(found)]) < 2)
    print(
        f"{name}: {np.mean(converged):.0%} of runs converged, and there ± 2 errors cover {coverage:.1%}",
        flush=True,
    )
    return 0.9 <= coverage <= 0.99


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="The number of cases to skip.")
    options = parser.parse_args()
    sys.exit(0 if all([study(name, options.repeats) for name in list(CASES)[options.first :]]) else 1)  # noqa: C419
