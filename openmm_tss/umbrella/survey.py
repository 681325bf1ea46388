"""The course of an umbrella run: settle, scout the ranges, pull into the windows, then sample in rounds.

The caller keeps the states, in numbered slots, and carries out orders on them:

    while not survey.is_finished():
        orders = survey.orders(workers)
        survey.update(orders, [trace_of(order) for order in orders])

Slot 2w + c is chain c of window w; chain 0 is pulled upward and 1 downward. At first only ORIGIN exists.
"""

import itertools
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints, Snapshot
from openmm_tss.emus import HarmonicBias
from openmm_tss.errors import CalculationError
from openmm_tss.regions import Region
from openmm_tss.umbrella.answer import Question
from openmm_tss.umbrella.assessment import FEWEST_TO_JUDGE, Assessment
from openmm_tss.umbrella.grid import Axis, grid_bias, grid_links, sweep, unreached
from openmm_tss.umbrella.orders import Agenda, Order
from openmm_tss.umbrella.refinement import allocate, next_total, refine
from openmm_tss.umbrella.scouting import STEPS, Scout
from openmm_tss.umbrella.series import Traces, samples_to_keep

logger = logging.getLogger(__name__)

ORIGIN = -1
STAGES = ("equilibrating", "scouting", "pulling", "sampling")
_SETTLING, _SCOUTING, _PULLING, _SAMPLING = range(len(STAGES))
_SETTLED, _FIRST_SCOUT = (-2, -3), -4
_FIRST_SHARE = 0.1  # Of a short run.

_STIFFEST, _MOST_ADDED = 16.0, 0.5  # Relative to the grid.
_ALWAYS_ADDABLE = 24
_LONGEST_PULL = 50  # Spacings.


@dataclass(frozen=True)
class Plan:
    """Durations are in samples. `total` counts those of every chain; `first_round` those of one."""

    axes: Sequence[Axis]
    starts: Floats
    scouted: Sequence[int]
    """The variables whose axes give only outer limits."""
    settle: int
    pull: int
    first_round: int
    total: int
    longest: int
    target: float | None = None
    regions: tuple[Region, Region] | None = None
    by_importance: bool = True
    refine: bool = True


class Survey:
    """`outdated` counts, for each window, the samples of a chain that were made under an earlier spring."""

    bias: HarmonicBias
    outdated: Ints

    def __init__(self, plan: Plan, most_samples: float | None = None) -> None:
        self._plan, self._agenda, self.stage = plan, Agenda(plan.longest), _SETTLING
        self._scouted_means = np.full((len(plan.axes), 2, STEPS + 2), np.nan)
        self._stops: Ints = np.zeros((len(plan.axes), 2), np.int64)
        self._lay_out(plan.axes)
        self._traces = Traces(most_samples or samples_to_keep(self._grid_size))
        self.assessment: Assessment | None = None
        self._assessed = 0
        springs = np.array([self._scout(v).spring for v in range(len(plan.axes))])
        self._agenda.add(
            Order(ORIGIN, slot, plan.starts, plan.starts, springs, plan.settle) for slot in _SETTLED
        )

    def orders(self, pieces: int) -> list[Order]:
        if not self._agenda:
            self._plan_round()
        return self._agenda.take(pieces)

    def update(self, orders: Sequence[Order], traces: Sequence[Floats]) -> None:
        for order, trace in zip(orders, traces, strict=True):
            if order.recorded:
                self.record(order.target, trace)
            elif self.stage == _SCOUTING and np.array_equal(order.start, order.end):
                variable, side = divmod(_FIRST_SCOUT - order.target, 2)
                self._scouted_means[variable, side, self._stops[variable, side]] = trace[:, variable].mean()
        if not self._agenda and self.stage < _PULLING:
            self._plan_scouting()
        if not self._agenda and self.stage < _SAMPLING:
            self.stage += 1
            if self.stage == _PULLING:
                self._plan_pulling()

    def record(self, slot: int, trace: Floats) -> None:
        self._traces.add(slot, trace)

    @property
    def spent(self) -> int:
        return self._traces.total

    def is_finished(self) -> bool:
        if self.spent >= self._plan.total and self._counts().all():
            return True
        if self._agenda or not self.spent or self._plan.target is None:
            return False
        answer = self.assess().answer
        return bool(answer and answer.error <= self._plan.target and not self.assess().shortcomings)

    @property
    def target(self) -> float | None:
        return self._plan.target

    def recorded(self, slot: int) -> int:
        """How many samples a chain has had, under any spring."""
        return self._traces.recorded[slot]

    def lengths(self) -> Ints:
        """Those of `chains`, before any thinning."""
        recorded = [self.recorded(slot) for slot in range(2 * self.bias.n_windows)]
        return np.reshape(recorded, (-1, 2)) - self.outdated[:, None]

    def chains(self) -> list[list[Floats]]:
        """For each window, the samples of its two chains under its present spring."""
        return [
            [self._traces.since(2 * window + chain, outdated, len(self.axes)) for chain in (0, 1)]
            for window, outdated in enumerate(self.outdated)
        ]

    def assess(self) -> Assessment:
        if self.assessment is None or self._assessed != self.spent:
            question = Question([axis.edges for axis in self.axes], self._plan.regions)
            self.assessment = None  # Its memory is needed for the next.
            self.assessment = Assessment(self.chains(), self.bias, question, self._traces.stride)
            self._assessed = self.spent
        return self.assessment

    def save(self) -> Snapshot:
        """All but the samples, which `record` takes back."""
        return {
            "stage": np.array(self.stage),
            "scouted_means": self._scouted_means,
            "scouting_stops": self._stops,
            "ranges": np.array([(axis.low, axis.high) for axis in self.axes]),
            "window_centers": self.bias.centers,
            "window_springs": self.bias.springs,
            "links": self._links,
            "outdated": self.outdated,
            **self._agenda.save(),
        }

    def restore(self, snapshot: Snapshot) -> None:
        ranges = zip(self._plan.axes, snapshot["ranges"].tolist(), strict=True)
        self._lay_out([axis._replace(low=low, high=high) for axis, (low, high) in ranges])
        self.stage, self._links = int(snapshot["stage"]), snapshot["links"]
        self._scouted_means, self._stops = snapshot["scouted_means"].copy(), snapshot["scouting_stops"].copy()
        self.bias = HarmonicBias(snapshot["window_centers"], snapshot["window_springs"], self.bias.periods)
        self.outdated = snapshot["outdated"]
        self._agenda.restore(snapshot)

    def _lay_out(self, axes: Sequence[Axis]) -> None:
        self.axes, self._links = list(axes), grid_links(axes)
        self.bias = grid_bias(axes)
        self._grid_size = self.bias.n_windows
        self.outdated = np.zeros(self._grid_size, np.int64)

    def _scout(self, variable: int) -> Scout:
        return Scout(self._plan.axes[variable], self._plan.starts[variable], self._scouted_means[variable])

    def _plan_scouting(self) -> None:
        self.stage, moves = _SCOUTING, []
        for variable, side in itertools.product(self._plan.scouted, (0, 1)):
            if not (scout := self._scout(variable)).is_done(side):
                stop = self._stops[variable, side] = scout.stops_made(side)
                slot, alone = _FIRST_SCOUT - 2 * variable - side, np.eye(len(self.axes))[variable]
                start, end = (scout.center(side, each) * alone for each in (max(stop - 1, 0), stop))
                moves.append(
                    Order(slot if stop else _SETTLED[side], slot, start, end, scout.spring * alone, 1)
                )
        self._pull(moves)

    def _plan_pulling(self) -> None:
        plan = self._plan
        axes = [self._scout(v).trimmed() if v in plan.scouted else axis for v, axis in enumerate(plan.axes)]
        for variable in plan.scouted:
            low, high = axes[variable][:2]
            if not high - low > 1e-4 * (plan.axes[variable].high - plan.axes[variable].low):
                raise CalculationError(
                    f"Variable {variable + 1} cannot be pulled away from {low:g}. Is it constrained?"
                )
            logger.info(
                "Variable %d could be pulled from %g to %g. --range sets another range.",
                variable + 1,
                low,
                high,
            )
        if name := unreached(plan.regions, axes):
            raise CalculationError(
                f"Region {name} lies outside the range over which the variables could be pulled."
            )
        self._lay_out(axes)
        bias = self.bias
        first = int((bias.nearest_image(bias.centers - plan.starts) ** 2 @ bias.springs[0]).argmin())
        self._pull([self._move(_SETTLED[chain], plan.starts, 2 * first + chain) for chain in (0, 1)])
        for both in itertools.zip_longest(sweep(axes, first, 1), sweep(axes, first, -1)):
            self._pull(
                [
                    self._move(2 * here + chain, bias.centers[here], 2 * there + chain)
                    for chain, pulls in enumerate(both)
                    for here, there in pulls or ()
                ]
            )

    def _move(self, source: int, start: Floats, target: int) -> Order:
        """Into a window, for as many pulling times as the way has spacings."""
        end = self.bias.centers[target // 2]
        way = self.bias.nearest_image(end - start)
        spacings = np.abs(way / [axis.spacing for axis in self.axes]).max()
        length = min(max(1, round(spacings)), _LONGEST_PULL)
        return Order(source, target, end - way, end, self.bias.springs[target // 2], length)

    def _pull(self, moves: Sequence[Order]) -> None:
        """Half of the pulling time to move, and half to rest."""
        half = math.ceil(self._plan.pull / 2)
        self._agenda.add(move._replace(samples=move.samples * half) for move in moves)
        self._agenda.add(move._replace(source=move.target, start=move.end, samples=half) for move in moves)

    def _counts(self) -> Ints:
        """For each window, the samples that both of its chains have."""
        return self.lengths().min(axis=1)

    def _plan_round(self) -> None:
        plan, importances = self._plan, np.ones(self.bias.n_windows)
        if not self.spent:
            whole = plan.total / (2 * self._grid_size)
            first = min(plan.first_round, max(_FIRST_SHARE * whole, min(FEWEST_TO_JUDGE, whole / 2)))
            return self._sample(np.full(len(importances), math.ceil(first)))
        answer = self.assess().answer
        total = next_total(self.spent, plan.total, answer.error if answer else None, plan.target)
        budget = math.ceil((total - self.spent) / 2)
        if self._counts().min() < FEWEST_TO_JUDGE:
            return self._sample(allocate(importances, self._counts(), budget))
        if plan.by_importance and answer and len(answer.used) > 0.9 * len(importances):
            importances = answer.for_all_windows(answer.importances, missing=1.0)
        # New windows must get enough samples to be of use.
        can_refine = plan.refine and budget > FEWEST_TO_JUDGE * len(importances) / 4
        fresh = self._refine() if can_refine else np.zeros(len(importances), bool)
        counts = fresh * min(
            max(FEWEST_TO_JUDGE, budget // len(fresh)), max(1, budget // max(fresh.sum(), 1))
        )
        rest = np.flatnonzero(~fresh)
        if len(rest):
            counts[rest] = allocate(
                importances[rest], self._counts()[rest], max(budget - int(counts.sum()), 0)
            )
        self._sample(counts)

    def _refine(self) -> Bools:
        """Returns which windows are new or have a new spring."""
        chains, before = self.assess().chains, self.bias.n_windows
        most = max(_ALWAYS_ADDABLE, int(_MOST_ADDED * self._grid_size)) + self._grid_size - before
        stiffest = [
            min(_STIFFEST * axis.window_spring, max(axis.stiffest, axis.spring)) for axis in self.axes
        ]
        outdated = self.outdated + self._counts()
        self.bias, self._links, stiffened, between = refine(
            self.assess(), self._links, np.array(stiffest), most
        )
        self.outdated = np.append(np.where(stiffened, outdated, self.outdated), np.zeros(len(between), int))
        fresh = np.append(stiffened, np.ones(len(between), bool))
        parents = np.concatenate([np.repeat(np.arange(before), 2).reshape(-1, 2), between])
        # New windows first, while their parents still are where their samples say.
        for windows in (np.arange(before, len(fresh)), np.flatnonzero(stiffened)):
            self._pull(
                [
                    self._move(2 * parent + chain, chains[parent][chain][-1], 2 * window + chain)
                    for window in windows.tolist()
                    for chain, parent in enumerate(parents[window].tolist())
                ]
            )
        if fresh.any():
            logger.info(
                "Stiffened %d window(s) on barriers and added %d where overlap was poor.",
                stiffened.sum(),
                len(between),
            )
        return fresh

    def _sample(self, counts: Ints) -> None:
        centers, springs = self.bias.centers, self.bias.springs
        self._agenda.add(
            Order(slot, slot, centers[window], centers[window], springs[window], count, recorded=True)
            for window, count in enumerate(counts.tolist())
            for slot in (2 * window, 2 * window + 1)
            if count
        )
