"""A tempering run."""

import numpy as np

from openmm_tss.arrays import Snapshot
from openmm_tss.jobs.ladder.calculation import LadderCalculation, Standing
from openmm_tss.jobs.ladder.sampling import Ladder, samples_in
from openmm_tss.jobs.tempering.actor import TemperingActor, TemperingPlan
from openmm_tss.jobs.tempering.protocol import TemperingProtocol
from openmm_tss.md.platforms import Backend
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.tss import analyze, line_graph

_CHECK_TIME = 500.0  # ps.


def open_ladder(protocol: TemperingProtocol, stored: StoredCalculation) -> Ladder:
    graph = line_graph(len(stored.record.facts["temperatures"]), protocol.tss.window_size)
    return Ladder(protocol, stored, graph, pressure=None, n_observables=1)


class TemperingCalculation(LadderCalculation):
    def __init__(self, protocol: TemperingProtocol, stored: StoredCalculation) -> None:
        super().__init__(protocol, stored, open_ladder(protocol, stored), _CHECK_TIME)

    def _actors(
        self, system_xml: str, backend: Backend, start: Snapshot
    ) -> tuple[type[TemperingActor], TemperingPlan]:
        temperatures = np.array(self._opened.record.facts["temperatures"])
        return TemperingActor, TemperingPlan(system_xml, temperatures, self._schedule, backend)

    def _assess(self, columns: Snapshot) -> Standing:
        analysis = analyze(self._sampler, samples_in(columns))
        if analysis.headline is None:
            return Standing()
        value, error = analysis.headline
        return Standing(analysis.converged, error, f"{value:.3f} ± {error:.3f} kT")
