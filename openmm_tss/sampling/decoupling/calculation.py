"""One molecule's run, from coupled to decoupled."""

from dataclasses import replace
from functools import partial

import numpy as np

from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.md.platforms import Backend
from openmm_tss.sampling.decoupling import torsions
from openmm_tss.sampling.decoupling.all_rungs import PathRecord
from openmm_tss.sampling.decoupling.settings import DecouplingProtocol
from openmm_tss.sampling.ladder.actor import ReplicaActor, ReplicaPlan
from openmm_tss.sampling.ladder.calculation import LadderCalculation, Standing
from openmm_tss.sampling.ladder.sampler import Ladder, samples_in
from openmm_tss.sampling.ladder.sightings import WatchingActor, sightings_of
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import Analysis, Order, Report, analyze, line_graph
from openmm_tss.workers.pool import Pool

# The first rung is the molecule in water and the last is the molecule in vacuum.
GAS_TO_WATER = (-1, 0)
_CHECK_TIME = 40.0  # ps.


def open_ladder(protocol: DecouplingProtocol, stored: StoredCalculation) -> Ladder:
    graph = line_graph(len(stored.record.facts["rungs"]), protocol.tss.window_size)
    in_vacuum = stored.record.facts.get("solvent") == "vacuum"
    return Ladder(protocol, stored, graph, None if in_vacuum else protocol.pressure.value)


def analyze_samples(ladder: Ladder, columns: Snapshot) -> Analysis:
    analysis = analyze(ladder.sampler, samples_in(columns), GAS_TO_WATER)
    doubts = list(torsions.doubts(torsions.census(ladder.facts, columns, analysis.burn_in_cycles)))
    return replace(analysis, converged=False, warnings=[*analysis.warnings, *doubts]) if doubts else analysis


class DecouplingCalculation(LadderCalculation):
    def __init__(self, protocol: DecouplingProtocol, stored: StoredCalculation) -> None:
        super().__init__(protocol, stored, open_ladder(protocol, stored), _CHECK_TIME)
        self._record = PathRecord(stored)
        self._dihedrals = [each["atoms"] for each in stored.record.facts.get("torsions", ())]
        self._angles: list[Floats] = []

    def checkpoint(self, pool: Pool) -> tuple[Snapshot, Snapshot | None]:
        state, columns = super().checkpoint(pool)
        self._angles = []
        return state | self._record.save(), columns

    def seconds(self, pool: Pool) -> dict[str, float]:
        per_replica = pool.call("energy_seconds", [()] * self._schedule.replicas)
        return {"window_energies": sum(per_replica) / pool.size, **super().seconds(pool)}

    def _actors(
        self, system_xml: str, backend: Backend, start: Snapshot
    ) -> tuple[type[ReplicaActor], ReplicaPlan]:
        schedule, rungs, volume = (
            self._schedule,
            self._opened.record.facts["rungs"],
            start["box"].diagonal().prod(),
        )
        plan = ReplicaPlan(system_xml, rungs, schedule.dynamics, schedule.steps_per_move, backend, volume)
        if not self._dihedrals:
            return ReplicaActor, plan
        return WatchingActor, replace(
            plan, energies=partial(torsions.WatchedTorsions, np.array(self._dihedrals))
        )

    def _run_cycle(self, pool: Pool, orders: list[Order]) -> list[Report]:
        if self._record.wants(self._sampler.cycle):
            outcomes = pool.call("recorded_cycle", [(order,) for order in orders])
            self._record.add(outcomes)
            reports = [report for report, *_ in outcomes]
        else:
            reports = super()._run_cycle(pool, orders)
        self._angles += sightings_of(pool, orders) if self._dihedrals else []
        return reports

    def _new_columns(self) -> Snapshot:
        seen = {torsions.COLUMN: np.concatenate(self._angles)} if self._dihedrals else {}
        return super()._new_columns() | seen

    def _assess(self, columns: Snapshot) -> Standing:
        analysis = analyze_samples(self._ladder, columns)
        if analysis.headline is None:
            return Standing()
        (value, error), scale = analysis.headline, self._schedule.dynamics.thermal_energy / KJ_PER_KCAL
        text = f"{value * scale:.2f} ± {error * scale:.2f} kcal/mol"
        return Standing(analysis.converged, error, text, analysis.burn_in_cycles)
