"""Sorting atoms into compact clusters of sixteen, in linear time.

The box is cut along x into slabs, each slab along y into columns and each column along z into clusters.
Cuts fall at equal counts of atoms, so only the very last cluster has empty lanes.
"""

from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats, Ints, Singles
from openmm_tss.kernels.compiling import inlined, kernel
from openmm_tss.kernels.geometry import dot, plus, row
from openmm_tss.kernels.simd import LANES, aligned_zeros

# A cluster is one block of nine vectors, so a single offset reaches all of an atom's data.
X, Y, Z, CHARGE, HALF_SIGMA, ROOT_EPSILON, FORCE_X, FORCE_Y, FORCE_Z = range(0, 9 * LANES, LANES)
BLOCK = 9 * LANES


class Clusters(NamedTuple):
    blocks: Singles
    slot_of_atom: Ints
    atom_in_slot: Ints
    column_starts: Ints  # First cluster of each column, and the total.
    columns_per_slab: int
    bounds: Floats  # Per cluster: lowest x, y, z, then highest.
    sorted_at: Floats  # Positions when last sorted.
    wrapped: Floats  # The same, moved by lattice vectors into the box's rectangular cell.


def empty_clusters(atoms: int, box: Floats) -> Clusters:
    count = -(-atoms // LANES)
    side = (np.prod(np.diag(box)) / count) ** (1 / 3)
    slabs = int(np.clip(round(box[0, 0] / side), 1, count))
    per_slab = int(np.clip(round(box[1, 1] / side), 1, count // slabs))
    columns = slabs * per_slab
    return Clusters(
        blocks=aligned_zeros(count * BLOCK),
        slot_of_atom=np.zeros(atoms, np.int64),
        atom_in_slot=np.zeros(atoms, np.int64),
        column_starts=np.arange(columns + 1) * count // columns,
        columns_per_slab=per_slab,
        bounds=np.zeros((count, 6)),
        sorted_at=np.zeros((atoms, 3)),
        wrapped=np.zeros((atoms, 3)),
    )


@inlined
def block_offset(slot: int) -> int:
    return (slot >> 4) * BLOCK + (slot & 15)


@kernel
def _order_along(wrapped: Floats, axis: int, length: float, order: Ints, scratch: Ints) -> None:
    """A counting sort into as many bins as atoms; the order within a bin is immaterial."""
    atoms = len(order)
    for b in range(atoms + 1):
        scratch[b] = 0
    scale = atoms / length
    for atom in range(atoms):
        scratch[min(max(int(wrapped[atom, axis] * scale), 0), atoms - 1) + 1] += 1
    for b in range(atoms):
        scratch[b + 1] += scratch[b]
    for atom in range(atoms):
        b = min(max(int(wrapped[atom, axis] * scale), 0), atoms - 1)
        order[scratch[b]] = atom
        scratch[b] += 1


@kernel
def sort_atoms(clusters: Clusters, positions: Floats, box: Floats, parameters: Singles, work: Ints) -> None:
    """Assign slots and copy in each atom's three parameters. `work` has three rows of atoms + 1."""
    atoms, wrapped, slots, starts = (
        len(positions),
        clusters.wrapped,
        clusters.slot_of_atom,
        clusters.column_starts,
    )
    a, b, c = row(box, 0), row(box, 1), row(box, 2)
    for atom in range(atoms):
        p = row(positions, atom)
        p = plus(p, -np.floor(p[2] / c[2]), c)
        p = plus(p, -np.floor(p[1] / b[1]), b)
        p = plus(p, -np.floor(p[0] / a[0]), a)
        for axis in range(3):
            wrapped[atom, axis] = p[axis]
            clusters.sorted_at[atom, axis] = positions[atom, axis]

    # Each pass deals the atoms, in order along one axis, into the groups that the pass before it made.
    order, next_slot, group_of_cluster, scratch = clusters.atom_in_slot, work[0], work[1], work[2]
    columns = len(starts) - 1
    for atom in range(atoms):
        slots[atom] = 0
    for axis in range(3):
        stride = columns if axis == 0 else clusters.columns_per_slab if axis == 1 else 1
        for group in range(columns // stride):
            next_slot[group] = starts[group * stride] * LANES
            for cluster in range(starts[group * stride], starts[(group + 1) * stride]):
                group_of_cluster[cluster] = group
        _order_along(wrapped, axis, box[axis, axis], order, scratch)
        for atom in order:
            group = group_of_cluster[slots[atom] >> 4]
            slots[atom] = next_slot[group]
            next_slot[group] += 1

    bounds = clusters.bounds
    for cluster in range(len(bounds)):
        for axis in range(3):
            bounds[cluster, axis], bounds[cluster, axis + 3] = 1e30, -1e30
    for atom in range(atoms):
        slot = slots[atom]
        clusters.atom_in_slot[slot] = atom
        for axis in range(3):
            clusters.blocks[block_offset(slot) + X + axis * LANES] = wrapped[atom, axis]
            clusters.blocks[block_offset(slot) + CHARGE + axis * LANES] = parameters[atom, axis]
            bounds[slot >> 4, axis] = min(bounds[slot >> 4, axis], wrapped[atom, axis])
            bounds[slot >> 4, axis + 3] = max(bounds[slot >> 4, axis + 3], wrapped[atom, axis])


@kernel
def follow_atoms(clusters: Clusters, positions: Floats, box_scale: float) -> float:
    """Copy in new positions. Returns the most that any pair can have closed in, beyond the box's scaling."""
    blocks, largest, second, checksum = clusters.blocks, 0.0, 0.0, 0.0
    for atom in range(len(positions)):
        moved = plus(row(positions, atom), -box_scale, row(clusters.sorted_at, atom))
        p = plus(moved, box_scale, row(clusters.wrapped, atom))
        offset = block_offset(clusters.slot_of_atom[atom])
        blocks[offset + X], blocks[offset + Y], blocks[offset + Z] = p
        squared = dot(moved, moved)
        checksum += squared
        if squared > second:
            second, largest = min(squared, largest), max(squared, largest)
    return np.sqrt(largest) + np.sqrt(second) if checksum < 1e18 else np.nan
