"""A run in fixed windows: the survey's orders, dealt over the workers."""

import logging
import math
from functools import partial
from weakref import WeakSet

import numpy as np

from openmm_tss.arrays import Floats, Snapshot, named, part_of, stacked, unstacked
from openmm_tss.md.cv_engine import CvTracking
from openmm_tss.md.platforms import Backend
from openmm_tss.runs.goals import expected_time
from openmm_tss.runs.job import Progress, Stopwatch
from openmm_tss.sampling.cv.actor import ActorPlan, CvActor, dynamics_of, steps_per_piece, variables_of
from openmm_tss.sampling.frames.recording import FrameRecorder
from openmm_tss.sampling.umbrellas.settings import UmbrellaProtocol
from openmm_tss.settings.units import in_kt
from openmm_tss.store.encoding import decode_snapshot
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.umbrella.assessment import Assessment
from openmm_tss.umbrella.grid import Axis
from openmm_tss.umbrella.orders import Order
from openmm_tss.umbrella.survey import ORIGIN, STAGES, Plan, Survey
from openmm_tss.workers.pool import Pool

logger = logging.getLogger(__name__)

_FIRST_ROUND = 20.0  # ps for each chain, at most.
_FEWEST_IN_FIRST_ROUND = 50


def steps_per_sample(protocol: UmbrellaProtocol) -> int:
    return round(protocol.umbrella.sample_interval.value / protocol.dynamics.timestep.value)


def sample_time(protocol: UmbrellaProtocol) -> float:
    return steps_per_sample(protocol) * protocol.dynamics.timestep.value


def open_survey(
    protocol: UmbrellaProtocol, stored: StoredCalculation, most_samples: float | None = None
) -> Survey:
    def samples_in(time: float) -> int:
        return max(1, math.ceil(time / sample_time(protocol) - 1e-9))

    assert protocol.time is not None
    facts, thermal_energy = stored.record.facts, dynamics_of(protocol, stored).thermal_energy
    axes = [Axis(**axis) for axis in facts["axes"]]
    plan = Plan(
        axes=axes,
        starts=np.array(facts["starts"]),
        scouted=facts["scouted"],
        settle=samples_in(protocol.dynamics.equilibration.value),
        pull=samples_in(protocol.umbrella.pull_time.value),
        first_round=max(samples_in(_FIRST_ROUND), _FEWEST_IN_FIRST_ROUND),
        total=samples_in(protocol.time.value),
        longest=math.ceil(steps_per_piece(stored) / steps_per_sample(protocol)),
        target=in_kt(protocol.target_error, thermal_energy) if protocol.target_error else None,
        regions=protocol.regions(),
        by_importance=protocol.umbrella.allocation == "importance",
        refine=protocol.umbrella.refine,
    )
    survey = Survey(plan, most_samples)
    if stored.checkpoint is not None:
        survey.restore(part_of(stored.checkpoint, "survey"))
    for chunk in stored.sample_chunks():
        slots = 2 * chunk["window"].astype(np.int64) + chunk["chain"]
        starts = np.flatnonzero(np.diff(slots, prepend=-1))
        for slot, trace in zip(slots[starts].tolist(), np.split(chunk["values"], starts[1:]), strict=True):
            survey.record(slot, trace)
    return survey


class UmbrellaActor(CvActor):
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


class UmbrellaCalculation:
    def __init__(self, protocol: UmbrellaProtocol, stored: StoredCalculation) -> None:
        self._protocol, self._opened, self._survey = protocol, stored, open_survey(protocol, stored)
        checkpoint = stored.checkpoint or {}
        self._states = unstacked(part_of(checkpoint, "states")) or {
            ORIGIN: decode_snapshot(stored.file("start.npz"))
        }
        self._retries = int(checkpoint.get("retries", 0))
        self._uncommitted: list[tuple[int, Floats]] = []
        self._estimating = Stopwatch()
        self._described: WeakSet[Assessment] = WeakSet()  # An old one must be free to go.
        self._estimate = ""
        self._expected: float | None = None
        chains = 2 * math.prod(axis.windows for axis in self._survey.axes)
        self._frames = FrameRecorder(protocol.frames, stored, protocol.dynamics.timestep.value, chains)

    def start(self, pool: Pool, backend: Backend) -> Backend:
        plan = ActorPlan.of(self._protocol, self._opened, CvTracking(variables_of(self._opened)), backend)
        pool.create(UmbrellaActor, [(plan, steps_per_sample(self._protocol))] * pool.size)
        return plan.backend

    def advance(self, pool: Pool) -> None:
        with self._estimating:
            orders = self._survey.orders(pool.size)
        tasks = [(order, self._states[order.source]) for order in orders]
        outcomes = pool.share("carry_out", tasks, [order.samples for order in orders])
        for order, (state, trace, retries) in zip(orders, outcomes, strict=True):
            self._states[order.target] = state
            self._retries += retries
            self._uncommitted += [(order.target, trace)] * order.recorded
            if order.recorded:
                self._record_frame(order, state)
        self._survey.update(orders, [trace for _, trace, _ in outcomes])

    def is_finished(self, stored: StoredCalculation) -> bool:
        with self._estimating:
            return self._survey.is_finished()

    def checkpoint(self, pool: Pool) -> tuple[Snapshot, Snapshot | None]:
        state = {
            "retries": np.array(self._retries),
            **named("survey", self._survey.save()),
            **named("states", stacked(self._states)),
        }
        if not self._uncommitted:
            return state, None
        (slots, traces), self._uncommitted = zip(*self._uncommitted, strict=True), []
        window, chain = np.divmod(np.repeat(np.array(slots, np.int32), [len(trace) for trace in traces]), 2)
        return state, {"window": window, "chain": chain, "values": np.concatenate(traces)}

    def new_frames(self) -> Snapshot | None:
        return self._frames.take()

    def seconds(self, pool: Pool) -> dict[str, float]:
        return {"estimator": self._estimating.lap()}

    def progress(self) -> Progress:
        name, survey, protocol = self._opened.record.name, self._survey, self._protocol
        assert protocol.time is not None
        simulated, cap = survey.spent * sample_time(protocol), protocol.time.value
        if (
            survey.assessment
            and survey.assessment not in self._described
            and (answer := survey.assessment.answer)
        ):
            self._described.add(survey.assessment)
            self._estimate = (
                f"{answer.difference.value:.2f} ± {answer.error:.2f} kT"
                if answer.difference
                else f"typical error {answer.error:.2f} kT"
            )
            self._expected = expected_time(cap, simulated, answer.error, survey.target)
            logger.debug("%s: %.3f ns, %s", name, simulated / 1000, self._estimate)
        expected = self._expected if survey.target else cap
        return Progress(name, STAGES[survey.stage], simulated, expected, self._estimate, cap)

    def _record_frame(self, order: Order, state: Snapshot) -> None:
        """Coordinates come back only at the end of an order, so frames are no closer than that."""
        per_sample = steps_per_sample(self._protocol)
        before = per_sample * self._survey.recorded(order.target)
        if self._frames.is_due(before, after := before + per_sample * order.samples):
            window, chain = divmod(order.target, 2)
            self._frames.add(state, after, chain, window)
