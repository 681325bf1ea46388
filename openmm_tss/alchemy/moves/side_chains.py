"""Turns of a protein's or a ligand's side chain, by multiple-try Metropolis."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from openmm_tss.alchemy.moves.trials import Trials, log_sum
from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.rough_energies import CUTOFF, group_energies, offsets_within

_TRIES = 48
_SPREAD = np.radians(12)


class Bond(NamedTuple):
    axis: tuple[int, int]
    moving: list[int]
    """The atoms beyond it, with its second one."""
    rotamers: int


class SideChain(NamedTuple):
    bonds: list[Bond]
    """The first one moves the atoms of all the others."""
    close: list[tuple[int, int]]
    """Each moving atom with each other atom that is within three bonds of it."""


def turn_side_chain(trials: Trials, chain: SideChain) -> bool:
    """Whether it was turned."""
    atoms, root = np.array(chain.bonds[0].moving), trials.positions[chain.bonds[0].axis[0]]
    before, outside = trials.positions[atoms] - root, np.delete(np.arange(len(trials.positions)), atoms)
    # It may not depend on the conformer. One bond's turn keeps each atom as far from the root as it was.
    extent = np.linalg.norm(before, axis=1).max() if len(chain.bonds) == 1 else 0.15 * (len(chain.bonds) + 3)
    places, offsets = offsets_within(CUTOFF + extent, root, outside, trials.positions, trials.box)
    others = outside[places]
    near = np.ascontiguousarray(np.hstack([offsets, trials.particles[others]]).T, np.float32)
    counted = np.ones((len(atoms), len(others)), bool)
    for own, other in chain.close:
        counted[np.ix_(atoms == own, others == other)] = False

    def weights_of(places: Floats) -> Floats:
        return -group_energies(places, trials.particles[atoms], near, counted) / trials.thermal_energy

    weights = weights_of(tried := _turned(chain, atoms, before, trials.rng))
    old, needed = weights_of(before[None])[0], trials.least_log_odds()
    if log_sum(weights) - old <= needed:
        return False
    chosen = trials.chosen(weights)
    back = np.append(weights_of(_turned(chain, atoms, tried[chosen], trials.rng)[1:]), old)
    return log_sum(weights) - log_sum(back) > needed and trials.confirm(
        atoms, root + tried[chosen], old - weights[chosen]
    )


def _turned(chain: SideChain, atoms: Ints, start: Floats, rng: np.random.Generator) -> Floats:
    """Tries × atoms, as seen from the root. In each, at least one bond has gone to another rotamer."""
    counts = [bond.rotamers for bond in chain.bonds]
    steps = np.unravel_index(rng.integers(1, np.prod(counts), _TRIES), counts)
    places = np.tile(np.vstack([start, np.zeros(3)]), (_TRIES, 1, 1))
    index = {atom: n for n, atom in enumerate([*atoms.tolist(), chain.bonds[0].axis[0]])}
    for bond, step in zip(chain.bonds, steps, strict=True):
        angles = 2 * np.pi * step / bond.rotamers + _SPREAD * rng.standard_normal(_TRIES)
        first, pivot = (places[:, index[atom]].copy() for atom in bond.axis)
        axes, moving = pivot - first, [index[atom] for atom in bond.moving]
        turns = Rotation.from_rotvec(axes * (angles / np.linalg.norm(axes, axis=1))[:, None])
        places[:, moving] = pivot[:, None] + (places[:, moving] - pivot[:, None]) @ turns.as_matrix()
    return np.ascontiguousarray(places[:, :-1])
