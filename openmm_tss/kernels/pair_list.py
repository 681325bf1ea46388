"""Which clusters each atom may interact with, kept valid as atoms move and the box changes.

An entry is a cluster, a lattice shift and a mask of lanes. Exclusions, empty lanes and the half shell
live in the mask. The list is rebuilt before any pair outside it can come within the cutoff: no pair is
ever missed, however fast an atom moves.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from openmm_tss.arrays import Floats, Ints, Singles
from openmm_tss.errors import CalculationError, UnstableError
from openmm_tss.kernels.clusters import (
    BLOCK,
    Clusters,
    X,
    Y,
    Z,
    block_offset,
    empty_clusters,
    follow_atoms,
    sort_atoms,
)
from openmm_tss.kernels.compiling import inlined, kernel
from openmm_tss.kernels.geometry import Triple, plus, row
from openmm_tss.kernels.simd import LANES, aligned_zeros, element, lanes_below, load, store

SKIN = 0.16
MAX_SHIFTS = 4 * LANES

# One of each pair of opposite lattice vectors, zero first.
_HALF_LATTICE = np.array(
    [
        (a, b, c)
        for c, b, a in itertools.product(range(2), range(-2, 3), range(-3, 4))
        if (c, b, a) >= (0, 0, 0)
    ],
    dtype=np.float64,
)


class Entries(NamedTuple):
    starts: Ints  # First entry of each slot, and the total.
    offsets: NDArray[np.int32]  # Of the other cluster's block.
    masks: NDArray[np.uint16]
    shift_indices: NDArray[np.uint8]
    shifts: Singles  # MAX_SHIFTS x components, then y, then z.
    shifted: Singles  # Scratch: one atom's position minus every shift.


class PairList:
    def __init__(self, atoms: int, excluded_pairs: Ints, cutoff: float) -> None:
        self.cutoff = cutoff
        self.rebuilds = 0
        self.shift_count = 0
        both_ways = np.concatenate([excluded_pairs, excluded_pairs[:, ::-1]])
        both_ways = both_ways[np.argsort(both_ways[:, 0], kind="stable")]
        self._excluded = np.ascontiguousarray(both_ways[:, 1])
        self._excluded_starts = np.searchsorted(both_ways[:, 0], np.arange(atoms + 1))
        self._work = np.zeros((3, atoms + 1), np.int64)
        self._allocate(atoms, 48 * atoms)
        self._box = np.eye(3)
        self.forget()

    def forget(self) -> None:
        """Make the next update independent of every earlier one."""
        self._built = False

    def update(self, positions: Floats, box: Floats, parameters: Singles) -> None:
        if not self._built:
            self.clusters = empty_clusters(len(positions), box)
        elif self._follow(positions, box):
            return
        self._rebuild(positions, box, parameters)

    def _follow(self, positions: Floats, box: Floats) -> bool:
        if box.tobytes() != self._box.tobytes():
            self._scale = box[0, 0] / self._built_box[0, 0]
            if np.abs(box - self._scale * self._built_box).max() > 1e-9:
                return False
            self._set_box(box)
        approach = follow_atoms(self.clusters, positions, self._scale)
        return approach < self._scale * self._reach - self.cutoff

    def _rebuild(self, positions: Floats, box: Floats, parameters: Singles) -> None:
        self._built = False
        if not np.abs(positions).max() < 1e9:
            raise UnstableError("a coordinate is no longer a finite number")
        widths = box.diagonal()
        self._reach = min(self.cutoff + SKIN, 0.99 * widths.min())
        gaps = np.maximum(np.abs(_HALF_LATTICE @ box) - widths, 0.0)
        self._lattice = _HALF_LATTICE[(gaps * gaps).sum(axis=1) < self._reach**2]
        self._built_box, self._scale = box.copy(), 1.0
        self._set_box(box)
        sort_atoms(self.clusters, positions, box, parameters, self._work)
        shifts = self._lattice @ box
        while not _search(
            self.clusters, self.entries, shifts, self._reach, self._excluded_starts, self._excluded
        ):
            self._allocate(len(positions), 2 * len(self.entries.masks))
            self._set_box(box)
        self._built = True
        self.rebuilds += 1

    def _set_box(self, box: Floats) -> None:
        if box.diagonal().min() < 2 * self.cutoff:
            raise CalculationError(
                f"The box has shrunk to {box.diagonal().min():.3f} nm, less than twice the cutoff "
                f"of {self.cutoff:g} nm. Use a larger box."
            )
        self._box = box.copy()
        self.shift_count = len(self._lattice)
        self.entries.shifts.reshape(3, MAX_SHIFTS)[:, : self.shift_count] = (self._lattice @ box).T

    def _allocate(self, atoms: int, capacity: int) -> None:
        self.entries = Entries(
            starts=np.zeros(atoms + 1, np.int64),
            offsets=np.zeros(capacity, np.int32),
            masks=np.zeros(capacity, np.uint16),
            shift_indices=np.zeros(capacity, np.uint8),
            shifts=aligned_zeros(3 * MAX_SHIFTS),
            shifted=aligned_zeros(3 * MAX_SHIFTS),
        )


@inlined
def shift_atom(blocks: Singles, offset: int, shifts: Singles, count: int, shifted: Singles) -> None:
    """Prepare one atom's position as each lattice image of the others sees it."""
    for axis in range(3):
        coordinate = element(blocks, offset + axis * LANES)
        for start in range(axis * MAX_SHIFTS, axis * MAX_SHIFTS + count, LANES):
            store(shifted, start, coordinate - load(shifts, start))


@inlined
def _squared_gap(low: Triple, high: Triple, bounds: Floats, index: int) -> float:
    squared = 0.0
    for axis in range(3):
        gap = max(low[axis] - bounds[index, axis + 3], bounds[index, axis] - high[axis], 0.0)
        squared += gap * gap
    return squared


@kernel
def _merge_bounds(bounds: Floats, starts: Ints) -> Floats:
    merged = np.empty((len(starts) - 1, 6))
    for group in range(len(merged)):
        for axis in range(3):
            low, high = 1e30, -1e30
            for member in range(starts[group], starts[group + 1]):
                low, high = min(low, bounds[member, axis]), max(high, bounds[member, axis + 3])
            merged[group, axis], merged[group, axis + 3] = low, high
    return merged


@kernel
def _search(
    clusters: Clusters, entries: Entries, shifts: Floats, reach: float, excluded_starts: Ints, excluded: Ints
) -> bool:
    """Fill the entries, or return False if they do not fit."""
    blocks, bounds, column_starts, shifted = (
        clusters.blocks,
        clusters.bounds,
        clusters.column_starts,
        entries.shifted,
    )
    atoms, per_slab, reach2 = len(clusters.slot_of_atom), clusters.columns_per_slab, reach * reach
    column_bounds = _merge_bounds(bounds, column_starts)
    slab_starts = np.empty(len(column_bounds) // per_slab + 1, np.int64)
    for slab in range(len(slab_starts)):
        slab_starts[slab] = slab * per_slab
    slab_bounds = _merge_bounds(column_bounds, slab_starts)

    allowed = np.empty(len(bounds), np.int64)
    for cluster in range(len(bounds)):
        allowed[cluster] = (1 << min(LANES, atoms - cluster * LANES)) - 1
    near = np.empty(len(bounds) * len(shifts), np.int64)
    near_shifts = np.empty(len(near), np.int64)
    used = np.uint64(0)
    for cluster in range(len(bounds)):
        found = 0
        for s in range(len(shifts)):
            low = plus(row(bounds, cluster), -1.0, row(shifts, s))
            high = plus((bounds[cluster, 3], bounds[cluster, 4], bounds[cluster, 5]), -1.0, row(shifts, s))
            for slab in range(len(slab_bounds)):
                if _squared_gap(low, high, slab_bounds, slab) >= reach2:
                    continue
                for column in range(slab * per_slab, (slab + 1) * per_slab):
                    if _squared_gap(low, high, column_bounds, column) >= reach2:
                        continue
                    first = max(column_starts[column], cluster if s == 0 else 0)
                    for other in range(first, column_starts[column + 1]):
                        near[found], near_shifts[found] = other, s
                        found += _squared_gap(low, high, bounds, other) < reach2
        if np.int64(used) + LANES * found >= len(entries.masks):
            return False

        for slot in range(cluster * LANES, min((cluster + 1) * LANES, atoms)):
            entries.starts[slot] = used
            atom = clusters.atom_in_slot[slot]
            for e in range(excluded_starts[atom], excluded_starts[atom + 1]):
                partner = clusters.slot_of_atom[excluded[e]]
                allowed[partner >> 4] &= ~(1 << (partner & 15))
            shift_atom(blocks, block_offset(slot), entries.shifts, len(shifts), shifted)
            # The first candidate is the atom's own cluster, where only later lanes count.
            half_shell = -2 << (slot & 15)
            for n in range(found):
                other, s = element(near, n), element(near_shifts, n)
                dx = element(shifted, s) - load(blocks, other * BLOCK + X)
                dy = element(shifted, s + MAX_SHIFTS) - load(blocks, other * BLOCK + Y)
                dz = element(shifted, s + 2 * MAX_SHIFTS) - load(blocks, other * BLOCK + Z)
                mask = lanes_below(dx * dx + dy * dy + dz * dz, reach2) & element(allowed, other) & half_shell
                half_shell = -1
                entries.offsets[used], entries.masks[used], entries.shift_indices[used] = (
                    other * BLOCK,
                    mask,
                    s,
                )
                used += np.uint64(mask != 0)
            for e in range(excluded_starts[atom], excluded_starts[atom + 1]):
                partner = clusters.slot_of_atom[excluded[e]]
                allowed[partner >> 4] |= 1 << (partner & 15)
    entries.starts[atoms] = used
    return True
