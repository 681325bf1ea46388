import copy

import numpy as np
import openmm
import pytest
from molecules.assembly_files import assemble
from molecules.charmm_files import CHAIN_PARAMETERS, write_files
from support.cv_systems import BATH, alanine, engine_for
from support.molecular import ALANINE, Oracle, relative_error

from openmm_tss.kernels.reading import NotCoveredError
from openmm_tss.kernels.small_systems.forces import SmallSystemForces
from openmm_tss.md.cv_engine import CvTracking
from openmm_tss.md.platforms import Backend
from openmm_tss.md.walker_batch import WalkerBatch
from openmm_tss.variables.definition import Variable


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
    system.addForce(openmm.RBTorsionForce())
    backend = Backend("CPU", {"Threads": "1"}, kernels=True).for_system(system)
    assert backend.platform == "Reference" and "RBTorsionForce" in backend.describe()


def charmm_chain(folder):
    """With impropers, a CMAP and a special pair."""
    text = CHAIN_PARAMETERS.replace("END", "NBFIX\nCA OE -0.3 4.5\nEND")
    return assemble(write_files(folder, parameters=text), "vacuum")


@pytest.mark.parametrize("source", ["psf", "xml"])
def test_charmms_terms_equal_the_reference_platform(tmp_path, source):
    prepared = charmm_chain(tmp_path) if source == "psf" else assemble(ALANINE, "vacuum", ["charmm36.xml"])
    kernels = SmallSystemForces(prepared.system)
    positions = prepared.positions + np.random.default_rng(1).normal(0, 0.01, prepared.positions.shape)
    energy, forces = Oracle(prepared.system)(positions)
    assert kernels.compute(positions, np.eye(3)) == pytest.approx(energy, rel=1e-7)
    assert relative_error(kernels.forces, forces) < 1e-7


def test_no_compiled_loop_leaves_out_the_forces_that_have_no_kernel(tmp_path):
    prepared = charmm_chain(tmp_path)
    phi = Variable("phi", "dihedral", "deg", 360.0, [[0], [1], [2], [3]], [[1.0]] * 4)
    with pytest.raises(NotCoveredError):
        WalkerBatch(prepared.system, BATH, CvTracking([phi]))
    following, plain = (engine_for("kernels", prepared, [phi]) for _ in range(2))
    following.run(1, 20)
    plain.step(20)
    assert following.save()["positions"] == pytest.approx(plain.save()["positions"], abs=1e-12)
