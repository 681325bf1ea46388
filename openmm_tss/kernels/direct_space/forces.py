"""Screened Coulomb and Lennard-Jones forces within the cutoff, over the pair list.

Sixteen neighbouring groups at a time are transposed into the lanes of vectors, and their forces back again.
Each part of the list adds to forces of its own, so any thread can take any part and the sums stay the same.

For each vector of neighbours the scratch has a block for their sites, one for the forces on them, one for
their Lennard-Jones parameters and one for a squared cutoff per pair of sites. The solvent has one constant
block of the last two kinds, ahead of the others. At the end are the negated forces on the group's own sites.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from openmm_tss.arrays import Floats, Ints, Singles
from openmm_tss.kernels.compiling import inlined, lean
from openmm_tss.kernels.direct_space.groups import CHARGED_SITES, EMPTY, ROW, SITES, Groups
from openmm_tss.kernels.direct_space.interactions import (
    COULOMB,
    DENOMINATOR_TERMS,
    FEWER_TERMS,
    NUMERATOR_TERMS,
    TERMS,
    Interactions,
)
from openmm_tss.kernels.direct_space.pair_list import PairList
from openmm_tss.kernels.vectors.shuffles import QUAD, add_lanes_to_rows, rows_to_lanes, total_quads
from openmm_tss.kernels.vectors.simd import (
    LANES,
    aligned_zeros,
    element,
    flattened,
    if_below,
    inverse_sqrt,
    load,
    load_three,
    masked,
    maximum,
    splat,
    splat_three,
    sqrt,
    store,
    three_elements,
    total,
)

BATCH, BLOCK, AXIS = 8, ROW * LANES, SITES * LANES
FORCES, PARAMETERS = BATCH * BLOCK, 2 * BATCH * BLOCK
LIMITS, OWN = PARAMETERS + (BATCH + 1) * BLOCK, PARAMETERS + 2 * (BATCH + 1) * BLOCK
_INVERSE_WIDTH, _SWITCH_ORIGIN, _ENERGY_SCALE, _NUMERATOR = range(OWN + 3 * AXIS, OWN + 3 * AXIS + 4)
_DENOMINATOR = _NUMERATOR + NUMERATOR_TERMS
_ENERGY_FIT = _DENOMINATOR + DENOMINATOR_TERMS

# A decoupled atom may sit on another. Its zero parameters must then multiply something finite.
_COULOMB_FLOOR, LENNARD_JONES_FLOOR = 1e-12, 1e-5
_MANY_GENERAL = 100


class DirectSpace:
    def __init__(self, pairs: PairList, interactions: Interactions) -> None:
        self._pairs = pairs
        members, self._attracting = pairs.groups.members, attracting_sites(pairs.groups)
        self._scratch = [new_scratch(interactions, pairs.groups) for _ in range(pairs.parts)]
        # The list's spare lanes have rows of their own, after those of the groups.
        self._on_groups = aligned_zeros(pairs.parts * (len(members) + LANES) * ROW).reshape(pairs.parts, -1)

    def run_part(self, part: int, with_energy: bool) -> float:
        """Returns its energy, which is incomplete unless asked for."""
        images, scratch, on_groups = self._pairs.images, self._scratch[part], self._on_groups[part]
        neighbours = *self._pairs.lists(part), images.rows, images.lennard_jones
        return run_lists(*neighbours, self._attracting, with_energy, scratch, on_groups)

    def add_forces(self, forces: Floats) -> None:
        """Once every part has run."""
        collect(self._pairs.groups.members, self._on_groups, forces)


def attracting_sites(groups: Groups) -> Ints:
    """For each kind, a mask of the sites at which any group has Lennard-Jones. Then whether there are enough
    general groups for their own loop to matter. A small solute's seed then keeps its digits.
    """
    attracts = groups.lennard_jones.reshape(-1, SITES, QUAD)[:, :, 1] != 0
    by_kind = [each.any(axis=0) for each in np.split(attracts, [groups.solvent_count])]
    return np.append(
        np.array(by_kind) @ 2 ** np.arange(SITES), len(attracts) - groups.solvent_count > _MANY_GENERAL
    )


def new_scratch(interactions: Interactions, groups: Groups) -> Singles:
    """The potential's constants follow the blocks."""
    cutoff, inverse_width = interactions.cutoff, interactions.inverse_switch_width
    scratch = aligned_zeros(_ENERGY_FIT + TERMS)
    scratch[PARAMETERS : PARAMETERS + BLOCK] = groups.lennard_jones[:ROW].repeat(LANES)
    scratch[LIMITS : LIMITS + BLOCK] = cutoff**2
    scalars = [inverse_width, interactions.switch_start * inverse_width, 2 / cutoff**2]
    scratch[_INVERSE_WIDTH:] = np.concatenate([scalars, interactions.force_ratio, interactions.energy_fit])
    return scratch


@lean
def run_lists(
    heads: NDArray[np.int32],
    entries: NDArray[np.int32],
    targets: NDArray[np.int32],
    masks: NDArray[np.uint16],
    rows: Singles,
    parameters: Singles,
    attracting: Ints,
    with_energy: bool,
    scratch: Singles,
    on_groups: Singles,
) -> float:
    """`attracting` is from `attracting_sites`."""
    sum_of_energies, zero = 0.0, splat(0.0)
    for at in range(0, len(on_groups), LANES):
        store(on_groups, at, zero)
    for head in range(len(heads)):
        own, target, general = ROW * heads[head, 0], ROW * heads[head, 1], heads[head, 2]
        four_sites, end, energy = attracting[general] >> CHARGED_SITES != 0, heads[head, 4], zero
        # A row with Lennard-Jones on several sites, as in a protein, shares its distances with Coulomb.
        attractions = 0
        for quad in range(own, own + ROW, QUAD):
            attractions += element(parameters, quad + 1) != 0
        fused = attracting[2] != 0 and attractions > 1 and not with_energy
        fused = fused and not four_sites and element(parameters, own + CHARGED_SITES * QUAD + 1) == 0
        for at in range(OWN, OWN + 3 * AXIS, LANES):
            store(scratch, at, zero)
        for first in range(heads[head, 3], end, BATCH * LANES):
            blocks = min(BATCH, (end - first) // LANES)
            for n in range(blocks):
                rows_to_lanes(rows, 0, entries, first + n * LANES, scratch, n * BLOCK, four_sites)
                if four_sites:
                    store(scratch, FORCES + n * BLOCK + 3 * CHARGED_SITES * LANES, splat_three(0.0))
            for n in range(blocks * general):
                at = PARAMETERS + (n + 1) * BLOCK
                rows_to_lanes(parameters, 0, entries, first + n * LANES, scratch, at, four_sites)
            for n in range(blocks * general * LANES):
                limit = masked(~element(masks, first + n), load(scratch, LIMITS))
                store(scratch, LIMITS + BLOCK + n * LANES, limit)
            if fused:
                _both(rows, parameters, own, blocks, general, attracting[general], scratch)
            else:
                energy += _coulomb(rows, own, blocks, general, with_energy, scratch)
            for site in range(SITES * (not fused)):
                for quad in range(own, own + ROW * (attracting[general] >> site & 1), QUAD):
                    if element(parameters, quad + 1) != 0:
                        energy += _lennard_jones(rows, parameters, quad, site, blocks, general, scratch)
            for n in range(blocks):
                at = FORCES + n * BLOCK
                add_lanes_to_rows(on_groups, 0, targets, first + n * LANES, scratch, at, four_sites)
        on_own = load(on_groups, target)
        for site in range(SITES):
            at = OWN + site * LANES
            sums = total_quads(
                load(scratch, at), load(scratch, at + AXIS), load(scratch, at + 2 * AXIS), zero
            )
            on_own -= masked(15 << site * QUAD, sums)
        store(on_groups, target, on_own)
        sum_of_energies += total(energy)
    return sum_of_energies


@lean
def collect(members: Ints, on_groups: Singles, forces: Floats) -> None:
    parts, width = on_groups.shape
    for part in range(1, parts):
        for at in range(0, width, LANES):
            store(on_groups, at, load(on_groups, at) + load(on_groups, part * width + at))
    for slot in range(members.size):
        atom = element(members, slot)
        if atom != EMPTY:
            for axis in range(3):
                forces[np.uint64(atom), axis] += element(on_groups, slot * QUAD + axis)


@inlined
def _coulomb(rows: Singles, own: int, blocks: int, general: int, with_energy: bool, scratch: Singles) -> Any:
    """The group's three charged sites as one stack. Overwrites the forces on the neighbours' three."""
    # Constant flags give the commonest case a loop of its own once inlined.
    if with_energy or element(scratch, _ENERGY_FIT - 1) != 0:
        return _coulomb_loop(rows, own, blocks, general, with_energy, True, scratch)
    return _coulomb_loop(rows, own, blocks, general, False, False, scratch)


@inlined
def _coulomb_loop(
    rows: Singles, own: int, blocks: int, general: int, with_energy: bool, all_terms: bool, scratch: Singles
) -> Any:
    own_charges, energy = COULOMB * three_elements(rows, own + 3, QUAD), splat(0.0)
    fx, fy = load_three(scratch, OWN), load_three(scratch, OWN + AXIS)
    fz = load_three(scratch, OWN + 2 * AXIS)
    for block in range(0, blocks * BLOCK, BLOCK):
        for site in range(CHARGED_SITES):
            at = block + site * AXIS
            dx = load(scratch, at) - three_elements(rows, own, QUAD)
            dy = load(scratch, at + LANES) - three_elements(rows, own + 1, QUAD)
            dz = load(scratch, at + 2 * LANES) - three_elements(rows, own + 2, QUAD)
            r2 = dx * dx + _COULOMB_FLOOR + dy * dy + dz * dz
            r, charges = sqrt(r2), own_charges * load(scratch, at + 3 * LANES)
            above = (r2 + element(scratch, _NUMERATOR + 1)) * r2 + element(scratch, _NUMERATOR)
            below = splat_three(element(scratch, _DENOMINATOR + FEWER_TERMS - 1))
            if all_terms:
                below += r2 * (r2 * element(scratch, _ENERGY_FIT - 1) + element(scratch, _ENERGY_FIT - 2))
            below = _horner(below, r2, scratch, _DENOMINATOR, FEWER_TERMS - 1)
            r3, limit = r2 * r, load_three(scratch, LIMITS + general * (BLOCK + block) + site * AXIS)
            # 1/r³ − above/below, with one division.
            force = if_below(r2, limit, charges * (below - above * r3) / (below * r3))
            dx, dy, dz = force * dx, force * dy, force * dz
            fx, fy, fz, at = fx + dx, fy + dy, fz + dz, FORCES + block + 3 * site * LANES
            store(scratch, at, flattened(dx))
            store(scratch, at + LANES, flattened(dy))
            store(scratch, at + 2 * LANES, flattened(dz))
            if with_energy:
                u = r2 * element(scratch, _ENERGY_SCALE) - 1.0
                potential = 1.0 / r - _horner(splat_three(0.0), u, scratch, _ENERGY_FIT, TERMS)
                energy += flattened(if_below(r2, limit, charges * potential))
    store(scratch, OWN, fx)
    store(scratch, OWN + AXIS, fy)
    store(scratch, OWN + 2 * AXIS, fz)
    return energy


@inlined
def _both(
    rows: Singles, parameters: Singles, own: int, blocks: int, general: int, attracting: int, scratch: Singles
) -> None:
    """The forces of `_coulomb` and of `_lennard_jones` in one pass, between groups of three sites."""
    own_charges = COULOMB * three_elements(rows, own + 3, QUAD)
    fx, fy = load_three(scratch, OWN), load_three(scratch, OWN + AXIS)
    fz = load_three(scratch, OWN + 2 * AXIS)
    for block in range(0, blocks * BLOCK, BLOCK):
        for site in range(CHARGED_SITES):
            at, of_kind = block + site * AXIS, general * (BLOCK + block) + site * AXIS
            dx = load(scratch, at) - three_elements(rows, own, QUAD)
            dy = load(scratch, at + LANES) - three_elements(rows, own + 1, QUAD)
            dz = load(scratch, at + 2 * LANES) - three_elements(rows, own + 2, QUAD)
            r2 = maximum(dx * dx + dy * dy + dz * dz, LENNARD_JONES_FLOOR)
            inverse_r = inverse_sqrt(r2)
            force = own_charges * load(scratch, at + 3 * LANES) * coulomb_force(r2, inverse_r, scratch)
            if attracting >> site & 1:
                sigma = load(scratch, PARAMETERS + of_kind) + three_elements(parameters, own, QUAD)
                strength = load(scratch, PARAMETERS + of_kind + LANES)
                strength = strength * three_elements(parameters, own + 1, QUAD)
                force += lennard_jones_force(r2, inverse_r, sigma, strength, scratch)
            force = if_below(r2, load_three(scratch, LIMITS + of_kind), force)
            dx, dy, dz = force * dx, force * dy, force * dz
            fx, fy, fz, at = fx + dx, fy + dy, fz + dz, FORCES + block + 3 * site * LANES
            store(scratch, at, flattened(dx))
            store(scratch, at + LANES, flattened(dy))
            store(scratch, at + 2 * LANES, flattened(dz))
    store(scratch, OWN, fx)
    store(scratch, OWN + AXIS, fy)
    store(scratch, OWN + 2 * AXIS, fz)


@inlined
def coulomb_force(r2: Any, inverse_r: Any, scratch: Singles) -> Any:
    """Over r, for a stack of pairs with unit charges and without Coulomb's constant."""
    above = (r2 + element(scratch, _NUMERATOR + 1)) * r2 + element(scratch, _NUMERATOR)
    below = splat_three(element(scratch, _DENOMINATOR + FEWER_TERMS - 1))
    if element(scratch, _ENERGY_FIT - 1) != 0:
        below += r2 * (r2 * element(scratch, _ENERGY_FIT - 1) + element(scratch, _ENERGY_FIT - 2))
    below = _horner(below, r2, scratch, _DENOMINATOR, FEWER_TERMS - 1)
    return inverse_r * (inverse_r * inverse_r) - above / below


@inlined
def lennard_jones_force(r2: Any, inverse_r: Any, sigma: Any, strength: Any, scratch: Singles) -> Any:
    """Over r, and switched. `strength` is 4ε."""
    inverse_r2, inverse_width = inverse_r * inverse_r, element(scratch, _INVERSE_WIDTH)
    s2 = sigma * sigma * inverse_r2
    s6 = s2 * s2 * s2
    t = maximum(r2 * inverse_r * inverse_width - element(scratch, _SWITCH_ORIGIN), 0.0)
    t2 = t * t
    rise, switch = t - t2, 1.0 + t2 * t * (t * (15.0 - 6.0 * t) - 10.0)
    slope = (s6 - 1.0) * inverse_r * (rise * rise * (30.0 * inverse_width))
    return strength * s6 * ((12.0 * s6 - 6.0) * inverse_r2 * switch + slope)


@inlined
def _lennard_jones(
    rows: Singles, parameters: Singles, quad: int, site: int, blocks: int, general: int, scratch: Singles
) -> Any:
    """Between the group's site at `quad` and one site of the neighbours."""
    own_site, inverse_width = quad // QUAD % SITES, element(scratch, _INVERSE_WIDTH)
    fx = fy = fz = energy = splat(0.0)
    for block in range(0, blocks * BLOCK, BLOCK):
        at, of_kind = block + site * AXIS, general * (BLOCK + block) + site * AXIS
        dx = load(scratch, at) - element(rows, quad)
        dy = load(scratch, at + LANES) - element(rows, quad + 1)
        dz = load(scratch, at + 2 * LANES) - element(rows, quad + 2)
        r2 = maximum(dx * dx + dy * dy + dz * dz, LENNARD_JONES_FLOOR)
        inverse_r, limit = inverse_sqrt(r2), load(scratch, LIMITS + of_kind + own_site * LANES)
        sigma = load(scratch, PARAMETERS + of_kind) + element(parameters, quad)
        inverse_r2 = inverse_r * inverse_r
        s2 = sigma * sigma * inverse_r2
        s6 = s2 * s2 * s2
        attraction = load(scratch, PARAMETERS + of_kind + LANES) * element(parameters, quad + 1) * s6
        unswitched = attraction * s6 - attraction
        t = maximum(r2 * inverse_r * inverse_width - element(scratch, _SWITCH_ORIGIN), 0.0)
        t2, rise = t * t, t - t * t
        switch = 1.0 + t2 * t * (t * (15.0 - 6.0 * t) - 10.0)
        force = attraction * (12.0 * s6 - 6.0) * inverse_r2 * switch
        force = if_below(r2, limit, force + unswitched * inverse_r * (rise * rise * (30.0 * inverse_width)))
        energy += if_below(r2, limit, unswitched * switch)
        dx, dy, dz = force * dx, force * dy, force * dz
        fx, fy, fz = fx + dx, fy + dy, fz + dz
        _add_to(scratch, FORCES + block + 3 * site * LANES, LANES, dx, dy, dz)
    _add_to(scratch, OWN + own_site * LANES, AXIS, fx, fy, fz)
    return energy


@inlined
def _horner(value: Any, x: Any, scratch: Singles, first: int, terms: int) -> Any:
    for k in range(terms - 1, -1, -1):
        value = value * x + element(scratch, first + k)
    return value


@inlined
def _add_to(scratch: Singles, at: int, stride: int, x: Any, y: Any, z: Any) -> None:
    store(scratch, at, load(scratch, at) + x)
    store(scratch, at + stride, load(scratch, at + stride) + y)
    store(scratch, at + 2 * stride, load(scratch, at + 2 * stride) + z)
