"""One molecule's run: minimise, equilibrate, then cycles of TSS until the time or the error is reached."""

import logging
import math

import numpy as np
import openmm

from openmm_tss.arrays import Snapshot
from openmm_tss.jobs.checkpoints import named, part_of
from openmm_tss.jobs.hydration.protocol import HydrationProtocol
from openmm_tss.jobs.hydration.sampling import (
    Schedule,
    analyze_samples,
    columns_of,
    open_coordinator,
    start_rungs,
)
from openmm_tss.jobs.job import Progress
from openmm_tss.jobs.replica_actor import ReplicaActor, ReplicaPlan
from openmm_tss.jobs.stopwatch import Stopwatch
from openmm_tss.jobs.stored_molecule import stored_system_xml
from openmm_tss.md.platforms import Backend
from openmm_tss.settings.units import KJ_PER_KCAL
from openmm_tss.store.encoding import decode_snapshot
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import Analysis, Report, Samples
from openmm_tss.workers.pool import Pool

logger = logging.getLogger(__name__)

_EQUILIBRATION_PIECE = 250  # Steps.
# The estimate is updated after this many ps or this much growth, whichever is more.
_CHECK_TIME, _CHECK_GROWTH = 40.0, 1.1
_NOT_MINIMIZED = -1


class HydrationCalculation:
    def __init__(self, protocol: HydrationProtocol, stored: StoredCalculation) -> None:
        assert protocol.time is not None
        self._opened, self._name, self._rungs = stored, stored.record.name, stored.record.facts["rungs"]
        self._schedule, self._coordinator = Schedule.of(protocol), open_coordinator(protocol, stored)
        self._thermal_energy = self._schedule.dynamics.thermal_energy
        self._target = protocol.target_error and protocol.target_error.value / self._thermal_energy
        self._last_cycle = self._schedule.cycles_for(protocol.time.value)
        self._equilibrated = (
            int(stored.checkpoint["equilibration_steps"]) if stored.checkpoint else _NOT_MINIMIZED
        )
        self._reports: list[Report] = []
        self._analysis: Analysis | None = None
        self._analyzed_time = 0.0
        self._next_check = 0
        self._estimating = Stopwatch()

    def start(self, pool: Pool, backend: Backend) -> Backend:
        stored, schedule = self._opened, self._schedule
        system_xml = stored_system_xml(stored)
        backend = backend.for_system(openmm.XmlSerializer.deserialize(system_xml))
        start = decode_snapshot(stored.file("start.npz"))
        volume = start["box"].diagonal().prod()
        plan = ReplicaPlan(
            system_xml, self._rungs, schedule.dynamics, schedule.steps_per_move, backend, volume
        )
        if stored.checkpoint is None:
            snapshots = [start] * schedule.replicas
        else:
            snapshots = [part_of(stored.checkpoint, f"replica{index}") for index in range(schedule.replicas)]
        seed = stored.record.facts["seed"]
        pool.create(
            ReplicaActor, [(plan, snapshot, (seed, index)) for index, snapshot in enumerate(snapshots)]
        )
        return backend

    def advance(self, pool: Pool) -> None:
        if self._equilibrated == _NOT_MINIMIZED:
            pool.call("minimize", [()] * self._schedule.replicas)
            self._equilibrated = 0
        elif self._equilibrated < self._schedule.equilibration_steps:
            self._equilibrate(pool)
        else:
            with self._estimating:
                orders = self._coordinator.orders()
            reports = pool.call("cycle", [(order,) for order in orders])
            with self._estimating:
                self._coordinator.update(reports)
            self._reports += reports

    def is_finished(self, stored: StoredCalculation) -> bool:
        cycle = self._coordinator.cycle
        while self._next_check < max(cycle, 1):
            spacing = self._schedule.cycles_for(_CHECK_TIME)
            self._next_check = max(self._next_check + spacing, math.ceil(_CHECK_GROWTH * self._next_check))
        if cycle < self._next_check and cycle < self._last_cycle:
            return False
        with self._estimating:
            analysis = self._analysis = analyze_samples(
                self._coordinator, stored, Samples.from_reports(self._reports)
            )
        self._analyzed_time = self._schedule.time_of(cycle)
        logger.debug("%s: %.3f ns, %s", self._name, self._analyzed_time / 1000, self._estimate_text())
        if (
            self._target
            and analysis.converged
            and analysis.headline
            and analysis.headline.error <= self._target
        ):
            self._last_cycle = cycle
        return cycle >= self._last_cycle

    def checkpoint(self, pool: Pool) -> tuple[Snapshot, Snapshot | None]:
        state = {
            "equilibration_steps": np.array(self._equilibrated),
            **named("tss", self._coordinator.save()),
        }
        for index, snapshot in enumerate(pool.call("save", [()] * self._schedule.replicas)):
            state |= named(f"replica{index}", snapshot)
        reports, self._reports = self._reports, []
        return state, columns_of(Samples.from_reports(reports)) if reports else None

    def seconds(self, pool: Pool) -> dict[str, float]:
        per_replica = pool.call("energy_seconds", [()] * self._schedule.replicas)
        return {"window_energies": sum(per_replica) / pool.size, "estimator": self._estimating.lap()}

    def progress(self) -> Progress:
        if self._equilibrated == _NOT_MINIMIZED:
            return Progress(self._name, "minimising")
        if self._equilibrated < self._schedule.equilibration_steps:
            return Progress(
                self._name, f"equilibrating {self._equilibrated / self._schedule.equilibration_steps:.0%}"
            )
        simulated, cap = (
            self._schedule.time_of(cycles) for cycles in (self._coordinator.cycle, self._last_cycle)
        )
        expected = None if self._target else cap
        if (
            self._target
            and self._analysis
            and self._analysis.converged
            and (headline := self._analysis.headline)
        ):
            needed = self._analyzed_time * (headline.error / self._target) ** 2
            expected = min(cap, max(needed, self._schedule.time_of(self._next_check)))
        return Progress(self._name, "sampling", simulated, expected, self._estimate_text())

    def _equilibrate(self, pool: Pool) -> None:
        """First half in water, so that the box settles; second half at each replica's own first rung."""
        total, replicas = self._schedule.equilibration_steps, self._schedule.replicas
        rungs = [0] * replicas if self._equilibrated < total / 2 else start_rungs(len(self._rungs), replicas)
        end = math.ceil(total / 2) if self._equilibrated < total / 2 else total
        steps = min(_EQUILIBRATION_PIECE, end - self._equilibrated)
        pool.call("equilibrate", [(rung, steps) for rung in rungs])
        self._equilibrated += steps

    def _estimate_text(self) -> str:
        if self._analysis is None or (headline := self._analysis.headline) is None:
            return ""
        scale = self._thermal_energy / KJ_PER_KCAL
        verdict = "" if self._analysis.converged else ", not converged"
        return f"{headline.value * scale:.2f} ± {headline.error * scale:.2f} kcal/mol{verdict}"
