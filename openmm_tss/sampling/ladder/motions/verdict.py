"""Whether the molecule's own states were sampled, by end state: its torsions, its pose and its site."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from openmm_tss.alchemy.replica import MOVED
from openmm_tss.arrays import Bools, Floats, Ints, Snapshot
from openmm_tss.estimators import windowed_mbar
from openmm_tss.sampling.ladder.motions import wells
from openmm_tss.sampling.ladder.motions.splits import Split, slow_split, smoothed
from openmm_tss.sampling.ladder.motions.watching import ANGLES, POSE, TORSIONS, WATERS
from openmm_tss.tss import Analysis

_NEAR_END = 2  # Rungs.
_MOST_SHOWN = 4
# Two states are at least so far apart: 50° as a chord, in nm RMS, and in waters.
_OTHER_ANGLE, _OTHER_POSE, _OTHER_COUNT = 0.85, 0.2, 0.7
# A side chain matters if its states give answers so many errors apart, and so many kT.
_ERRORS, _KT = 2.0, 0.5
_LONGER = "Run for longer."
HELD = "Another state of the star keeps that bond as given, so more time will not mend this."
Doubt = tuple[str | None, str]
"""The only end state that it is about, if there is one, and a warning."""


@dataclass(frozen=True, eq=False)
class WatchedAnalysis(Analysis):
    motions: Mapping[str, Any] = field(default_factory=dict)
    """For the result's diagnostics."""


def end_rungs(facts: Mapping[str, Any]) -> dict[str, int]:
    """By the name of each end state. Those of a star are in its order."""
    if "states" in facts:
        return {state["name"]: state["rung"] for state in facts["states"]}
    return {"coupled": 0, "decoupled": len(facts["rungs"]) - 1}


class Review:
    """Of the samples after the burn-in, which it puts replica by replica in order of time."""

    def __init__(
        self, facts: Mapping[str, Any], columns: Snapshot, burn_in_cycles: int, windows: Sequence[Ints]
    ) -> None:
        self._facts, self._windows, self._tips, self._all = facts, windows, end_rungs(facts), columns
        order = np.lexsort((columns["move"], columns["cycle"], columns["replica"]))
        self._order = order[columns["cycle"][order] >= burn_in_cycles]
        self.replica, rung = self.column("replica"), self.column("rung")
        self.ends = {
            name: rung < _NEAR_END if not tip else (rung <= tip) & (rung > tip - _NEAR_END)
            for name, tip in self._tips.items()
        }
        self.motions: dict[str, Any] = {}
        self._doubts: list[Doubt] = []

    def column(self, name: str) -> Any:
        return self._all[name][self._order]

    def judge(self) -> "Review":
        checks: dict[str, Callable[[Any], Iterator[Doubt]]] = {
            WATERS: self._waters,
            POSE: self._pose,
            TORSIONS: self._torsions,
            ANGLES: self._angles,
        }
        for key, check in checks.items():
            self._doubts += check(self._facts[key]) if key in self._facts and len(self._order) else ()
        if MOVED in self._all:
            counts = self.column(MOVED).sum(axis=0).tolist()
            self.motions["moved"] = dict(zip(("waters", "side_chains"), counts, strict=True))
        return self

    def added_to(self, analysis: Analysis, *ends: str) -> WatchedAnalysis:
        """It is of the difference between these."""
        doubts = dict.fromkeys(text for end, text in self._doubts if end is None or end in ends)
        shown = list(doubts)[:_MOST_SHOWN]
        if more := len(doubts) - len(shown):
            shown[-1] += f" So it is with {more} more motion{'s' * (more > 1)}."
        own = {each.name: getattr(analysis, each.name) for each in fields(Analysis)}
        own |= {"converged": analysis.converged and not doubts, "warnings": [*analysis.warnings, *shown]}
        return WatchedAnalysis(**own, motions=self.motions)

    def ends_of(self, watched: Mapping[str, Any]) -> dict[str, Bools]:
        return {name: mask for name, mask in self.ends.items() if watched.get("state", name) == name}

    def _torsions(self, torsions: Sequence[Mapping[str, Any]]) -> Iterator[Doubt]:
        self.motions[TORSIONS] = []
        for torsion, angles in zip(torsions, self.column(TORSIONS).T, strict=True):
            found = wells.census(torsion, angles, self.replica, self.ends_of(torsion))
            self.motions[TORSIONS].append({**torsion, "wells": found})
            if fault := next(wells.faults(found, torsion.get("optional", ())), None):
                advice = _LONGER if torsion["is_lowered"] else "Run again with alchemy.turn_torsions=true."
                is_held = torsion["is_lowered"] and torsion.get("is_held")
                yield torsion.get("state"), f"{title_of(torsion)} {fault}. {HELD if is_held else advice}"

    def _angles(self, watched: Sequence[Mapping[str, Any]]) -> Iterator[Doubt]:
        for each, degrees in zip(watched, self.column(ANGLES).T, strict=True):
            turns = 2 * np.pi * degrees.astype(np.float64) / each["period"]
            features = smoothed(np.column_stack([np.cos(turns), np.sin(turns)]), self.replica)
            for end, split in self._splits(features, self.ends_of(each), _OTHER_ANGLE, follows_rung=False):
                if "residue" not in each or self._changes_answer(split):
                    one, other = (round(math.atan2(y, x) * each["period"] / math.tau) for x, y in split.means)
                    text = f"{title_of(each)} is near {one}° or {other}°"
                    yield each.get("state"), self._seldom(text, end, split)
                    break

    def _pose(self, pose: Mapping[str, Any]) -> Iterator[Doubt]:
        features = smoothed(self.column(POSE), self.replica) / math.sqrt(len(pose["groups"]))
        ends = {
            name: mask for name, mask in self.ends.items() if "states" in self._facts or name == "coupled"
        }
        for end, split in self._splits(features, ends, _OTHER_POSE):
            shifts = np.linalg.norm(np.subtract(*split.means).reshape(-1, 3), axis=1) * math.sqrt(
                len(pose["groups"])
            )
            atom = pose["names"][shifts.argmax()]
            text = f"The ligand has two poses, between which {atom} moves {shifts.max():.1f} nm,"
            yield end, self._seldom(text, end, split)

    def _waters(self, site: Mapping[str, Any]) -> Iterator[Doubt]:
        counts = self.column(WATERS).astype(np.float64)
        found: dict[str, tuple[str, Split]] = {}
        self.motions[WATERS] = {
            name: round(float(counts[mask, -1].mean()), 2) if mask.any() else None
            for name, mask in self.ends.items()
        }
        for name, own in zip(site["names"], smoothed(counts[:, :-1], self.replica).T, strict=True):
            for end, split in self._splits(own[:, None], self.ends, _OTHER_COUNT):
                found.setdefault(end, (name, split))
        for end, (name, split) in found.items():
            fewer, more = sorted(round(float(each[0]), 1) for each in split.means)
            what = f"There are {fewer:g} or {more:g} buried waters beside {name}"
            advice = _LONGER if site["are_moved"] else "Run again with alchemy.move_waters=true."
            yield end, self._seldom(what, end, split, advice)

    def _splits(
        self, features: Floats, ends: Mapping[str, Bools], gap: float, follows_rung: bool = True
    ) -> Iterator[tuple[str, Split]]:
        for name, mask in ends.items():
            if split := slow_split(features, self.replica, mask, gap, follows_rung):
                yield name, split

    def _seldom(self, what: str, end: str, split: Split, advice: str = _LONGER) -> str:
        return (
            f"{what} in state {end!r}, the rarer for {split.share:.0%} of the time. One of the two was "
            f"{wells.how_often(split.entries)} reached from the other, which could change the result. "
            + advice
        )

    def _changes_answer(self, split: Split) -> bool:
        """Some side chain of a site is always too slow for a run, and most do not matter."""
        (first, *others), fits = self._tips.values(), []
        for rows in (self._order[split.state == state] for state in (0, 1)):
            window, rung, potentials, replica = (
                self._all[name][rows] for name in ("window", "rung", "reduced_potentials", "replica")
            )
            fits.append(windowed_mbar(self._windows, window, rung, potentials, replica, first))
        for tip in others:
            one, other = (fit.profile.difference(first, tip) for fit in fits)
            if one is None or other is None:
                return True
            if abs(one.value - other.value) > max(_ERRORS * math.hypot(one.error, other.error), _KT):
                return True
        return False


def title_of(watched: Mapping[str, Any]) -> str:
    kind = "ring" if len(watched["atoms"]) > 4 else "torsion"
    owner = watched.get("residue", watched.get("state"))
    where = (
        f"of {owner}" if owner else f"(atoms {', '.join(map(str, watched.get('numbers', watched['atoms'])))})"
    )
    return f"The {kind} {watched['name']} {where}"


def reviewed(
    facts: Mapping[str, Any], columns: Snapshot, analyses: Sequence[Analysis], windows: Sequence[Ints]
) -> list[WatchedAnalysis]:
    """The `analyses` are of each end state after the first."""
    if not columns:
        columns = dict.fromkeys(("move", "cycle", "replica", "rung"), np.empty(0, np.int64))
    review, (first, *others) = (
        Review(facts, columns, analyses[0].burn_in_cycles, windows).judge(),
        end_rungs(facts),
    )
    return [review.added_to(analysis, first, end) for analysis, end in zip(analyses, others, strict=True)]
