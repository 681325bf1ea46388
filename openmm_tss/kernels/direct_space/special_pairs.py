"""Lennard-Jones between the few pairs of types that break the combination rule, as NBFIX makes them.

The pair list mixes every pair by Lorentz and Berthelot, and the difference for these is added here.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.kernels.compiling import kernel
from openmm_tss.kernels.direct_space.interactions import Interactions, switch
from openmm_tss.kernels.vectors.geometry import accumulate, difference, dot, nearest_image, row
from openmm_tss.molecules.system.lennard_jones import LennardJonesTable, combine


class TypePair(NamedTuple):
    first: Ints
    second: Ints
    """The atoms of each type."""
    table: tuple[float, float]
    mixed: tuple[float, float]
    """C12 and C6."""


def special_type_pairs(table: LennardJonesTable) -> list[TypePair]:
    def coefficients(sigma: Floats, epsilon: Floats) -> Floats:
        return np.stack([4 * epsilon * sigma**12, 4 * epsilon * sigma**6], axis=-1)

    own = coefficients(table.sigma, table.epsilon)
    mixed = coefficients(*combine(table.sigma.diagonal(), table.epsilon.diagonal()))
    atoms = [np.flatnonzero(table.types == kind) for kind in range(len(own))]
    # The pair list's own single precision hides any smaller difference.
    differs = ~np.isclose(own, mixed, rtol=1e-6, atol=0).all(axis=-1)
    return [
        TypePair(atoms[a], atoms[b], tuple(own[a, b]), tuple(mixed[a, b]))
        for a, b in np.argwhere(np.triu(differs)).tolist()
        if len(atoms[a]) and len(atoms[b])
    ]


class SpecialPairs:
    """Every such pair of atoms is looked at in every step."""

    def __init__(self, pairs: Sequence[TypePair], excluded: Ints, interactions: Interactions) -> None:
        self._pairs, self._interactions = pairs, interactions
        sides = [side for pair in pairs for side in pair[:2]]
        self._atoms, self._starts = np.concatenate(sides), np.cumsum([0, *map(len, sides)])
        self._changes = np.array([np.subtract(pair.table, pair.mixed) for pair in pairs])
        self._excluded = excluded[np.isin(excluded, self._atoms).all(axis=1)]
        self._keys = np.append(np.sort(np.sort(self._excluded) @ [2**32, 1]), np.iinfo(np.int64).max)

    def involving(self, is_free: Bools, is_near: Bools) -> "SpecialPairs":
        """Those of a free atom with one that is near. A free one counts as near."""
        pairs = [
            pair._replace(first=pair.first[one[pair.first]], second=pair.second[other[pair.second]])
            for one, other in ((is_free, is_near), (is_near & ~is_free, is_free))
            for pair in self._pairs
        ]
        return SpecialPairs(pairs, self._excluded, self._interactions)

    def add(self, positions: Floats, box: Floats, forces: Floats) -> float:
        cutoff, switch_start, inverse_width = self._interactions[:3]
        terms = self._atoms, self._starts, self._changes, self._keys
        return _add(*terms, cutoff, switch_start, inverse_width, positions, box, forces)


@kernel
def _add(
    atoms: Ints,
    starts: Ints,
    changes: Floats,
    excluded_keys: Ints,
    cutoff: float,
    switch_start: float,
    inverse_width: float,
    positions: Floats,
    box: Floats,
    forces: Floats,
) -> float:
    a, b, c, energy = row(box, 0), row(box, 1), row(box, 2), 0.0
    for n in range(len(changes)):
        for i in atoms[starts[2 * n] : starts[2 * n + 1]]:
            for j in atoms[starts[2 * n + 1] : starts[2 * n + 2]]:
                d = nearest_image(difference(positions, i, j), a, b, c)
                r2, key = dot(d, d), min(i, j) << 32 | max(i, j)
                if r2 >= cutoff * cutoff or excluded_keys[np.searchsorted(excluded_keys, key)] == key:
                    continue
                repulsion, attraction, r = changes[n, 0] / r2**6, changes[n, 1] / r2**3, np.sqrt(r2)
                factor, slope = switch(r, switch_start, inverse_width)
                energy += (repulsion - attraction) * factor
                force = (12 * repulsion - 6 * attraction) * factor / r2 - (repulsion - attraction) * slope / r
                accumulate(forces, i, force, d)
                accumulate(forces, j, -force, d)
    return energy
