import itertools
import os
import random
import subprocess
import sys

import numpy as np
import openmm
import pytest
from molecules.molecule_files import (
    ALANINE,
    METHANE,
    PRMTOP,
    assert_same_physics,
    force_of,
    masses,
    prepare,
    refusal,
    stock_system,
    write,
)
from openmm import app, unit
from scipy.spatial.distance import cdist, pdist

CELLS = np.array(list(itertools.product((-1, 0, 1), repeat=3)))


def atoms_of(prepared, symbol):
    return [a.index for a in prepared.topology.atoms() if a.element and a.element.symbol == symbol]


@pytest.mark.parametrize("water", ["tip3p", "spce", "tip4pew", "opc", "opc3", "tip3pfb", "tip4pfb"])
def test_added_water_equals_openmms_own_parameterisation(water):
    prepared = prepare(ALANINE, water=water)
    # OpenMM takes the 1-4 scale from the first file it reads, and some water files round it.
    forcefield = app.ForceField("amber14/protein.ff14SB.xml", f"amber14/{water}.xml")
    expected = stock_system(forcefield, prepared.topology)
    assert_same_physics(prepared.system, expected, prepared.positions)
    np.testing.assert_allclose(masses(prepared.system), masses(expected), atol=1e-3)

    context = openmm.Context(expected, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
    context.setPositions(prepared.positions)
    context.applyConstraints(1e-10)
    placed = context.getState(positions=True).getPositions(asNumpy=True) / unit.nanometer
    np.testing.assert_allclose(prepared.positions[22:], placed[22:], atol=1e-7)


@pytest.mark.parametrize("shape", ["cube", "octahedron", "dodecahedron"])
def test_box_is_wide_enough_dense_and_free_of_clashes(shape):
    prepared = prepare(ALANINE, box_shape=shape)
    box, positions = prepared.box, prepared.positions
    gap = min(np.linalg.norm(cell @ box) for cell in CELLS if cell.any()) - pdist(positions[:22]).max()
    slack = np.array([gap - 1.5, box.diagonal().min() - 2.05])
    assert slack.min() == pytest.approx(0, abs=1e-9)
    grams_per_millilitre = masses(prepared.system).sum() / np.linalg.det(box) / 602.214
    assert 0.98 < grams_per_millilitre < 1.01

    labels = np.array([max(atom.residue.index, 2) for atom in prepared.topology.atoms()])
    distances = np.min([cdist(positions, positions + cell @ box) for cell in CELLS], axis=0)
    distances[labels[:, None] == labels] = np.inf
    oxygens = atoms_of(prepared, "O")
    assert distances[np.ix_(oxygens, oxygens)].min() > 0.26
    assert distances.min() > 0.14


@pytest.mark.parametrize(("path", "best"), [(METHANE, "cube"), (ALANINE, "dodecahedron")])
def test_auto_takes_the_smallest_shape(path, best):
    shapes = ("cube", "octahedron", "dodecahedron")
    volumes = {shape: np.linalg.det(prepare(path, box_shape=shape).box) for shape in shapes}
    assert np.linalg.det(prepare(path).box) == min(volumes.values()) == volumes[best]


def test_options_reach_the_system():
    prepared = prepare(PRMTOP, cutoff=1.1, switch_width=0.25, ewald_tolerance=1e-5)
    force = force_of(prepared.system)
    assert (force.getNonbondedMethod(), force.getEwaldErrorTolerance()) == (force.PME, 1e-5)
    assert force.getCutoffDistance() / unit.nanometer == 1.1
    assert force.getSwitchingDistance() / unit.nanometer == pytest.approx(0.85)
    assert force.getUseSwitchingFunction() and force.getUseDispersionCorrection()
    assert prepared.box.diagonal().min() == pytest.approx(2.45)
    unswitched = prepare(PRMTOP, switch_width=0)
    assert not force_of(unswitched.system).getUseSwitchingFunction()


def test_a_cutoff_meant_in_angstroms_is_refused_before_packing():
    assert "which are in nm" in refusal(PRMTOP, cutoff=9.0)


def test_seed_alone_decides_the_bits(tmp_path):
    heavy = [line for line in ALANINE.read_text().splitlines(True) if not line.rstrip().endswith("H")]
    path = write(tmp_path / "heavy.pdb", "".join(heavy))
    code = (
        "import sys, pathlib, openmm\n"
        "from openmm_tss.molecules.preparation import MoleculeSource, SystemOptions, prepare_solvated\n"
        "p = prepare_solvated(MoleculeSource(pathlib.Path(sys.argv[1])), SystemOptions())\n"
        "print(p.positions.tobytes().hex() + openmm.XmlSerializer.serialize(p.system), end='')"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    other = subprocess.check_output([sys.executable, "-c", code, path], env=environment, text=True)
    state = random.getstate()
    prepared = prepare(path)
    assert other == prepared.positions.tobytes().hex() + openmm.XmlSerializer.serialize(prepared.system)
    assert random.getstate() == state
    assert not np.allclose(prepare(PRMTOP, seed=2).positions, prepare(PRMTOP).positions)
