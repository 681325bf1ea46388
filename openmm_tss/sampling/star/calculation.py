"""One leg's run on its star of rungs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from openmm_tss.alchemy.hybrid.energies import HybridEnergies
from openmm_tss.alchemy.hybrid.forces import context_parameters
from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.md.platforms import Backend
from openmm_tss.sampling.ladder.actor import ReplicaActor, ReplicaPlan
from openmm_tss.sampling.ladder.calculation import LadderCalculation, Standing
from openmm_tss.sampling.ladder.motions.verdict import WatchedAnalysis, reviewed
from openmm_tss.sampling.ladder.motions.watching import in_conformers, with_motions
from openmm_tss.sampling.ladder.sampler import Ladder, samples_in
from openmm_tss.sampling.star import site
from openmm_tss.sampling.star.settings import StarProtocol
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import Analysis, star_graph
from openmm_tss.tss.analysis import analyze_ends

_CHECK_TIME_PER_EDGE = 25.0  # ps.


def tips_of(stored: StoredCalculation) -> list[int]:
    return [state["rung"] for state in stored.record.facts["states"]]


def open_ladder(protocol: StarProtocol, stored: StoredCalculation) -> Ladder:
    """Replicas begin in the first state, which is the one that the input's coordinates belong to."""
    facts, tips = stored.record.facts, tips_of(stored)
    graph = star_graph(len(tips), tips[0] + 1, protocol.tss.window_size, facts["hub_depth"])
    return Ladder(with_own_replicas(protocol, stored), stored, graph, pressure_of(protocol, stored), tips[0])


def with_own_replicas(protocol: StarProtocol, stored: StoredCalculation) -> StarProtocol:
    """A network deals its replicas among its stars."""
    replicas = stored.record.facts.get("replicas", protocol.tss.replicas)
    return protocol.model_copy(update={"tss": protocol.tss.model_copy(update={"replicas": replicas})})


def pressure_of(protocol: StarProtocol, stored: StoredCalculation) -> float | None:
    return protocol.pressure.value if stored.record.facts["solvent"] == "water" else None


def analyze_leg(ladder: Ladder, stored: StoredCalculation, columns: Snapshot) -> list[WatchedAnalysis]:
    """From the first state to each of the others."""
    first, *others = tips_of(stored)
    hub = [tip - first for tip in (first, *others)]
    peers = stored.record.facts.get("stars", 1)
    analyses = analyze_ends(ladder.sampler, samples_in(columns), first, others, hub, peers)
    return reviewed(stored.record.facts, columns, analyses, ladder.sampler.graph.windows)


def pair_errors(analyses: Sequence[Analysis], tips: list[int]) -> Floats:
    """Of the difference between every two states, in kT. They share the hub, so they are not independent."""
    # A provisional value comes from another fit, which then covers the most states.
    profiles = [analysis.profiles[analysis.headline_name] for analysis in analyses]
    profile = max(profiles, key=lambda each: np.isfinite(each.values[tips]).sum())
    errors = np.zeros((len(tips), len(tips)))
    for first, second in zip(*np.triu_indices(len(tips), 1), strict=True):
        found = profile.difference(tips[first], tips[second])
        errors[first, second] = errors[second, first] = np.nan if found is None else found.error
    return errors


class StarCalculation(LadderCalculation):
    def __init__(self, protocol: StarProtocol, stored: StoredCalculation) -> None:
        self._tips, self._site = tips_of(stored), stored.record.facts.get("site")
        super().__init__(
            protocol, stored, open_ladder(protocol, stored), _CHECK_TIME_PER_EDGE * len(self._tips)
        )

    def _actors(
        self, system_xml: str, backend: Backend, start: Snapshot
    ) -> tuple[type[ReplicaActor], ReplicaPlan]:
        rungs = [context_parameters(rung, len(self._tips)) for rung in self._opened.record.facts["rungs"]]
        schedule, volume = self._schedule, start["box"].diagonal().prod()
        plan = ReplicaPlan(
            system_xml, rungs, schedule.dynamics, schedule.steps_per_move, backend, volume, HybridEnergies
        )
        facts, given = self._ladder.facts, start["positions"]
        if self._site:
            watcher = partial(site.watch_site, site.tether_of(self._site), given, facts["solvent"] == "water")
            plan = replace(plan, watchers=[watcher])
        return ReplicaActor, with_motions(plan, facts, given)

    def _first_snapshots(self, start: Snapshot) -> list[Snapshot]:
        return in_conformers(self._ladder.facts, super()._first_snapshots(start))

    def _assess(self, columns: Snapshot) -> Standing:
        """A leg's own values mean nothing, so only its error is shown."""
        analyses = analyze_leg(self._ladder, self._opened, columns)
        if not np.isfinite(worst := float(pair_errors(analyses, self._tips).max())):
            return Standing()
        text = f"largest error {worst * self._schedule.dynamics.thermal_energy / KJ_PER_KCAL:.2f} kcal/mol"
        return Standing(all(analysis.converged for analysis in analyses), worst, text)
