"""Virtual sites of the form r₁ + a·r₁₂ + b·r₁₃ + c·(r₁₂ × r₁₃), which covers four- and five-site water.

Rows of `atoms` are (site, 1, 2, 3) and rows of `values` are (a, b, c).
"""

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.compiling import lean
from openmm_tss.kernels.vectors.geometry import accumulate, cross, difference, plus, row


@lean
def place_sites(atoms: Ints, values: Floats, positions: Floats) -> None:
    for n in range(len(atoms)):
        site, origin = atoms[n, 0], atoms[n, 1]
        u, v = difference(positions, atoms[n, 2], origin), difference(positions, atoms[n, 3], origin)
        p = plus(plus(row(positions, origin), values[n, 0], u), values[n, 1], v)
        positions[site, 0], positions[site, 1], positions[site, 2] = plus(p, values[n, 2], cross(u, v))


@lean
def pass_on_site_forces(atoms: Ints, values: Floats, positions: Floats, forces: Floats) -> None:
    zero = (0.0, 0.0, 0.0)
    for n in range(len(atoms)):
        site, origin = atoms[n, 0], atoms[n, 1]
        u, v = difference(positions, atoms[n, 2], origin), difference(positions, atoms[n, 3], origin)
        force = row(forces, site)
        on_second = plus(plus(zero, values[n, 0], force), values[n, 2], cross(v, force))
        on_third = plus(plus(zero, values[n, 1], force), values[n, 2], cross(force, u))
        accumulate(forces, origin, 1.0, plus(plus(force, -1.0, on_second), -1.0, on_third))
        accumulate(forces, atoms[n, 2], 1.0, on_second)
        accumulate(forces, atoms[n, 3], 1.0, on_third)
        accumulate(forces, site, -1.0, force)
