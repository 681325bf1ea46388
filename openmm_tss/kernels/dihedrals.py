"""Terms on the dihedral angle itself: CHARMM's harmonic impropers, and CMAP's surfaces over two angles."""

import math
import re

import numpy as np
import openmm
from scipy.interpolate import CubicSpline

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.bonded import Terms
from openmm_tss.kernels.compiling import inlined, lean
from openmm_tss.kernels.vectors.geometry import accumulate, cross, difference, dot
from openmm_tss.molecules.system.plain import plain

# As OpenMM's readers and force fields and ours write them, without spaces. The first does not wrap around.
_PLAIN = "k*(theta-theta0)^2"
_WRAPPED = re.compile(
    r"k\*min\(dtheta,2\*pi-dtheta\)\^2;dtheta=abs\(theta-theta0\);pi=3\.14159\d*;?"
    r"|k\*min\(d,6\.283185\d*-d\)\^2;d=abs\(theta-theta0\)"
)


def read_impropers(force: openmm.Force) -> Terms | None:
    """Each has its stiffness, its rest angle and whether it wraps. None for any other force."""
    if not isinstance(force, openmm.CustomTorsionForce) or force.getNumGlobalParameters():
        return None
    expression = "".join(force.getEnergyFunction().split())
    names = [force.getPerTorsionParameterName(index) for index in range(force.getNumPerTorsionParameters())]
    if sorted(names) != ["k", "theta0"] or not (expression == _PLAIN or _WRAPPED.fullmatch(expression)):
        return None
    rows = [force.getTorsionParameters(index) for index in range(force.getNumTorsions())]
    values = [
        [each[4][names.index("k")], each[4][names.index("theta0")], expression != _PLAIN] for each in rows
    ]
    return Terms(
        np.array([each[:4] for each in rows], np.int64).reshape(-1, 4), np.array(values, float).reshape(-1, 3)
    )


def read_maps(force: openmm.CMAPTorsionForce) -> tuple[Terms, Floats]:
    """Each term has its map's first patch and size. Patches are those of OpenMM's periodic splines."""
    rows = np.array([force.getTorsionParameters(index) for index in range(force.getNumTorsions())], np.int64)
    rows, patches, values = rows.reshape(-1, 9), [np.empty((0, 4, 4))], np.zeros((force.getNumMaps(), 2))
    for number in np.unique(rows[:, 0]).tolist():
        size, energies = force.getMapParameters(number)
        closed = np.pad(np.reshape(plain(energies), (size, size)).T, (0, 1), "wrap")
        along_first = CubicSpline(np.arange(size + 1), closed, bc_type="periodic").c
        along_first[:, :, -1] = along_first[:, :, 0]
        both = CubicSpline(np.arange(size + 1), along_first, axis=2, bc_type="periodic").c
        values[number] = sum(map(len, patches)), size
        patches.append(both.transpose(3, 1, 2, 0).reshape(-1, 4, 4))
    return Terms(rows[:, 1:].copy(), values[rows[:, 0]]), np.concatenate(patches)


@lean
def add_impropers(atoms: Ints, values: Floats, positions: Floats, forces: Floats) -> float:
    energy = 0.0
    for n in range(len(atoms)):
        offset = _angle(atoms, n, 0, positions) - values[n, 1]
        if values[n, 2] and abs(offset) > math.pi:
            offset -= math.copysign(2 * math.pi, offset)
        energy += values[n, 0] * offset * offset
        _turn(atoms, n, 0, 2 * values[n, 0] * offset, positions, forces)
    return energy


@lean
def add_maps(atoms: Ints, values: Floats, patches: Floats, positions: Floats, forces: Floats) -> float:
    energy = 0.0
    for n in range(len(atoms)):
        size = int(values[n, 1])
        per_radian = size / (2 * math.pi)
        u, v = _angle(atoms, n, 0, positions) * per_radian, _angle(atoms, n, 4, positions) * per_radian
        if not abs(u) + abs(v) <= 2 * size:
            return math.nan
        i, j = math.floor(u), math.floor(v)
        patch, u, v = int(values[n, 0]) + i % size * size + j % size, u - i, v - j
        value = by_u = by_v = 0.0
        for p in range(4):
            a, b, c, d = (
                patches[patch, p, 0],
                patches[patch, p, 1],
                patches[patch, p, 2],
                patches[patch, p, 3],
            )
            by_u = by_u * u + value
            value = value * u + ((a * v + b) * v + c) * v + d
            by_v = by_v * u + (3 * a * v + 2 * b) * v + c
        energy += value
        _turn(atoms, n, 0, by_u * per_radian, positions, forces)
        _turn(atoms, n, 4, by_v * per_radian, positions, forces)
    return energy


@inlined
def _angle(atoms: Ints, n: int, start: int, positions: Floats) -> float:
    first = difference(positions, atoms[n, start + 1], atoms[n, start])
    axis = difference(positions, atoms[n, start + 2], atoms[n, start + 1])
    far = cross(axis, difference(positions, atoms[n, start + 3], atoms[n, start + 2]))
    return math.atan2(np.sqrt(dot(axis, axis)) * dot(first, far), dot(cross(first, axis), far))


@inlined
def _turn(atoms: Ints, n: int, start: int, slope: float, positions: Floats, forces: Floats) -> None:
    """The forces of an energy that has this slope by the angle."""
    i, j, k, m = atoms[n, start], atoms[n, start + 1], atoms[n, start + 2], atoms[n, start + 3]
    first, axis, last = difference(positions, j, i), difference(positions, k, j), difference(positions, m, k)
    near, far, length2 = cross(first, axis), cross(axis, last), dot(axis, axis)
    torque = slope * np.sqrt(length2)
    on_first, on_last = torque / max(dot(near, near), 1e-30), -torque / max(dot(far, far), 1e-30)
    lever_first, lever_last = dot(first, axis) / length2, dot(last, axis) / length2
    accumulate(forces, i, on_first, near)
    accumulate(forces, j, -on_first * (1 + lever_first), near)
    accumulate(forces, k, on_first * lever_first, near)
    accumulate(forces, m, on_last, far)
    accumulate(forces, k, -on_last * (1 + lever_last), far)
    accumulate(forces, j, on_last * lever_last, far)
