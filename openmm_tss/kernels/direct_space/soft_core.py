"""Soft-core Lennard-Jones between a solute and its surroundings, as OpenMM expressions and as kernels.

Both forms are 4ελ·φ(z) with z = (r/σ)⁶, and φ = 1/z² − 1/z when λ = 1.

- `linear` (TSS supplement, eqs. 7.3 and 7.5) continues φ along its tangent below z = softness·(1 − λ).
- `beutler` evaluates φ at z + softness·(1 − λ).
"""

from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats, Ints, Singles
from openmm_tss.kernels.compiling import inlined, kernel, lean, shared
from openmm_tss.kernels.direct_space.interactions import switch
from openmm_tss.kernels.vectors.geometry import accumulate, difference, dot, nearest_image, row
from openmm_tss.kernels.vectors.simd import (
    LANES,
    aligned_zeros,
    element,
    if_below,
    lanes_below,
    load,
    maximum,
    rounded,
    set_element,
    splat,
    sqrt,
    store,
    total,
)

ELECTROSTATICS = "lambda_electrostatics"
STERICS = "lambda_sterics"
SOFTNESS = "softness"
# Keeps r = 0 finite at λ = 1. It acts only inside 0.22σ, where the energy exceeds 10⁸ε.
SMALLEST_Z = 1e-4
_PAIR = "z=(r/sigma(type1,type2))^6"
_STRENGTH = f"4*epsilon(type1,type2)*{STERICS}"
_SOFTENING = f"{SOFTNESS}*(1-{STERICS})"
_ANCHOR = f"max({_SOFTENING},{SMALLEST_Z})"
# The kernels recognise a force by its expression, and stored runs hold these strings: never reword one.
EXPRESSIONS = {
    "linear": f"{_STRENGTH}*(w*(w-1)+w*w*(1-2*w)*(z-1/w)); w=1/max(z,{_ANCHOR}); {_PAIR}",
    "beutler": f"{_STRENGTH}*w*(w-1); w=1/max(z+{_SOFTENING},{SMALLEST_Z}); {_PAIR}",
}


class SoftCore(NamedTuple):
    beutler: bool
    solute: Ints
    others: Ints
    types: Ints
    inverse_sigma2: Floats  # By pair of types.
    epsilon: Floats
    cutoff: float
    switch_start: float
    inverse_switch_width: float


@shared
def contacts(
    solute: Ints, others: Ints, cutoff: float, positions: Floats, box: Floats
) -> tuple[Ints, Floats]:
    """Every (solute atom, other atom) within the cutoff, and the vector to the first from the second."""
    a, b, c = row(box, 0), row(box, 1), row(box, 2)
    reach = cutoff
    for atom in solute:
        d = difference(positions, atom, solute[0])
        reach = max(reach, cutoff + np.sqrt(dot(d, d)))
    # In a large box, most atoms are ruled out by their distance from any one atom of the solute.
    small_box = 2 * reach > min(a[0], b[1], c[2])
    near, count = np.empty(len(others), np.int64), 0
    for other in others:
        d = nearest_image(difference(positions, solute[0], other), a, b, c)
        near[count] = other
        count += small_box or dot(d, d) < reach * reach

    pairs, vectors = np.empty((len(solute) * count, 2), np.int64), np.empty((len(solute) * count, 3))
    found = np.uint64(0)
    for atom in solute:
        for n in range(count):
            d = nearest_image(difference(positions, atom, near[n]), a, b, c)
            pairs[found, 0], pairs[found, 1] = atom, near[n]
            vectors[found, 0], vectors[found, 1], vectors[found, 2] = d
            found += np.uint64(dot(d, d) < cutoff * cutoff)
    return pairs[: np.int64(found)], vectors[: np.int64(found)]


@kernel
def soft_core_energies(
    terms: SoftCore, couplings: Floats, softness: float, positions: Floats, box: Floats
) -> Floats:
    """The energy at every coupling, from one pass over the distances."""
    pairs, vectors = contacts(terms.solute, terms.others, terms.cutoff, positions, box)
    energies = np.zeros(len(couplings))
    for n in range(len(pairs)):
        first, second, d = terms.types[pairs[n, 0]], terms.types[pairs[n, 1]], row(vectors, n)
        z = (dot(d, d) * terms.inverse_sigma2[first, second]) ** 3
        factor, _ = switch(np.sqrt(dot(d, d)), terms.switch_start, terms.inverse_switch_width)
        strength = 4 * terms.epsilon[first, second] * factor
        for k in range(len(couplings)):
            energies[k] += strength * couplings[k] * _shape(terms.beutler, z, softness * (1 - couplings[k]))
    return energies


class SoftCoreForces:
    """With sixteen of the surrounding atoms in each vector."""

    def __init__(self, terms: SoftCore) -> None:
        self.terms = terms
        solute_types, table_of_atom = np.unique(terms.types[terms.solute], return_inverse=True)
        count = len(terms.others)
        width = count + -count % LANES
        tables = aligned_zeros(len(solute_types) * 2 * width).reshape(len(solute_types), 2, width)
        pairs = np.ix_(solute_types, terms.types[terms.others])
        tables[:, 0, :count], tables[:, 1, :count] = terms.inverse_sigma2[pairs], 4 * terms.epsilon[pairs]
        limits = terms.cutoff, terms.switch_start, terms.inverse_switch_width
        self._fixed = terms.beutler, terms.solute, terms.others, table_of_atom, tables, *limits
        self._scratch = aligned_zeros(6 * width)

    def add(self, coupling: float, softness: float, positions: Floats, box: Floats, forces: Floats) -> float:
        if coupling == 0:
            return 0.0
        softening = softness * (1 - coupling)
        return _add(*self._fixed, coupling, softening, self._scratch, positions, box, forces)


@inlined
def _shape(beutler: bool, z: float, softening: float) -> float:
    """φ."""
    if beutler:
        w = 1 / max(z + softening, SMALLEST_Z)
        return w * (w - 1)
    anchor = max(z, softening, SMALLEST_Z)
    w = 1 / anchor
    return w * (w - 1) + w * w * (1 - 2 * w) * (z - anchor)


@lean
def _add(
    beutler: bool,
    solute: Ints,
    others: Ints,
    table_of_atom: Ints,
    tables: Singles,
    cutoff: float,
    switch_start: float,
    inverse_width: float,
    coupling: float,
    softening: float,
    scratch: Singles,
    positions: Floats,
    box: Floats,
    forces: Floats,
) -> float:
    a, b, c, width, energy = row(box, 0), row(box, 1), row(box, 2), tables.shape[2], 0.0
    # Measured from the solute, the coordinates that matter are small enough for single precision.
    for n in range(len(others)):
        d = nearest_image(difference(positions, others[n], solute[0]), a, b, c)
        for axis in range(3):
            set_element(scratch, axis * width + n, d[axis])
    for at in range(3 * width, 6 * width, LANES):
        store(scratch, at, splat(0.0))
    for n in range(len(solute)):
        own = nearest_image(difference(positions, solute[n], solute[0]), a, b, c)
        table = 2 * width * table_of_atom[n]
        fx = fy = fz = energies = splat(0.0)
        for at in range(0, width, LANES):
            dx, dy = own[0] - load(scratch, at), own[1] - load(scratch, width + at)
            dz = own[2] - load(scratch, 2 * width + at)
            cells = rounded(dz * (1 / c[2]))
            dx, dy, dz = dx - cells * c[0], dy - cells * c[1], dz - cells * c[2]
            cells = rounded(dy * (1 / b[1]))
            dx, dy = dx - cells * b[0], dy - cells * b[1]
            dx -= rounded(dx * (1 / a[0])) * a[0]
            r2 = dx * dx + dy * dy + dz * dz
            if not lanes_below(r2, cutoff * cutoff):
                continue
            inverse_sigma2, strength = load(tables, table + at), coupling * load(tables, table + width + at)
            x, r = r2 * inverse_sigma2, maximum(sqrt(r2), 1e-6)
            z = x * x * x + (softening if beutler else 0.0)
            anchor = maximum(z, SMALLEST_Z if beutler else max(softening, SMALLEST_Z))
            w = 1.0 / anchor
            slope = w * w * (1.0 - 2.0 * w)
            if beutler:
                slope = if_below(SMALLEST_Z, z, slope)
            value = w * (w - 1.0) + slope * (z - anchor)
            t = maximum(r - switch_start, 0.0) * inverse_width
            switch, rise = 1.0 + t * t * t * (t * (15.0 - 6.0 * t) - 10.0), t - t * t
            energies += if_below(r2, cutoff * cutoff, strength * value * switch)
            force = (
                value * rise * rise * (30 * inverse_width) / r - 6.0 * x * x * inverse_sigma2 * slope * switch
            )
            force = if_below(r2, cutoff * cutoff, strength * force)
            dx, dy, dz = force * dx, force * dy, force * dz
            fx, fy, fz = fx + dx, fy + dy, fz + dz
            store(scratch, 3 * width + at, load(scratch, 3 * width + at) + dx)
            store(scratch, 4 * width + at, load(scratch, 4 * width + at) + dy)
            store(scratch, 5 * width + at, load(scratch, 5 * width + at) + dz)
        accumulate(
            forces, solute[n], 1.0, (np.float64(total(fx)), np.float64(total(fy)), np.float64(total(fz)))
        )
        energy += total(energies)
    for n in range(len(others)):
        for axis in range(3):
            forces[np.uint64(others[n]), axis] -= element(scratch, (3 + axis) * width + n)
    return energy
