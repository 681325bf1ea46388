"""Impropers, CMAP and the site's wall have kernels, which agree with OpenMM's Reference platform."""

import numpy as np
import openmm
import pytest
from support.molecular import Oracle, ideal_gas, relative_error

from openmm_tss.alchemy.restraints.forms import Tether
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.molecules.reading.charmm_forces import _HARMONIC_TORSION

ATOMS, WIDTH = 40, 3.0
WRAPPED = "k*min(dtheta, 2*pi - dtheta)^2; dtheta = abs(theta - theta0); pi = 3.141592653589793"


def impropers(expression, rng):
    force = openmm.CustomTorsionForce(expression)
    for name in ("theta0", "k"):
        force.addPerTorsionParameter(name)
    for _ in range(50):
        force.addTorsion(
            *rng.permutation(ATOMS)[:4].tolist(), [rng.uniform(-np.pi, np.pi), rng.uniform(1, 9)]
        )
    return force


def maps(rng):
    force = openmm.CMAPTorsionForce()
    for size in (6, 9, 24):
        force.addMap(size, rng.normal(0, 5, size * size).tolist())
    for number in [0, 2] * 40:
        force.addTorsion(number, *rng.permutation(ATOMS)[:8].tolist())
    return force


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: impropers("k*(theta-theta0)^2", rng),
        lambda rng: impropers(WRAPPED, rng),
        lambda rng: impropers(_HARMONIC_TORSION, rng),
        maps,
        lambda rng: Tether(np.arange(7), np.arange(7, 10), 0.05, 2000.0).wall(periodic=True),
    ],
)
def test_a_term_has_the_reference_energy_and_forces(make):
    rng, system = np.random.default_rng(1), ideal_gas(ATOMS, WIDTH)
    system.addForce(make(rng))
    positions, kernels = rng.uniform(0, 1, (ATOMS, 3)), SystemForces(system)
    positions[7:10] += (WIDTH, 0, 0)
    energy, forces = Oracle(system)(positions)
    assert kernels.reference_terms is None and abs(energy) > 1
    assert kernels.compute(positions, WIDTH * np.eye(3), True) == pytest.approx(energy, rel=1e-9)
    assert relative_error(kernels.forces, forces) < 1e-9


def test_another_expression_is_left_to_openmm():
    system = ideal_gas(ATOMS, WIDTH)
    system.addForce(impropers("0.5*k*(theta-theta0)^2", np.random.default_rng(1)))
    assert SystemForces(system).reference_terms is not None
