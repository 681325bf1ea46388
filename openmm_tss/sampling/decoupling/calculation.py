"""One molecule's run, from coupled to decoupled."""

from openmm_tss.arrays import Snapshot
from openmm_tss.md.platforms import Backend
from openmm_tss.sampling.decoupling.all_rungs import PathRecord
from openmm_tss.sampling.decoupling.settings import DecouplingProtocol
from openmm_tss.sampling.ladder.actor import ReplicaActor, ReplicaPlan
from openmm_tss.sampling.ladder.calculation import LadderCalculation, Standing
from openmm_tss.sampling.ladder.motions.verdict import WatchedAnalysis, reviewed
from openmm_tss.sampling.ladder.motions.watching import in_conformers, with_motions
from openmm_tss.sampling.ladder.sampler import Ladder, samples_in
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import Order, Report, analyze, line_graph
from openmm_tss.workers.pool import Pool

# The first rung is the molecule in water and the last is the molecule in vacuum.
GAS_TO_WATER = (-1, 0)
_CHECK_TIME = 40.0  # ps.


def open_ladder(protocol: DecouplingProtocol, stored: StoredCalculation) -> Ladder:
    graph = line_graph(len(stored.record.facts["rungs"]), protocol.tss.window_size)
    in_vacuum = stored.record.facts.get("solvent") == "vacuum"
    return Ladder(protocol, stored, graph, None if in_vacuum else protocol.pressure.value)


def analyze_samples(ladder: Ladder, columns: Snapshot) -> WatchedAnalysis:
    analysis = analyze(ladder.sampler, samples_in(columns), GAS_TO_WATER)
    return reviewed(ladder.facts, columns, [analysis], ladder.sampler.graph.windows)[0]


class DecouplingCalculation(LadderCalculation):
    def __init__(self, protocol: DecouplingProtocol, stored: StoredCalculation) -> None:
        super().__init__(protocol, stored, open_ladder(protocol, stored), _CHECK_TIME)
        self._record = PathRecord(stored)

    def checkpoint(self, pool: Pool) -> tuple[Snapshot, Snapshot | None]:
        state, columns = super().checkpoint(pool)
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
        return ReplicaActor, with_motions(plan, self._ladder.facts, start["positions"])

    def _first_snapshots(self, start: Snapshot) -> list[Snapshot]:
        return in_conformers(self._ladder.facts, super()._first_snapshots(start))

    def _run_cycle(self, pool: Pool, orders: list[Order]) -> list[Report]:
        if not self._record.wants(self._sampler.cycle):
            return super()._run_cycle(pool, orders)
        outcomes = pool.call("recorded_cycle", [(order,) for order in orders])
        self._record.add(outcomes)
        return [report for report, *_ in outcomes]

    def _assess(self, columns: Snapshot) -> Standing:
        analysis = analyze_samples(self._ladder, columns)
        if analysis.headline is None:
            return Standing()
        (value, error), scale = analysis.headline, self._schedule.dynamics.thermal_energy / KJ_PER_KCAL
        text = f"{value * scale:.2f} ± {error * scale:.2f} kcal/mol"
        return Standing(analysis.converged, error, text, analysis.burn_in_cycles)
