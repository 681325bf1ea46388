"""Carrying out a survey's orders on a worker."""

from functools import partial

import numpy as np

from openmm_tss.arrays import Floats, Snapshot
from openmm_tss.jobs.guided.actor import ActorPlan, GuidedActor
from openmm_tss.umbrella.orders import Order


class UmbrellaActor(GuidedActor):
    def __init__(self, plan: ActorPlan, steps_per_sample: int) -> None:
        super().__init__(plan)
        self._interval, self._thermal_energy = steps_per_sample, plan.dynamics.thermal_energy

    def carry_out(self, tasks: list[tuple[Order, Snapshot]]) -> list[tuple[Snapshot, Floats, int]]:
        return [
            self.attempt(state, (abs(order.target), order.target < 0), partial(self._trace, order))
            for order, state in tasks
        ]

    def _trace(self, order: Order) -> Floats:
        springs = order.springs * self._thermal_energy
        legs = (
            [(order.end, order.samples)]
            if np.array_equal(order.start, order.end)
            else [(center, 1) for center in order.centers()]
        )
        traces = []
        for center, samples in legs:
            self.engine.restrain(center, springs)
            traces.append(self.engine.run(samples, self._interval).trace)
        return np.concatenate(traces)
