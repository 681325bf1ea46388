"""A run over umbrella centres."""

import numpy as np

from openmm_tss.arrays import Snapshot
from openmm_tss.jobs.guided.actor import variables_of
from openmm_tss.jobs.ladder.calculation import LadderCalculation, Standing
from openmm_tss.jobs.umbrella_ladder.actor import RestrainedActor, UmbrellaPlan
from openmm_tss.jobs.umbrella_ladder.assessment import assess
from openmm_tss.jobs.umbrella_ladder.protocol import UmbrellaLadderProtocol
from openmm_tss.jobs.umbrella_ladder.sampling import axis_of, open_ladder
from openmm_tss.md.platforms import Backend
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import Order, Report
from openmm_tss.workers.pool import Pool

_CHECK_TIME = 500.0  # ps.


class UmbrellaLadderCalculation(LadderCalculation):
    def __init__(self, protocol: UmbrellaLadderProtocol, stored: StoredCalculation) -> None:
        super().__init__(protocol, stored, open_ladder(protocol, stored), _CHECK_TIME)
        self._axis = axis_of(stored)
        self._values: list[list[float]] = []  # For each report since the last commit.

    def checkpoint(self, pool: Pool) -> tuple[Snapshot, Snapshot | None]:
        committed, self._values = super().checkpoint(pool), []
        return committed

    def _actors(
        self, system_xml: str, backend: Backend, start: Snapshot
    ) -> tuple[type[RestrainedActor], UmbrellaPlan]:
        (variable,), (value,) = variables_of(self._opened), self._opened.record.facts["starts"]
        return RestrainedActor, UmbrellaPlan(system_xml, variable, self._axis, value, self._schedule, backend)

    def _run_cycle(self, pool: Pool, orders: list[Order]) -> list[Report]:
        outcomes = pool.call("traced_cycle", [(order,) for order in orders])
        self._values += [values for _, values in outcomes]
        return [report for report, _ in outcomes]

    def _new_columns(self) -> Snapshot:
        return super()._new_columns() | {"value": np.ravel(self._values)}

    def _assess(self, columns: Snapshot) -> Standing:
        _, curve, doubts = assess(self._sampler, self._axis, columns)
        if curve is None:
            return Standing()
        return Standing(not doubts, curve.typical_error, f"typical error {curve.typical_error:.2f} kT")
