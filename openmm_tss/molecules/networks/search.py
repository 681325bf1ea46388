"""The best core of two molecules, by dynamic programming over their trees of ring blocks."""

import math
from collections.abc import Iterator
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.networks.shapes import Shape, core_distance

Pairs = tuple[tuple[int, int], ...]
# For one pair of ring blocks entered at one pair of atoms. Only a very symmetric macrocycle reaches either.
_MOST_OVERLAYS, _MOST_STEPS = 64, 20_000
# For each nm (RMS) between two puckered rings. It only breaks ties, so that what is equatorial stays so.
_OTHER_PUCKER = 0.01


class _Growth(NamedTuple):
    gain: float
    pairs: Pairs


class _Way(NamedTuple):
    """A link of each molecule, the neighbours that they pair, and the best that lies beyond."""

    ours: int
    theirs: int
    neighbours: Pairs
    beyond: _Growth


_NOTHING = _Growth(-math.inf, ())


def best_core(first: Shape, second: Shape, gains: Floats) -> Ints:
    """The two rows that obey the rules and have the greatest sum of `gains`, where -inf forbids a pair."""
    search, best = _Search(first, second, gains), _NOTHING
    most = np.maximum(gains.max(axis=1), 0.0)
    # Every core has one atom that is highest in the first molecule's tree.
    for atom, upwards, below in first.subtrees:
        bound = most[below].sum()
        for other in second.heavy[np.isfinite(gains[atom, second.heavy])].tolist():
            if bound <= best.gain:
                break
            if (found := search.grown(atom, other, (upwards, None), (), ())).gain > best.gain:
                best = found
    return np.array(sorted(best.pairs), dtype=int).reshape(-1, 2).T


class _Search:
    def __init__(self, first: Shape, second: Shape, gains: Floats) -> None:
        self.first, self.second = first, second
        self.gains: list[list[float]] = gains.tolist()
        self._grown: dict[object, _Growth] = {}
        self._ring_ways: dict[object, list[_Way]] = {}

    def grown(
        self, atom: int, other: int, entered: tuple[int | None, int | None], held: Pairs, behind: Pairs
    ) -> _Growth:
        """The best of a pair of atoms and all beyond them, away from the links they were `entered` by.

        `held` are their neighbours on those links. If that is one stiff bond, `behind` are the core's other
        atoms at its far end.
        """
        if (key := (atom, other, held, behind, entered)) in self._grown:
            return self._grown[key]
        choices: list[tuple[float, tuple[_Way, ...]]] = [(0.0, ())]
        for ours in self.first.links[atom]:
            if ours != entered[0]:
                ways = self._ways(atom, other, ours, entered[1])
                choices += [
                    (gain + way.beyond.gain, (*taken, way))
                    for gain, taken in choices
                    for way in ways
                    if all(way.theirs != each.theirs for each in taken)
                ]
        best = _NOTHING
        for bound, taken in sorted(choices, key=lambda choice: -choice[0]):
            if bound <= best.gain:
                break
            added = tuple(pair for way in taken for pair in way.neighbours)
            crossing = [(far, held[0], (atom, other), near) for far in behind for near in added]
            if self._has_one_shape(atom, other, held + added) and all(map(self._has_one_side, crossing)):
                parts = [self._beside(atom, other, way, held + added) for way in taken]
                if (gain := sum(part.gain for part in parts)) > best.gain:
                    best = _Growth(gain, sum((part.pairs for part in parts), ()))
        self._grown[key] = _Growth(best.gain + self.gains[atom][other], ((atom, other), *best.pairs))
        return self._grown[key]

    def _ways(self, atom: int, other: int, ours: int, entered: int | None) -> list[_Way]:
        """Only those that gain, since leaving a link out never breaks a rule."""
        ways = []
        for theirs in self.second.links[other]:
            if theirs == entered or (ours < 0) != (theirs < 0):
                continue
            if ours < 0:
                ways += self._around_ring(atom, other, ours, theirs)
            elif (gain := self.gains[ours][theirs]) > -math.inf:
                pair = ((ours, theirs),)
                if len(self.first.links[ours]) == 1 or len(self.second.links[theirs]) == 1:
                    beyond = _Growth(gain, pair)
                else:
                    beyond = self.grown(ours, theirs, (atom, other), ((atom, other),), ())
                ways.append(_Way(ours, theirs, pair, beyond))
        return [way for way in ways if way.beyond.gain > 0]

    def _beside(self, atom: int, other: int, way: _Way, around: Pairs) -> _Growth:
        """What lies beyond a stiff bond depends on the neighbours that were paired before it."""
        if (atom, way.ours) in self.first.stiff_bonds or (other, way.theirs) in self.second.stiff_bonds:
            behind = tuple(pair for pair in around if pair[0] != way.ours)
            return self.grown(way.ours, way.theirs, (atom, other), ((atom, other),), behind)
        return way.beyond

    def _has_one_side(self, dihedral: Pairs) -> bool:
        ours, theirs = zip(*dihedral, strict=True)
        return self.first.sides.get(ours) == self.second.sides.get(theirs)

    def _has_one_shape(self, atom: int, other: int, around: Pairs) -> bool:
        first, second = self.first, self.second
        # A torsion has no meaning over an angle that straightens.
        if len(around) > 1 and first.is_linear[atom] != second.is_linear[other]:
            return False
        keeps = first.keeps_hand[atom], second.keeps_hand[other]
        if len(around) < 3 or not any(keeps):
            return True
        # With no fourth neighbour as a dummy, nothing would bring a hand back once the atom has been flat.
        if not all(keeps) and first.degrees[atom] == second.degrees[other]:
            return False
        return all(
            first.hands[atom, a, b, c] * second.hands[other, x, y, z] >= 0
            for (a, x), (b, y), (c, z) in combinations(around, 3)
        )

    def _around_ring(self, atom: int, other: int, ours: int, theirs: int) -> list[_Way]:
        if (key := (atom, other, ours, theirs)) in self._ring_ways:
            return self._ring_ways[key]
        best: dict[Pairs, _Growth] = {}
        for overlay in islice(self._overlays(atom, other, ours, theirs), _MOST_OVERLAYS):
            near = {
                each: tuple((one, overlay[one]) for one in self.first.neighbours[each] if one in overlay)
                for each in overlay
            }
            if not self._ring_has_same_sides(overlay, near):
                continue
            gain = -self._pucker(overlay)
            pairs: Pairs = ()
            for each in overlay.keys() - {atom}:
                part = self.grown(each, overlay[each], (ours, theirs), near[each], ())
                gain += part.gain
                pairs += part.pairs
            if gain > best.get(near[atom], _NOTHING).gain:
                best[near[atom]] = _Growth(gain, pairs)
        self._ring_ways[key] = [_Way(ours, theirs, *each) for each in best.items()]
        return self._ring_ways[key]

    def _ring_has_same_sides(self, overlay: dict[int, int], near: dict[int, Pairs]) -> bool:
        return all(
            self._has_one_side((before, (atom, other), pair, after))
            for atom, other in overlay.items()
            for pair in near[atom]
            if (atom, pair[0]) in self.first.stiff_bonds or (other, pair[1]) in self.second.stiff_bonds
            for before in near[atom]
            for after in near[pair[0]]
        )

    def _pucker(self, overlay: dict[int, int]) -> float:
        ours, theirs = list(overlay), list(overlay.values())
        if self.first.is_flat[ours].all() or self.second.is_flat[theirs].all():
            return 0.0
        apart = core_distance(self.first.positions[ours], self.second.positions[theirs], same_frame=False)
        return _OTHER_PUCKER * round(apart, 4)

    def _overlays(self, atom: int, other: int, ours: int, theirs: int) -> Iterator[dict[int, int]]:
        """The ways to lay one ring block on the other with `atom` on `other`, like atoms first."""
        places, their_places = self.first.ring_places[ours], self.second.ring_places[theirs]
        if places[atom] != their_places[other]:
            return
        order, partial = sorted(places, key=self.first.steps[atom].tolist().__getitem__), [{atom: other}]
        for _ in range(_MOST_STEPS):
            if not partial:
                return
            if len(overlay := partial.pop()) == len(order):
                yield overlay
                continue
            following, used = order[len(overlay)], set(overlay.values())
            beside = {overlay[each] for each in self.first.neighbours[following] if each in overlay}
            fitting = [
                each
                for each in self.second.neighbours[min(beside)]
                if each not in used
                and their_places.get(each) == places[following]
                and self.gains[following][each] > -math.inf
                and used.intersection(self.second.neighbours[each]) == beside
            ]
            fitting.sort(key=self.gains[following].__getitem__)
            partial += [overlay | {following: each} for each in fitting]
