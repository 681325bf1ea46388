"""Variables against MDTraj, and the kernels against the OpenMM forces that define them."""

import mdtraj
import numpy as np
import openmm
import pytest
from support.cv_systems import GPU_PLATFORMS, alanine
from support.molecular import ALANINE, Oracle

from openmm_tss.jobs.pmf.settings import PmfProtocol
from openmm_tss.molecules.system.box import SHAPES
from openmm_tss.sampling.cv.preparation import Preparation
from openmm_tss.variables.forces import KernelMeter, ReferenceMeter, variable_force

TRICLINIC = 3.0 * SHAPES["dodecahedron"]
WRITTEN = [
    "distance(1, 18)",
    "distance(resname ACE, [16, 17, 18])",
    "projection(resid 0, resid 2, z)",
    "angle(1, resname ALA, 18)",
    "dihedral(4, 6, 8, 14)",
    "dihedral(resid 0, 6, [8, 9], resid 2)",
    "gyration(all)",
    "rmsd()",
    "projection(resid 1, [1, 2, 2])",
]


def bound(*texts, structure=ALANINE):
    settings = {"job": "pmf", "structure": structure, "variables": texts, "system": {"solvent": "vacuum"}}
    return Preparation(PmfProtocol.model_validate({**settings, "seed": 1})).variables


@pytest.fixture(scope="module")
def variables():
    return [each for start in (0, 3, 6) for each in bound(*WRITTEN[start : start + 3])]


@pytest.fixture(scope="module")
def positions():
    rng = np.random.default_rng(1)
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    return (alanine("vacuum").positions + rng.normal(0, 0.03, (22, 3))) @ (turn * np.linalg.det(turn))


def test_values_equal_mdtraj(variables, positions):
    given = mdtraj.load(ALANINE)
    frame = mdtraj.Trajectory(positions, given.topology)

    def center(selection):
        return mdtraj.compute_center_of_mass(frame, selection)[0]

    def through(compute, *points):
        return np.degrees(compute(mdtraj.Trajectory(np.array(points), None), [range(len(points))]))[0, 0]

    expected = [
        mdtraj.compute_distances(frame, [[1, 18]])[0, 0],
        np.linalg.norm(center("resid 0") - center("index 16 to 18")),
        (center("resid 2") - center("resid 0"))[2],
        through(mdtraj.compute_angles, positions[1], center("resid 1"), positions[18]),
        np.degrees(mdtraj.compute_phi(frame)[1][0, 0]),
        through(
            mdtraj.compute_dihedrals, center("resid 0"), positions[6], center("index 8 9"), center("resid 2")
        ),
        mdtraj.compute_rg(frame)[0],
        mdtraj.rmsd(frame[:], given, atom_indices=given.topology.select("mass > 2"))[0],
        center("resid 1") @ [1, 2, 2] / 3,
    ]
    assert KernelMeter(variables, False).measure(positions, TRICLINIC) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_kernels_equal_the_openmm_forces(variables, positions, periodic):
    variables = variables[:-1] if periodic else variables
    meters = KernelMeter(variables, periodic), ReferenceMeter(variables, alanine("vacuum").masses, periodic)
    ours, theirs = (meter.measure(positions, TRICLINIC) for meter in meters)
    assert ours == pytest.approx(theirs, rel=1e-9)
    for slopes in np.eye(len(variables)):
        forces = np.zeros((2, 22, 3))
        for meter, each in zip(meters, forces, strict=True):
            meter.add_forces(slopes, each)
        assert forces[0] == pytest.approx(forces[1], abs=1e-7 * np.abs(forces[1]).max())


@pytest.mark.parametrize("platform", ["kernels", "Reference", *GPU_PLATFORMS])
def test_a_lattice_shift_changes_nothing(variables, positions, platform):
    def measure(variable, points):
        if platform == "kernels":
            return KernelMeter([variable], True).measure(points, TRICLINIC)[0]
        if id(variable) not in oracles:
            system = openmm.System()
            for mass in alanine("vacuum").masses:
                system.addParticle(mass)
            system.setDefaultPeriodicBoxVectors(*TRICLINIC.tolist())
            system.addForce(variable_force(variable, 22, True))
            oracles[id(variable)] = Oracle(system, platform)
        return oracles[id(variable)](points, TRICLINIC)[0]

    oracles = {}
    # Each new force costs a GPU platform a compilation.
    for variable in variables[1:3] if platform in GPU_PLATFORMS else variables[:-1]:
        shifted = positions.copy()
        shifted[variable.groups[-1]] += np.array([2, -1, 1]) @ TRICLINIC
        unshifted = KernelMeter([variable], False).measure(positions, TRICLINIC)[0]
        assert measure(variable, shifted) == pytest.approx(unshifted, abs=1e-4), variable.name


def test_atom_numbers_and_indices_are_those_of_a_file_without_hydrogens(tmp_path):
    heavy = [line for line in ALANINE.read_text().splitlines() if not line.endswith("H")]
    (tmp_path / "heavy.pdb").write_text("\n".join(heavy))
    texts = "dihedral(1, 3, 4, 6)", "distance(index 3, resid 2)"
    dihedral, distance = bound(*texts, structure=tmp_path / "heavy.pdb")
    settings = {"job": "pmf", "structure": tmp_path / "heavy.pdb", "variables": texts, "seed": 1}
    atoms = list(Preparation(PmfProtocol.model_validate(settings)).assembly.topology.atoms())
    names = [(atoms[group[0]].residue.name, atoms[group[0]].name) for group in dihedral.groups]
    assert names == [("ACE", "C"), ("ALA", "N"), ("ALA", "CA"), ("ALA", "C")]
    assert distance.groups[0] == dihedral.groups[1] and len(distance.groups[1]) == 6
    (below,) = bound("distance(index < 2, resid 2)", structure=tmp_path / "heavy.pdb")
    assert len(below.groups[0]) == 2
