import copy

import numpy as np
import openmm
import pytest
from support.cv_systems import alanine
from support.molecular import Oracle, relative_error

from openmm_tss.kernels.small_systems.forces import SmallSystemForces
from openmm_tss.md.platforms import Backend


@pytest.mark.parametrize("solvent", ["vacuum", "implicit"])
def test_energy_and_forces_equal_the_reference_platform(solvent):
    prepared = alanine(solvent)
    kernels, oracle = SmallSystemForces(prepared.system), Oracle(prepared.system)
    rng = np.random.default_rng(1)
    # The squeezed copy has hydrogens wholly inside their neighbours' spheres.
    for scale in (1.0, 1.0, 0.3):
        positions = scale * (prepared.positions + rng.normal(0, 0.01, prepared.positions.shape))
        energy, forces = oracle(positions)
        assert kernels.compute(positions, np.eye(3)) == pytest.approx(energy, rel=1e-7)
        assert relative_error(kernels.forces, forces) < 1e-7


def test_the_solvent_alone_equals_the_reference_platform_where_spheres_engulf_each_other():
    system, force = openmm.System(), openmm.GBSAOBCForce()
    for charge, radius in ((0.5, 0.3), (-0.3, 0.1), (0.2, 0.12), (-0.6, 0.17)):
        system.addParticle(1.0)
        force.addParticle(charge, radius, 0.85)
    system.addForce(force)
    positions = np.array([[0, 0, 0], [0.05, 0.02, 0], [0, 0.2, 0.1], [0.6, 0, 0.1]])
    kernels, (energy, forces) = SmallSystemForces(system), Oracle(system)(positions)
    assert kernels.compute(positions, np.eye(3)) == pytest.approx(energy, rel=1e-7)
    assert relative_error(kernels.forces, forces) < 1e-6


def test_a_force_without_a_kernel_sends_a_small_system_to_the_reference_platform():
    system = copy.deepcopy(alanine("vacuum").system)
    system.addForce(openmm.CMAPTorsionForce())
    backend = Backend("CPU", {"Threads": "1"}, kernels=True).for_system(system)
    assert backend.platform == "Reference" and "CMAPTorsionForce" in backend.describe()
