"""The forces on sixteen copies of a small molecule in vacuum, one in each lane of a single-precision vector.

An array holds, for each atom and then each axis, one vector. No lane's result depends on another's.
"""

from typing import Any

from openmm_tss.arrays import Singles
from openmm_tss.kernels.bonded import Terms
from openmm_tss.kernels.compiling import inlined, shared
from openmm_tss.kernels.direct_space.interactions import COULOMB
from openmm_tss.kernels.small_systems.forces import SmallSystemTerms
from openmm_tss.kernels.vectors.geometry import cross, dot, plus
from openmm_tss.kernels.vectors.simd import LANES, inverse_sqrt, load, maximum, splat, store

_TINY = 1e-15


@inlined
def lanes_of(array: Singles, atom: int) -> Any:
    first = 3 * LANES * atom
    return load(array, first), load(array, first + LANES), load(array, first + 2 * LANES)


@inlined
def between(array: Singles, i: int, j: int) -> Any:
    return plus(lanes_of(array, i), -1.0, lanes_of(array, j))


@inlined
def push(array: Singles, atom: int, scale: Any, direction: Any) -> None:
    first, total = 3 * LANES * atom, plus(lanes_of(array, atom), scale, direction)
    store(array, first, total[0])
    store(array, first + LANES, total[1])
    store(array, first + 2 * LANES, total[2])


@shared
def lane_forces(terms: SmallSystemTerms, positions: Singles, forces: Singles) -> None:
    forces[:] = 0.0
    _add_bonds(terms.bonds, positions, forces)
    _add_angles(terms.angles, positions, forces)
    _add_torsions(terms.torsions, positions, forces)
    _add_pairs(terms.pairs, positions, forces)


@inlined
def _add_bonds(terms: Terms, positions: Singles, forces: Singles) -> None:
    atoms, values = terms
    for n in range(len(atoms)):
        d = between(positions, atoms[n, 0], atoms[n, 1])
        force = values[n, 1] * (values[n, 0] * inverse_sqrt(dot(d, d)) - 1.0)
        push(forces, atoms[n, 0], force, d)
        push(forces, atoms[n, 1], 0.0 - force, d)


@inlined
def _add_angles(terms: Terms, positions: Singles, forces: Singles) -> None:
    atoms, values = terms
    for n in range(len(atoms)):
        a, b = between(positions, atoms[n, 0], atoms[n, 1]), between(positions, atoms[n, 2], atoms[n, 1])
        normal, by_a, by_b = cross(a, b), inverse_sqrt(dot(a, a)), inverse_sqrt(dot(b, b))
        by_area = inverse_sqrt(maximum(dot(normal, normal), _TINY))
        along, area = dot(a, b) * by_a * by_b, dot(normal, normal) * by_area * by_a * by_b
        cosine, sine = along * values[n, 2] + area * values[n, 3], area * values[n, 2] - along * values[n, 3]
        # The series of the arc sine of the half angle, which is good to 1e-5 for bends of up to 50°.
        half = sine * inverse_sqrt(2.0 + 2.0 * cosine)
        u = half * half
        bend = 2.0 * half * (1.0 + u * (1 / 6 + u * (3 / 40 + u * (5 / 112 + u * (35 / 1152)))))
        torque = values[n, 1] * bend * by_area
        _push_arm(forces, atoms[n, 0], atoms[n, 1], torque * by_a * by_a, cross(normal, a))
        _push_arm(forces, atoms[n, 2], atoms[n, 1], torque * by_b * by_b, cross(b, normal))


@inlined
def _add_torsions(terms: Terms, positions: Singles, forces: Singles) -> None:
    atoms, values = terms
    for n in range(len(atoms)):
        i, j, k, m = atoms[n, 0], atoms[n, 1], atoms[n, 2], atoms[n, 3]
        first, axis, last = between(positions, j, i), between(positions, k, j), between(positions, m, k)
        near, far, by_axis = cross(first, axis), cross(axis, last), inverse_sqrt(dot(axis, axis))
        by_near, by_far = (
            inverse_sqrt(maximum(dot(near, near), _TINY)),
            inverse_sqrt(maximum(dot(far, far), _TINY)),
        )
        length = dot(axis, axis) * by_axis
        turn_cosine, turn_sine = (
            by_near * by_far * dot(near, far),
            by_near * by_far * length * dot(first, far),
        )
        cosine, sine = splat(values[n, 3]), splat(-values[n, 4])
        for _ in range(int(values[n, 0])):
            cosine, sine = cosine * turn_cosine - sine * turn_sine, sine * turn_cosine + cosine * turn_sine
        torque = values[n, 2] * values[n, 0] * sine * length
        on_first, on_last = (0.0 - torque) * by_near * by_near, torque * by_far * by_far
        _push_arm(forces, i, j, on_first, near)
        _push_arm(forces, m, k, on_last, far)
        _push_arm(forces, k, j, on_first * dot(first, axis) * by_axis * by_axis, near)
        _push_arm(forces, j, k, on_last * dot(last, axis) * by_axis * by_axis, far)


@inlined
def _add_pairs(terms: Terms, positions: Singles, forces: Singles) -> None:
    atoms, values = terms
    for n in range(len(atoms)):
        d = between(positions, atoms[n, 0], atoms[n, 1])
        inverse = inverse_sqrt(dot(d, d))
        s2 = values[n, 1] * values[n, 1] * inverse * inverse
        s6 = s2 * s2 * s2
        force = COULOMB * values[n, 0] * inverse + 24 * values[n, 2] * s6 * (2.0 * s6 - 1.0)
        _push_arm(forces, atoms[n, 0], atoms[n, 1], force * inverse * inverse, d)


@inlined
def _push_arm(forces: Singles, end: int, pivot: int, scale: Any, direction: Any) -> None:
    push(forces, end, scale, direction)
    push(forces, pivot, 0.0 - scale, direction)
