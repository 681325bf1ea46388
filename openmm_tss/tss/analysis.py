"""Both estimates of a run, the one to quote, and whether to trust it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.estimators import Estimate, MbarFit, Profile, windowed_mbar
from openmm_tss.estimators.results import Averages
from openmm_tss.tss import verdict
from openmm_tss.tss.burn_in import needed_cycles, start_strays
from openmm_tss.tss.graph import RungGraph
from openmm_tss.tss.sampler import Sampler
from openmm_tss.tss.samples import Samples

# It uses every evaluation, and measured as good or better on every model in docs/methods/tss.md.
HEADLINE = "mbar"


@dataclass(frozen=True, eq=False)
class Analysis:
    """Free energies are in kT. Everything describes the cycles kept after burn-in."""

    headline: Estimate | None
    """F[pair[1]] - F[pair[0]] by the estimator `headline_name`."""
    headline_name: str
    estimates: dict[str, Estimate | None]
    """The same difference by "tss" or "sams" (on the fly) and "mbar" (offline)."""
    profiles: dict[str, Profile]
    """Every rung relative to `pair[0]`, by each estimator."""
    averages: Averages
    round_trips: float
    """Between the two rungs of the pair, summed over replicas. One way counts a half."""
    visits: Ints
    """Samples produced at each rung."""
    target: Floats
    """The share of the samples that each rung should get."""
    burn_in_cycles: int
    converged: bool
    warnings: list[str]
    provisional: bool = False
    """Whether the headline includes the burn-in, for want of any other."""


def analyze(coordinator: Sampler, samples: Samples, pair: tuple[int, int] = (0, -1)) -> Analysis:
    """Analyse a run from its coordinator and the samples of every cycle, or every n-th, in any order."""
    return analyze_ends(coordinator, samples, pair[0], pair[1:])[0]


def analyze_ends(
    coordinator: Sampler,
    samples: Samples,
    start: int,
    ends: Sequence[int],
    hub: Sequence[int] = (),
    peers: int = 1,
) -> list[Analysis]:
    """An analysis from `start` to each of `ends`, all from one fit.

    On a star, `hub` lists the rungs at its centre. A difference is then two edges, and its round trips
    are those of the one that was crossed less often. So many `peers`, judged together, share the chance of a
    false alarm.
    """
    graph = coordinator.graph
    start, ends = graph.rung_index(start), [graph.rung_index(end) for end in ends]
    if start in ends:
        raise ValueError(f"The pair {(start, start)} names one rung twice.")
    burn_in, kept, offline = _after_burn_in(coordinator, samples, start, ends)
    whole = cache(lambda: _fit(graph, _kept_samples(coordinator, samples, 0), start).profile)
    online, averages = coordinator.profile(start), coordinator.averages()
    visits = np.bincount(kept.rung, minlength=graph.n_rungs)
    coverage = [
        *verdict.check_visits(visits, coordinator.target),
        *verdict.check_overlap(graph, visits, offline),
    ]

    def analysis_to(end: int) -> Analysis:
        profiles = {coordinator.name: online, "mbar": offline.profile}
        estimates = {name: profile.difference(start, end) for name, profile in profiles.items()}
        crossings = [(list(hub), tip) for tip in (start, end)] if hub else [([start], end)]
        round_trips, near, far = min((verdict.count_round_trips(kept, *each), *each) for each in crossings)
        warnings = [
            *coordinator.warnings(),
            *verdict.check_round_trips(round_trips, len(coordinator.rungs), near[0], far),
            *coverage,
            *verdict.check_agreement(estimates[coordinator.name], estimates["mbar"]),
        ]
        # A run that is simply too short would trip these tests too, and be given the wrong advice.
        if not warnings:
            warnings += verdict.check_slow_motion(offline.influence(start, end), len(ends) * peers)
        # Too short to do without its start. The verdict above stands, so this is only a first look.
        first = whole().difference(start, end) if estimates["mbar"] is None and burn_in else None
        if first is not None:
            profiles["mbar"], estimates["mbar"] = whole(), first
            warnings.append("The value is provisional: it includes the burn-in.")
        return Analysis(
            headline=estimates[HEADLINE],
            headline_name=HEADLINE,
            estimates=estimates,
            profiles=profiles,
            averages=averages,
            round_trips=round_trips,
            visits=visits,
            target=coordinator.target.copy(),
            burn_in_cycles=burn_in,
            converged=not warnings,
            warnings=warnings,
            provisional=first is not None,
        )

    return [analysis_to(end) for end in ends]


def _after_burn_in(
    coordinator: Sampler, samples: Samples, start: int, ends: Sequence[int]
) -> tuple[int, Samples, MbarFit]:
    """The cycles left out, the samples that remain and their fit. A measured burn-in is never the longer."""

    def after(cycles: int) -> tuple[int, Samples, MbarFit]:
        kept = _kept_samples(coordinator, samples, cycles)
        return cycles, kept, _fit(coordinator.graph, kept, start)

    most, _, fit = fixed = after(coordinator.burn_in_cycles)
    if not (coordinator.measures_burn_in and np.isfinite(fit.profile.values[list(ends)]).all()):
        return fixed
    influences = [fit.influence(start, end) for end in ends]
    needed = needed_cycles(samples, coordinator.graph.n_rungs, influences, coordinator.cycle - most)
    if needed >= most:
        return fixed
    least, _, fit = measured = after(int(needed))
    regained = (most - least) / (coordinator.cycle - least)
    return fixed if any(start_strays(fit.influence(start, end), regained) for end in ends) else measured


def _fit(graph: RungGraph, samples: Samples, reference: int) -> MbarFit:
    return windowed_mbar(
        graph.windows, samples.window, samples.rung, samples.reduced_potentials, samples.replica, reference
    )


def _kept_samples(coordinator: Sampler, samples: Samples, burn_in: int) -> Samples:
    """The rows after burn-in, replica by replica in order of time."""
    cycles, moves = coordinator.cycle, coordinator.moves_per_update
    rows = np.flatnonzero((samples.cycle >= burn_in) & (samples.cycle < cycles))
    stride = int(np.gcd.reduce(samples.cycle)) or 1
    first, last = -(-burn_in // stride), -(-cycles // stride)
    places = (samples.replica[rows] * (last - first) + samples.cycle[rows] // stride - first) * moves
    places += samples.move[rows]
    order = np.argsort(places, kind="stable")
    # A repeated row would shrink the error bar, and a missing one would break the time series.
    if not np.array_equal(places[order], np.arange(len(coordinator.rungs) * (last - first) * moves)):
        raise ValueError(f"The samples do not hold each move of cycles {burn_in} to {cycles - 1} once.")
    return samples.select(rows[order])
