"""Lennard-Jones and screened Coulomb forces over the pair list, sixteen pairs at a time."""

from typing import Any

import numpy as np

from openmm_tss.arrays import Floats, Singles
from openmm_tss.kernels.clusters import (
    CHARGE,
    FORCE_X,
    FORCE_Y,
    FORCE_Z,
    HALF_SIGMA,
    ROOT_EPSILON,
    Clusters,
    X,
    Y,
    Z,
    block_offset,
)
from openmm_tss.kernels.compiling import inlined, kernel
from openmm_tss.kernels.interactions import COULOMB, TERMS, Interactions
from openmm_tss.kernels.pair_list import MAX_SHIFTS, Entries, shift_atom
from openmm_tss.kernels.simd import (
    element,
    inverse_sqrt,
    lanes_below,
    load,
    masked,
    maximum,
    splat,
    store,
    total,
)

# A decoupled atom may sit on another. Its zero parameters must then multiply something finite.
_SMALLEST_R2 = 1e-5


@inlined
def _polynomial(fits: Singles, first: int, u: Any) -> Any:
    """Even and odd powers in separate chains, which halves the latency."""
    u2 = u * u
    even, odd = splat(element(fits, first + TERMS - 2)), splat(element(fits, first + TERMS - 1))
    for k in range(TERMS - 4, -1, -2):
        even = even * u2 + element(fits, first + k)
        odd = odd * u2 + element(fits, first + k + 1)
    return odd * u + even


@inlined
def _one_atom(
    blocks: Singles,
    slot: int,
    entries: Entries,
    interactions: Interactions,
    with_lennard_jones: bool,
    with_energy: bool,
) -> float:
    own, shifted, fits = block_offset(slot), entries.shifted, interactions.single_fits
    cutoff2 = splat(interactions.cutoff**2)
    to_fit_range = splat(2 / interactions.cutoff**2)
    inverse_width = splat(interactions.inverse_switch_width)
    switch_origin = splat(interactions.switch_start * interactions.inverse_switch_width)
    charge = splat(COULOMB * element(blocks, own + CHARGE))
    half_sigma = splat(element(blocks, own + HALF_SIGMA))
    root_epsilon = splat(4 * element(blocks, own + ROOT_EPSILON))
    fx = fy = fz = energy = splat(0.0)
    for entry in range(element(entries.starts, slot), element(entries.starts, slot + 1)):
        other, s = np.int64(element(entries.offsets, entry)), np.int64(element(entries.shift_indices, entry))
        dx = element(shifted, s) - load(blocks, other + X)
        dy = element(shifted, s + MAX_SHIFTS) - load(blocks, other + Y)
        dz = element(shifted, s + 2 * MAX_SHIFTS) - load(blocks, other + Z)
        r2 = maximum(dx * dx + dy * dy + dz * dz, _SMALLEST_R2)
        mask = lanes_below(r2, cutoff2) & element(entries.masks, entry)
        inverse_r = inverse_sqrt(r2)
        inverse_r2 = inverse_r * inverse_r
        u = r2 * to_fit_range - 1.0
        charges = charge * load(blocks, other + CHARGE)
        force = charges * (inverse_r * inverse_r2 - _polynomial(fits, TERMS, u))
        pair_energy = charges * (inverse_r - _polynomial(fits, 0, u))
        if with_lennard_jones:
            sigma = half_sigma + load(blocks, other + HALF_SIGMA)
            s2 = sigma * sigma * inverse_r2
            s6 = s2 * s2 * s2
            attraction = root_epsilon * load(blocks, other + ROOT_EPSILON) * s6
            unswitched = attraction * s6 - attraction
            t = maximum(r2 * inverse_r * inverse_width - switch_origin, 0.0)
            t2, rise = t * t, t - t * t
            switch = 1.0 + t2 * t * (t * (15.0 - 6.0 * t) - 10.0)
            force += attraction * (12.0 * s6 - 6.0) * inverse_r2 * switch
            force += unswitched * inverse_r * (rise * rise * (30.0 * inverse_width))
            pair_energy += unswitched * switch
        if with_energy:
            energy += masked(mask, pair_energy)
        force = masked(mask, force)
        dx, dy, dz = force * dx, force * dy, force * dz
        fx, fy, fz = fx + dx, fy + dy, fz + dz
        store(blocks, other + FORCE_X, load(blocks, other + FORCE_X) - dx)
        store(blocks, other + FORCE_Y, load(blocks, other + FORCE_Y) - dy)
        store(blocks, other + FORCE_Z, load(blocks, other + FORCE_Z) - dz)
    blocks[own + FORCE_X] += total(fx)
    blocks[own + FORCE_Y] += total(fy)
    blocks[own + FORCE_Z] += total(fz)
    return total(energy)


@kernel
def direct_space(
    clusters: Clusters,
    entries: Entries,
    shift_count: int,
    interactions: Interactions,
    with_energy: bool,
    forces: Floats,
) -> float:
    """Overwrite `forces`. The energy is zero unless asked for."""
    blocks, energy = clusters.blocks, 0.0
    for slot in range(len(forces)):
        shift_atom(blocks, block_offset(slot), entries.shifts, shift_count, entries.shifted)
        # Constant flags give each case its own loop once inlined.
        if with_energy:
            energy += _one_atom(blocks, slot, entries, interactions, True, True)
        elif element(blocks, block_offset(slot) + ROOT_EPSILON) != 0:
            _one_atom(blocks, slot, entries, interactions, True, False)
        else:
            _one_atom(blocks, slot, entries, interactions, False, False)
    for atom in range(len(forces)):
        offset = block_offset(clusters.slot_of_atom[atom])
        forces[atom, 0], blocks[offset + FORCE_X] = blocks[offset + FORCE_X], 0.0
        forces[atom, 1], blocks[offset + FORCE_Y] = blocks[offset + FORCE_Y], 0.0
        forces[atom, 2], blocks[offset + FORCE_Z] = blocks[offset + FORCE_Z], 0.0
    return energy
