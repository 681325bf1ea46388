"""Virtual sites: those of four- and five-site water, and lone pairs at a fixed place in a local frame.

Rows of `atoms` are (site, 1, 2, 3, 4), with 1 again for an atom that is not used. A row of `values` starts
with the (a, b, c) of r₁ + a·r₁₂ + b·r₁₃ + c·(r₁₂ × r₁₃). For a site in a frame those are zero and a flag
follows, then the weights of r₁₂, r₁₃ and r₁₄ in the frame's origin, x and y, then the site's place in it.
"""

import math

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.compiling import inlined, lean
from openmm_tss.kernels.vectors.geometry import Triple, accumulate, cross, difference, dot, plus, row
from openmm_tss.molecules.system.plain import plain

MAX_PARENTS = 4
_IN_FRAME, _ORIGIN, _X, _Y, _PLACE, _WIDTH = 3, 4, 7, 10, 13, 16
_ZERO = (0.0, 0.0, 0.0)


def local_frame(site: openmm.LocalCoordinatesSite) -> list[float]:
    """The site's row of `values`. The first atom's weights are left out, as the sums are fixed."""
    weights = (site.getOriginWeights(), site.getXWeights(), site.getYWeights())
    padded = [weight for each in weights for weight in [*each, 0.0, 0.0][1:MAX_PARENTS]]
    return [*_ZERO, 1.0, *padded, *plain(site.getLocalPosition())]


def site_arrays(atoms: list[list[int]], values: list[list[float]]) -> tuple[Ints, Floats]:
    padded = [each + [0.0] * (_WIDTH - len(each)) for each in values]
    return (
        np.array(atoms, np.int64).reshape(-1, 1 + MAX_PARENTS),
        np.array(padded, np.float64).reshape(-1, _WIDTH),
    )


@inlined
def _weighted(atoms: Ints, values: Floats, n: int, column: int, positions: Floats) -> Triple:
    total = _ZERO
    for k in range(MAX_PARENTS - 1):
        total = plus(total, values[n, column + k], difference(positions, atoms[n, 2 + k], atoms[n, 1]))
    return total


@inlined
def _unit(a: Triple) -> tuple[Triple, float]:
    """The direction and the inverse length. Both are zero for an axis that the site does not need."""
    square = dot(a, a)
    inverse = 1 / math.sqrt(square) if square != 0 else 0.0
    return plus(_ZERO, inverse, a), inverse


@inlined
def _through_unit(gradient: Triple, direction: Triple, inverse: float) -> Triple:
    """From a gradient by a unit vector to that by the vector it was made from."""
    return plus(_ZERO, inverse, plus(gradient, -dot(gradient, direction), direction))


@inlined
def _in_frame(atoms: Ints, values: Floats, n: int, positions: Floats) -> Triple:
    along = _weighted(atoms, values, n, _X, positions)
    x, z = _unit(along)[0], _unit(cross(along, _weighted(atoms, values, n, _Y, positions)))[0]
    p = plus(row(positions, atoms[n, 1]), 1.0, _weighted(atoms, values, n, _ORIGIN, positions))
    p = plus(plus(p, values[n, _PLACE], x), values[n, _PLACE + 1], cross(z, x))
    return plus(p, values[n, _PLACE + 2], z)


@inlined
def _pass_on_from_frame(atoms: Ints, values: Floats, n: int, positions: Floats, forces: Floats) -> None:
    """The chain rule, backwards through `_in_frame`."""
    along, aside = _weighted(atoms, values, n, _X, positions), _weighted(atoms, values, n, _Y, positions)
    x, inverse_x = _unit(along)
    z, inverse_z = _unit(cross(along, aside))
    force = row(forces, atoms[n, 0])
    on_x = plus(plus(_ZERO, values[n, _PLACE], force), values[n, _PLACE + 1], cross(force, z))
    on_z = plus(plus(_ZERO, values[n, _PLACE + 2], force), values[n, _PLACE + 1], cross(x, force))
    on_normal = _through_unit(on_z, z, inverse_z)
    on_along = plus(_through_unit(on_x, x, inverse_x), 1.0, cross(aside, on_normal))
    on_aside = cross(on_normal, along)
    accumulate(forces, atoms[n, 1], 1.0, force)
    for k in range(MAX_PARENTS - 1):
        share = plus(plus(_ZERO, values[n, _ORIGIN + k], force), values[n, _X + k], on_along)
        share = plus(share, values[n, _Y + k], on_aside)
        accumulate(forces, atoms[n, 2 + k], 1.0, share)
        accumulate(forces, atoms[n, 1], -1.0, share)
    accumulate(forces, atoms[n, 0], -1.0, force)


@lean
def place_sites(atoms: Ints, values: Floats, positions: Floats) -> None:
    for n in range(len(atoms)):
        site, origin = atoms[n, 0], atoms[n, 1]
        if values[n, _IN_FRAME]:
            positions[site, 0], positions[site, 1], positions[site, 2] = _in_frame(
                atoms, values, n, positions
            )
            continue
        u, v = difference(positions, atoms[n, 2], origin), difference(positions, atoms[n, 3], origin)
        p = plus(plus(row(positions, origin), values[n, 0], u), values[n, 1], v)
        positions[site, 0], positions[site, 1], positions[site, 2] = plus(p, values[n, 2], cross(u, v))


@lean
def pass_on_site_forces(atoms: Ints, values: Floats, positions: Floats, forces: Floats) -> None:
    zero = (0.0, 0.0, 0.0)
    for n in range(len(atoms)):
        if values[n, _IN_FRAME]:
            _pass_on_from_frame(atoms, values, n, positions, forces)
            continue
        site, origin = atoms[n, 0], atoms[n, 1]
        u, v = difference(positions, atoms[n, 2], origin), difference(positions, atoms[n, 3], origin)
        force = row(forces, site)
        on_second = plus(plus(zero, values[n, 0], force), values[n, 2], cross(v, force))
        on_third = plus(plus(zero, values[n, 1], force), values[n, 2], cross(force, u))
        accumulate(forces, origin, 1.0, plus(plus(force, -1.0, on_second), -1.0, on_third))
        accumulate(forces, atoms[n, 2], 1.0, on_second)
        accumulate(forces, atoms[n, 3], 1.0, on_third)
        accumulate(forces, site, -1.0, force)
