"""How much time each leg of each star gets in the next round."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.network.forecast import Forecast

# Of the cost so far, in one round towards a target: usually, when far from it, and at least.
GROWTH, MOST_GROWTH, LEAST_GROWTH = 1.6, 4.0, 1.05
# A target further than this is approached by halves, since the variances that foretell it are noisy.
LAST_GROWTH = 1.3
# Fixed totals are spent in so many rounds after the pilots, unless each would then grow by less than that.
ROUNDS = 7
# Of a leg's even share of what has been spent. It keeps cycles tested, and renews a lucky variance.
LEAST_SHARE = 1 / 3
# Of the typical variance, added to each leg's, since a small estimate is the likeliest to be wrong.
DOUBT = 0.1
# An untrusted leg stops at so many even shares of the total, or with this part of the others' shares.
HOPELESS_SHARES, HOPELESS_PART = 4.0, 1 / 3
# Of the leg's time so far. A piece is also at least half a pilot.
LEAST_PIECE = 0.15
# The last round aims this far below the target's variance, since the next estimates will differ.
AIM = 0.9
# Spending all that is left must lower the worst variance by this part, or reach the target.
LEAST_GAIN = 0.05
# Once sampling alone gives this part of the target's variance, what remains is not for time to cure.
SPENT_IN_VAIN = 0.25
# Near a half, but no simple fraction: equal legs would tie there, and the last digit would decide.
_ROUND_UP = 0.51234


class Leg(NamedTuple):
    """One simulation. Both legs of a star list its ligands in the same order. Times are in whole units."""

    star: int
    kind: int
    ligands: Ints
    spent: int
    pair_variances: Floats | None
    trusted: bool
    cost: float
    """Seconds for a unit, from a model and never from the clock."""
    pilot: int
    """The least first piece that is worth analysing."""


def allot(
    count: int,
    legs: Sequence[Leg],
    totals: Sequence[int],
    target: float | None,
    pair_errors_now: Floats | None = None,
) -> list[int] | None:
    """The new total of each leg, or None when the run is over. It depends on its arguments alone.

    `totals[kind]` is what the legs of a kind may spend together. Without a `target` it is spent exactly.
    With one it is a cap, and the run ends once all legs are trusted and no connected pair of the `count`
    ligands has a larger error: by `pair_errors_now` if given, and otherwise by the legs' own variances.
    """
    if not legs:
        return None
    books = _Books(count, legs, totals)
    if not books.open.any():
        return None
    if (books.open & (books.spent == 0)).any():
        pieces = books.pilots()
    elif target is None:
        pieces = books.towards_totals()
    else:
        pieces = books.towards_target(target**2, pair_errors_now)
    return [leg.spent + int(piece) for leg, piece in zip(legs, pieces, strict=True)] if pieces.any() else None


class _Books:
    """The legs as arrays, with the bounds on each one's next total."""

    def __init__(self, count: int, legs: Sequence[Leg], totals: Sequence[int]) -> None:
        _check(legs, totals)
        self._count, self._legs = count, legs
        kinds = np.array([leg.kind for leg in legs])
        self._kinds = [kinds == kind for kind in np.unique(kinds)]
        self.spent = np.array([leg.spent for leg in legs], dtype=np.float64)
        self._pilots = np.array([max(leg.pilot, 1) for leg in legs], dtype=np.float64)
        self._costs = np.array([leg.cost for leg in legs], dtype=np.float64)
        self._tips = np.array([len(leg.ligands) for leg in legs], dtype=np.float64)
        self._trusted = np.array([leg.trusted and _has_variances(leg) for leg in legs])
        # The total of each leg's kind. One that is overspent, as after it was lowered, has no room.
        self._totals = np.maximum(np.array(totals, dtype=np.float64)[kinds], self._of_kind(self.spent))
        self._room = self._totals - self._of_kind(self.spent)
        self.open: Bools = self._room > 0
        self._shares = self._tips / self._of_kind(self._tips)
        limits = np.minimum(HOPELESS_SHARES * self._shares, self._shares + HOPELESS_PART * (1 - self._shares))
        self._most = np.where(self._trusted, self.spent + self._room, np.floor(limits * self._totals))
        self._most = np.clip(self._most, self.spent, self.spent + self._room)
        self._hopeless = ~self._trusted & (self._most == self.spent)
        self._least_pieces = np.ceil(np.maximum(LEAST_PIECE * self.spent, self._pilots / 2))

    def pilots(self) -> Floats:
        pieces = np.zeros(len(self.spent))
        for kind in self._kinds:
            new, room = np.flatnonzero(kind & (self.spent == 0)), self._room[kind][0]
            new = new[: int(min(room, len(new)))]
            if len(new):
                pieces[new] = _filled(self._tips[new], np.ones(len(new)), self._pilots[new], room)
        return self._whole(pieces)

    def towards_totals(self) -> Floats:
        budgets = self._totals.copy()
        for kind in self._kinds:
            total, spent = self._totals[kind][0], self.spent[kind].sum()
            growth = max(LAST_GROWTH, (total / self._pilots[kind].sum()) ** (1 / ROUNDS))
            rounds = max(1, round(math.log(total / spent, growth))) if spent else 1
            budgets[kind] = math.ceil(total / growth ** (rounds - 1))
        # The totals are spent even if only hopeless legs are left to take them.
        most = np.where(self._of_kind(self._most) < budgets, budgets, self._most)
        fill = partial(self._fill_kinds, least=self._least(budgets), most=most, budgets=budgets)
        wishes = self._forecast().best(lambda each: _running(fill(each)), self._tips, np.ones(len(most)))
        return self._worth_starting(fill(wishes) - self.spent)

    def towards_target(self, target: float, errors_now: Floats | None) -> Floats:
        """`target` is a variance."""
        forecast, now = self._forecast(), _running(self.spent)
        sampling = self._forecast(doubt=1e-9).variances(now).max() if self._any_variance() else 0.0
        worst = sampling if errors_now is None else np.nanmax(np.square(errors_now), initial=0.0)
        expected = forecast.variances(now).max()
        needed = expected * target / worst if worst else math.inf
        reachable = forecast.variances(_running(self._most)).max()
        helps = reachable <= max(needed, (1 - LEAST_GAIN) * expected)
        least = self._least(self._totals)
        if worst <= target or sampling <= SPENT_IN_VAIN * target or not helps:
            return self._whole(np.where(self._trusted, 0.0, least - self.spent))

        def fill(wishes: Floats, growth: float) -> Floats:
            most = self._fill_kinds(wishes, least, self._most, self._totals)
            costs = self._costs
            budget = float(growth * self.spent @ costs)
            return _filled(wishes * costs, least * costs, most * costs, budget) / costs

        def best(wishes: Floats, growth: float) -> Floats:
            return forecast.best(lambda each: _running(fill(each, growth)), wishes, self._costs)

        # Far from the target, larger steps save rounds and risk nothing.
        growth = float(np.clip(min(worst, sampling) / target / 8, GROWTH, MOST_GROWTH))
        wishes = best(self._tips / np.sqrt(self._costs), growth)
        low, high = LEAST_GROWTH, growth**2
        for _ in range(8):
            middle = math.sqrt(low * high)
            enough = forecast.variances(_running(fill(wishes, middle))).max() <= AIM * needed
            low, high = (low, middle) if enough else (middle, high)
        growth = high if high <= LAST_GROWTH else math.sqrt(high)
        return self._worth_starting(fill(best(wishes, growth), growth) - self.spent)

    def _least(self, budgets: Floats) -> Floats:
        """What each leg gets whatever its errors, as far as its kind's budget goes."""
        even = self._shares * self._of_kind(self.spent)
        least = np.where(self._trusted, LEAST_SHARE * even, np.maximum(2 * self.spent, self._pilots))
        least = np.clip(least, self.spent, self._most)
        return self._fill_kinds(np.maximum(least, 1.0), self.spent, least, budgets)

    def _fill_kinds(self, wishes: Floats, least: Floats, most: Floats, budgets: Floats) -> Floats:
        times = np.empty(len(wishes))
        for kind in self._kinds:
            times[kind] = _filled(wishes[kind], least[kind], most[kind], budgets[kind][0])
        return times

    def _worth_starting(self, pieces: Floats) -> Floats:
        """The time of the pieces that are furthest from being worth a start goes to the others."""
        for kind in self._kinds:
            legs = np.flatnonzero(kind & (pieces > 1e-6))
            worth = pieces[legs] / self._least_pieces[legs]
            legs, worth = legs[order := np.argsort(-worth.round(6), kind="stable")], worth[order]
            if len(legs):
                total = pieces[legs].sum()
                most = np.maximum(self._most[legs] - self.spent[legs], pieces[legs])
                number = max(1, np.count_nonzero(worth * total / np.cumsum(pieces[legs]) >= 1))
                number = max(number, 1 + np.count_nonzero(np.cumsum(most) < total - 1e-6))
                kept, dropped = legs[:number], legs[number:]
                pieces[kept] = _filled(pieces[kept], pieces[kept], most[:number], total)
                pieces[dropped] = 0.0
        return self._whole(pieces)

    def _whole(self, pieces: Floats) -> Floats:
        """Rounded so that each kind keeps its sum."""
        for kind in self._kinds:
            pieces[kind] = np.diff(
                np.floor(np.cumsum(np.maximum(pieces[kind], 0.0)) + _ROUND_UP), prepend=0.0
            )
        return pieces

    def _any_variance(self) -> bool:
        return any(_has_variances(leg) and _unit_variances(leg).any() for leg in self._legs)

    def _forecast(self, doubt: float = DOUBT) -> Forecast:
        """A leg without variances is taken to be typical of its kind, and an untrusted one no better."""
        legs = self._legs
        units = [_unit_variances(leg) if _has_variances(leg) else None for leg in legs]
        means = np.array([0.0 if unit is None else unit.sum() / (unit.size - len(unit)) for unit in units])
        typical = np.full(len(legs), np.median(means[means > 0]) if means.any() else 1.0)
        for kind in self._kinds:
            if means[kind].any():
                typical[kind] = np.median(means[kind & (means > 0)])
            elif all(units[leg] is not None for leg in np.flatnonzero(kind)):
                typical[kind] *= 1e-3
        variances = []
        for leg, unit, usual, trusted, hopeless in zip(
            legs, units, typical, self._trusted, self._hopeless, strict=True
        ):
            if unit is None or hopeless:
                unit = np.full(2 * (len(leg.ligands),), usual)
            variances.append((unit if trusted else np.maximum(unit, usual)) + doubt * usual)
        ligands = [np.asarray(leg.ligands) for leg in legs]
        return Forecast(self._count, [leg.star for leg in legs], ligands, variances)

    def _of_kind(self, amounts: Floats) -> Floats:
        """For each leg, the sum over its kind."""
        return np.asarray(sum(kind * amounts[kind].sum() for kind in self._kinds))


def _check(legs: Sequence[Leg], totals: Sequence[int]) -> None:
    ligands = {leg.star: leg.ligands for leg in legs}
    for leg in legs:
        if len(leg.ligands) < 2 or not np.array_equal(leg.ligands, ligands[leg.star]):
            raise ValueError(f"The legs of star {leg.star} must list the same two or more ligands.")
        if not (0 <= leg.kind < len(totals) and leg.spent >= 0 and 0 < leg.cost < math.inf):
            raise ValueError(f"A leg of star {leg.star} has no total, a negative time or no positive cost.")


def _unit_variances(leg: Leg) -> Floats:
    own = np.eye(len(leg.ligands), dtype=bool)
    return np.where(own, 0.0, leg.spent * np.asarray(leg.pair_variances, dtype=np.float64))


def _has_variances(leg: Leg) -> bool:
    return leg.pair_variances is not None and leg.spent > 0 and bool(np.isfinite(_unit_variances(leg)).all())


def _running(times: Floats) -> Floats:
    """A leg for which its kind had no time at all would make the forecast infinite."""
    return np.maximum(times, 1.0)


def _filled(wishes: Floats, least: Floats, most: Floats, total: float) -> Floats:
    """The multiple of `wishes` that, within its bounds, comes closest to adding up to `total`."""
    corners = np.sort(np.concatenate([least / wishes, most / wishes]))
    low, high = 0, len(corners) - 1
    while high - low > 1:
        middle = (low + high) // 2
        short = np.clip(corners[middle] * wishes, least, most).sum() < total
        low, high = (middle, high) if short else (low, middle)
    below, above = (np.clip(corners[each] * wishes, least, most) for each in (low, high))
    gap = above.sum() - below.sum()
    return np.asarray(below + (above - below) * (np.clip((total - below.sum()) / gap, 0, 1) if gap else 0.0))
