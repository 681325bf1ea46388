"""Moves of a water between a small sphere about an atom of the ligand and anywhere in the box.

A water is taken from one region with a chance that goes as exp(+u/kT), so mostly the least happy one. It is
tried at many places in the other, of which one is chosen by exp(−u/kT). With S the sum of the first weights
and Z the integral of the second, as estimated from the trials, the move from A to B is accepted by

    exp((u' − u)/kT) · S_A/S'_B · Z_B/Z_A,

where a prime means after the move, and A's trials include the place that was left.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from openmm_tss.alchemy.moves.trials import Trials, log_sum
from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.kernels.rough_energies import (
    WATER_RANGE,
    Cells,
    are_open,
    cells_of,
    offsets_within,
    water_energies,
)
from openmm_tss.molecules.system.box import volume

RADIUS = 0.45  # In nm. It takes in the waters that touch the atom.
_ATTEMPTS, _PLACES = 8, 8000
# Trials that the open places share. A tight site has few of those, and takes a water only one way round.
_IN_SITE, _IN_BOX, _MOST_ORIENTATIONS = 4096, 2048, 128


class _Region(NamedTuple):
    """Without a centre it is the whole box."""

    box: Floats
    centre: Floats | None = None

    @property
    def trials(self) -> int:
        return _IN_BOX if self.centre is None else _IN_SITE

    @property
    def volume(self) -> float:
        return volume(self.box) if self.centre is None else 4 / 3 * np.pi * RADIUS**3

    def holds(self, points: Floats) -> Bools:
        return (
            np.ones(len(points), bool)
            if self.centre is None
            else _within(RADIUS, points, self.centre, self.box)
        )

    def draw(self, rng: np.random.Generator) -> Floats:
        if self.centre is None:
            return np.asarray(rng.random((_PLACES, 3)) @ self.box)
        directions = rng.standard_normal((_PLACES, 3))
        lengths = RADIUS * np.cbrt(rng.random(_PLACES)) / np.linalg.norm(directions, axis=1)
        return np.asarray(self.centre + lengths[:, None] * directions)


class WaterExchange:
    """One sweep. Each row of `waters` is the atoms of one, the oxygen first. They are all of one model."""

    def __init__(self, trials: Trials, waters: Ints) -> None:
        self._trials, self._waters, self._model = trials, waters, trials.particles[waters[0]]
        self._owners = np.full(len(trials.positions), -1)
        self._owners[waters] = np.arange(len(waters))[:, None]
        self._cells = self._cells_of(trials.positions)
        self._energies = self._present(self._cells, trials.positions, np.arange(len(waters)))

    def run(self, centres: Ints) -> int:
        """Returns how many waters were moved."""
        trials, moved = self._trials, 0
        for centre in trials.rng.choice(centres, _ATTEMPTS):
            regions = _Region(trials.box, trials.positions[centre]), _Region(trials.box)
            moved += self._attempt(*(regions if trials.rng.random() < 0.5 else regions[::-1]))
        return moved

    def _attempt(self, source: _Region, target: _Region) -> bool:
        trials, waters = self._trials, self._waters
        leaving = _leaving_weights(self._energies, source.holds(trials.positions[waters[:, 0]]))
        if not np.isfinite(leaving).any():
            return False
        before = trials.positions[waters[water := trials.chosen(leaving)]]
        oxygens, arms, weights = self._tried(target, target.draw(trials.rng), water, before)
        if not np.isfinite(weights).any():
            return False
        place, turn = divmod(trials.chosen(weights), weights.shape[1])
        after, old, new = oxygens[place] + arms[place, turn], self._energies[water], -weights[place, turn]
        # Less the logarithms of S'_B and Z_A, the odds have to exceed this.
        needed = trials.least_log_odds() - (new - old + log_sum(leaving) + _log_integral(target, weights))
        # Both are at least this water's own terms, which often settles it.
        if old - new - np.log(source.volume / _MOST_ORIENTATIONS) <= needed:
            return False
        back = self._tried(source, np.vstack([before[0], source.draw(trials.rng)[1:]]), water, before)[2]
        back[0, 0] = -old
        if -new <= (needed := needed + _log_integral(source, back)):
            return False
        positions, energies = trials.moved(waters[water], after), self._energies.copy()
        now, cells = positions[waters[:, 0]], self._cells_of(positions)
        felt = [_within(WATER_RANGE, now, each[0], trials.box) for each in (before, after)]
        near = np.flatnonzero(felt[0] | felt[1] | (trials.box.diagonal().min() < 2 * WATER_RANGE))
        energies[near] = self._present(cells, positions, near)
        returning = log_sum(_leaving_weights(energies, target.holds(now)))
        if -returning <= needed or not trials.confirm(waters[water], after, new - old):
            return False
        self._cells, self._energies = cells, energies
        return True

    def _tried(
        self, region: _Region, points: Floats, water: int, shape: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The first point and the other open ones, the arms of each orientation there, and its −u/kT."""
        is_kept = are_open(self._cells, points, water)
        # This number does not depend on which of the points is chosen, so the way back would have it too.
        orientations = int(np.clip(region.trials // max(int(is_kept.sum()), 1), 2, _MOST_ORIENTATIONS))
        is_kept[0] = True
        oxygens = points[is_kept]
        turns = Rotation.from_quat(self._trials.rng.standard_normal((len(oxygens) * orientations, 4)))
        arms = ((shape - shape[0]) @ turns.as_matrix()).reshape(len(oxygens), orientations, -1, 3)
        energies = water_energies(self._cells, oxygens, arms, self._model, np.full(len(oxygens), water))
        return oxygens, arms, -energies / self._trials.thermal_energy

    def _present(self, cells: Cells, positions: Floats, chosen: Ints) -> Floats:
        """u/kT of those waters where they are."""
        sites = positions[self._waters[chosen]]
        oxygens, arms = sites[:, 0].copy(), (sites - sites[:, :1])[:, None]
        return (
            water_energies(cells, oxygens, arms.copy(), self._model, chosen)[:, 0]
            / self._trials.thermal_energy
        )

    def _cells_of(self, positions: Floats) -> Cells:
        return cells_of(positions, self._trials.box, self._trials.particles, self._owners)


def _log_integral(region: _Region, weights: Floats) -> float:
    """But for a factor that all regions share."""
    return log_sum(weights) + float(np.log(region.volume / weights.shape[1]))


def _leaving_weights(energies: Floats, is_inside: Bools) -> Floats:
    """A water stays where no trial would have put it."""
    return np.where(is_inside & np.isfinite(energies), energies, -np.inf)


def _within(radius: float, points: Floats, centre: Floats, box: Floats) -> Bools:
    is_within = np.zeros(len(points), bool)
    is_within[offsets_within(radius, centre, np.arange(len(points)), points, box)[0]] = True
    return is_within
