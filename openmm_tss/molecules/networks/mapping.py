"""Which atoms are worth matching, by chemistry and by pose, and the core that a few ligands then share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.molecules.networks.search import best_core
from openmm_tss.molecules.networks.shapes import Shape

# In nm. A ring's flip moves its atoms by 0.24, and a turn to the next rotamer by 0.25.
NEAR = 0.2
# Like heavy atoms in one place gain 1, less these.
_OTHER_ELEMENT, _OTHER_DEGREE, _OTHER_BRANCHING, _OTHER_RING, _AT_THE_LIMIT = 0.3, 0.1, 0.02, 0.1, 0.6
# For a flat atom on a tetrahedral one: in rings, and as the centre of another group, with its two ends.
_PUCKERING, _OTHER_GROUP = 1.3, 2.5
# Small enough that no count of hydrogens outweighs a heavy atom.
_HYDROGEN = 0.01
# The cosine between two bonds to hydrogen. The frame of a branch may rest on one, and would turn with it.
_SAME_DIRECTION = 0.3
_TIE_BREAK = 1e-3
# A core by pose is given up if it is under this share of the core by chemistry.
_USEFUL_SHARE = 1 / 3


@dataclass(frozen=True, eq=False)
class Match:
    core: Ints
    off_pose: bool = False
    """The poses count, but overlap too little, so chemistry alone has decided."""


def shared_core(shapes: Sequence[Shape], same_frame: bool) -> Match:
    """Each ligand in turn is matched to what is left of the first, and then held against the others."""
    core, off_pose = np.arange(len(shapes[0].elements))[None], False
    for count, shape in enumerate(shapes[1:], start=1):
        allowed = np.zeros((len(shapes[0].elements), len(shape.elements)), dtype=bool)
        allowed[core[0]] = True
        match = _matched(shapes[0], shape, _likeness(shapes[0], shape), allowed, same_frame)
        core = np.vstack([core[:, np.isin(core[0], match.core[0])], match.core[1]])
        off_pose |= match.off_pose
        for row in range(1, count):
            match = pruned(shapes[row], shape, core[[row, -1]], same_frame)
            core, off_pose = core[:, np.isin(core[row], match.core[0])], off_pose or match.off_pose
    return Match(core, off_pose)


def pruned(first: Shape, second: Shape, rows: Ints, same_frame: bool) -> Match:
    """The largest part of two given rows that obeys the rules, which may be nothing."""
    allowed = np.zeros((len(first.elements), len(second.elements)), dtype=bool)
    allowed[rows[0], rows[1]] = True
    return _matched(first, second, np.ones(allowed.shape), allowed, same_frame)


def _matched(first: Shape, second: Shape, likeness: Floats, allowed: Bools, same_frame: bool) -> Match:
    heavy = np.outer(~first.is_hydrogen, ~second.is_hydrogen)
    hydrogens = np.outer(first.is_hydrogen, second.is_hydrogen) & ~_differ(
        first.elements[first.parents], second.elements[second.parents]
    )
    gains = np.where(allowed & (heavy | hydrogens), np.where(heavy, likeness, _HYDROGEN), -np.inf)
    if not np.isfinite(gains[heavy]).any():
        return Match(np.empty((2, 0), dtype=int))
    if not same_frame:
        return Match(best_core(first, second, gains))
    apart, cosines = cdist(first.positions, second.positions) / NEAR, first.directions @ second.directions.T
    near = np.where(heavy, apart <= 1, cosines >= _SAME_DIRECTION)
    losses = np.where(heavy, _AT_THE_LIMIT * apart**2, _HYDROGEN * (1 - cosines))
    posed = best_core(first, second, np.where(near, gains - losses, -np.inf))
    size = first.heavy_count(posed[0])
    smaller = min(int(np.isfinite(gains[first.heavy]).any(axis=1).sum()), len(second.heavy))
    if size >= _USEFUL_SHARE * smaller:
        return Match(posed)
    free = best_core(first, second, gains - _TIE_BREAK * apart / (1 + apart))
    # Where chemistry too finds little, a small core in the right place is the better one.
    if size and first.heavy_count(free[0]) <= max(size / _USEFUL_SHARE, smaller / 2):
        return Match(posed)
    return Match(free, off_pose=True)


def _likeness(first: Shape, second: Shape) -> Floats:
    """What each pair of heavy atoms gains. It is negative where a match would only distort."""
    other_element = _differ(first.elements, second.elements)
    inner = np.outer(first.heavy_degrees > 1, second.heavy_degrees > 1)
    other_shape = _differ(first.is_flat, second.is_flat) & inner
    puckers = np.outer(first.in_ring, second.in_ring)
    # Nitrogen is at ease in either shape.
    centres = np.outer(*((each.degrees > 2) & (each.elements != 7) for each in (first, second)))
    likeness = (
        1.0
        - _OTHER_ELEMENT * other_element
        - _OTHER_DEGREE * _differ(first.degrees, second.degrees)
        - _OTHER_BRANCHING * _differ(first.heavy_degrees, second.heavy_degrees)
        - _OTHER_RING * _differ(first.in_ring, second.in_ring)
        - _OTHER_RING * _differ(first.is_aromatic, second.is_aromatic)
    )
    distortion = np.where(puckers, _PUCKERING, _OTHER_GROUP * (centres & other_element))
    return np.asarray(likeness - other_shape * distortion)


def _differ(ours: Ints | Bools, theirs: Ints | Bools) -> Bools:
    return np.asarray(ours[:, None] != theirs)
