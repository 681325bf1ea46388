"""A rate run: fill the source, then rounds of walkers until the time or the error is reached."""

import logging
import math

import numpy as np

from openmm_tss.arrays import Snapshot, joined_rows, named, part_of
from openmm_tss.kernels.variables import Stops
from openmm_tss.md.cv_engine import CvTracking
from openmm_tss.md.platforms import Backend
from openmm_tss.rare_events import analyze
from openmm_tss.runs.goals import expected_time
from openmm_tss.runs.job import Progress
from openmm_tss.sampling.cv.actor import ActorPlan, variables_of
from openmm_tss.sampling.walkers.actor import WalkerActor
from openmm_tss.sampling.walkers.population import Walkers, lookahead_of, steps_charged
from openmm_tss.sampling.walkers.settings import WalkerProtocol
from openmm_tss.sampling.walkers.source import Source, SourceActor
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.workers.pool import Pool

logger = logging.getLogger(__name__)

# The estimate is updated each time the run has grown by this factor.
_CHECK_GROWTH = 1.15
# The error comes from a few repeats, and is itself noisy. It has to meet the target this often in a row.
_CHECKS_IN_A_ROW = 2


class WalkerCalculation:
    def __init__(self, protocol: WalkerProtocol, stored: StoredCalculation) -> None:
        assert protocol.time is not None
        self._protocol, self._opened, self._source = protocol, stored, Source(protocol, stored)
        self._steps = stored.record.facts["segment_steps"]
        self._segment_time = self._steps * protocol.dynamics.timestep.value
        self._cost = steps_charged(stored.record.facts) * protocol.dynamics.timestep.value
        self._cap = math.ceil(protocol.time.value / self._cost - 1e-9)
        self._walkers: Walkers | None = None
        self._open_walkers()
        checkpoint = stored.checkpoint or {}
        self._summaries = list(filter(None, [part_of(checkpoint, "summary")]))
        self._genealogy: list[Snapshot] = []
        self._next_check = int(checkpoint.get("next_check", 0))
        self._errors = list(checkpoint.get("errors", [math.inf] * _CHECKS_IN_A_ROW))
        self._estimate = ""

    def start(self, pool: Pool, backend: Backend) -> Backend:
        protocol, variables = self._protocol, variables_of(self._opened)
        lows, highs = np.transpose(protocol.ranges_of("sink"))[:, None].copy()
        tracking = CvTracking(
            variables,
            Stops(lows, highs, protocol.walkers.sink_interval),
            protocol.dynamics.integrator == "overdamped",
        )
        plan = ActorPlan.of(protocol, self._opened, CvTracking(variables), backend)
        self._plan = plan.with_tracking(tracking)
        if self._walkers:
            self._hire_walkers(pool)
        else:
            pool.create(SourceActor, [(plan,)] * pool.size)
        return self._plan.backend

    def advance(self, pool: Pool) -> None:
        if self._walkers is None:
            self._source.advance(pool)
            if self._open_walkers():
                self._hire_walkers(pool)
        elif records := self._walkers.advance(pool):
            self._genealogy.append(records.segments)
            self._summaries.append(records.summary)
            if self._segments >= self._next_check:
                self._check()

    def is_finished(self, stored: StoredCalculation) -> bool:
        target = self._protocol.target_error
        return self._segments >= self._cap or bool(target and max(self._errors) <= target.value)

    def checkpoint(self, pool: Pool) -> tuple[Snapshot, Snapshot | None]:
        state = {
            "segments": np.array(self._segments),
            "next_check": np.array(self._next_check),
            "errors": np.array(self._errors),
            **named("source", self._source.save()),
            **named("walkers", self._walkers.save() if self._walkers else {}),
            **named("summary", self._summary()),
        }
        genealogy, self._genealogy = joined_rows(self._genealogy), []
        # Single precision is plenty for a record, and halves the largest column.
        return state, genealogy | {
            "coordinates": genealogy["coordinates"].astype(np.float32)
        } if genealogy else None

    def seconds(self, pool: Pool) -> dict[str, float]:
        if self._walkers is None:
            return {}
        return {"dynamics": sum(pool.call("dynamics_seconds", [()] * pool.size)) / pool.size}

    def progress(self) -> Progress:
        name = self._opened.record.name
        if self._walkers is None:
            return Progress(name, "filling the source" if self._source.is_settled else "equilibrating")
        simulated, cap, next_check = (
            each * self._cost for each in (self._segments, self._cap, self._next_check)
        )
        target, error = self._protocol.target_error, self._errors[-1]
        expected = expected_time(
            cap,
            next_check / _CHECK_GROWTH,
            error if error < math.inf else None,
            target.value if target else None,
        )
        expected = expected and min(cap, max(expected, next_check))
        return Progress(name, "sampling", simulated, expected, self._estimate, cap)

    @property
    def _segments(self) -> int:
        return self._walkers.sampler.segments if self._walkers else 0

    def _open_walkers(self) -> bool:
        if self._source.is_full:
            states, values = np.array(self._source.states), np.array(self._source.values)
            self._walkers = Walkers(self._protocol, self._opened, states, values)
        return self._source.is_full

    def _hire_walkers(self, pool: Pool) -> None:
        pool.create(
            WalkerActor,
            [(self._plan, self._steps, lookahead_of(self._protocol, self._opened.record.facts))] * pool.size,
        )

    def _summary(self) -> Snapshot:
        summary = joined_rows(self._summaries)
        self._summaries = [summary] if summary else []
        return summary

    def _check(self) -> None:
        self._next_check = math.ceil(_CHECK_GROWTH * self._segments)
        rate = analyze(self._summary(), self._segment_time / 1000)
        found, error = rate.passage_time, math.inf
        self._estimate = "no estimate yet"
        if found:
            error = math.inf if rate.needs_more_time else found.error / found.value
            self._estimate = f"{found.value:.3g} ± {found.error:.2g} ns" + ", not converged" * (
                not rate.converged
            )
        self._errors = [*self._errors[1:], error]
        logger.debug(
            "%s: %.3f ns, %s",
            self._opened.record.name,
            self._segments * self._cost / 1000,
            self._estimate,
        )
