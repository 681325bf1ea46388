"""The shipped molecules, ways to write variants of them, and energies to compare them by."""

import copy
from pathlib import Path

import numpy as np
import openmm
import pytest
from openmm import app, unit

from openmm_tss.errors import InputError
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.source import MoleculeSource

SYSTEMS = Path(__file__).parents[2] / "systems"
PRMTOP, INPCRD, TOP, GRO = (
    SYSTEMS / "ethanol" / f"ethanol.{suffix}" for suffix in ("prmtop", "inpcrd", "top", "gro")
)
METHANE = SYSTEMS / "methane" / "methane.prmtop"
ALANINE = SYSTEMS / "alanine-dipeptide" / "alanine-dipeptide.pdb"


def prepare(path, coordinates=None, forcefields=(), solute=None, include_dirs=(), **options):
    source = MoleculeSource(path, coordinates, tuple(map(str, forcefields)), solute, include_dirs)
    return prepare_solvated(source, SystemOptions(**options))


def refusal(*args, **kwargs):
    with pytest.raises(InputError) as caught:
        prepare(*args, **kwargs)
    return str(caught.value)


def write(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def edited(original, folder, *changes):
    """A copy of a file with each (old, new) applied once."""
    text = original.read_text()
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    return write(folder / original.name, text)


def write_structure(path, topology, positions):
    writer = app.PDBFile if path.suffix == ".pdb" else app.PDBxFile
    with path.open("w") as stream:
        writer.writeFile(topology, positions * unit.nanometer, stream)
    return path


def write_system(path, system):
    return write(path, openmm.XmlSerializer.serialize(system))


def force_of(system, kind=openmm.NonbondedForce):
    (force,) = [force for force in system.getForces() if isinstance(force, kind)]
    return force


def masses(system):
    return np.array([system.getParticleMass(i) / unit.dalton for i in range(system.getNumParticles())])


def constraints(system):
    rows = [system.getConstraintParameters(i) for i in range(system.getNumConstraints())]
    return {(min(i, j), max(i, j)): length / unit.nanometer for i, j, length in rows}


def evaluate(system, positions, tail=True):
    """Energy and forces on the Reference platform."""
    system = copy.deepcopy(system)
    for force in system.getForces():
        if not tail and isinstance(force, openmm.NonbondedForce):
            force.setUseDispersionCorrection(False)
        if not tail and isinstance(force, openmm.CustomNonbondedForce):
            force.setUseLongRangeCorrection(False)
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions)
    state = context.getState(energy=True, forces=True)
    forces = state.getForces(asNumpy=True).value_in_unit_system(unit.md_unit_system)
    return state.getPotentialEnergy().value_in_unit(unit.kilojoule_per_mole), forces


def assert_same_physics(system, expected, positions, atol=1e-6):
    (energy, forces), (expected_energy, expected_forces) = (
        evaluate(s, positions) for s in (system, expected)
    )
    assert energy == pytest.approx(expected_energy, abs=atol)
    np.testing.assert_allclose(forces, expected_forces, atol=100 * atol, rtol=0)
    assert constraints(system) == pytest.approx(constraints(expected), abs=1e-7)


def solute_in_vacuum(prepared):
    """The solute's energy, with no cutoff and the waters switched off."""
    system = copy.deepcopy(prepared.system)
    nonbonded = force_of(system)
    waters = sorted(set(range(system.getNumParticles())) - set(prepared.solute.tolist()))
    for index in waters:
        nonbonded.setParticleParameters(index, 0, 1, 0)
    for force in system.getForces():
        if isinstance(force, openmm.NonbondedForce | openmm.CustomNonbondedForce):
            force.setNonbondedMethod(force.NoCutoff)
            force.setUseSwitchingFunction(False)
        if isinstance(force, openmm.CustomNonbondedForce):
            force.addInteractionGroup(prepared.solute.tolist(), prepared.solute.tolist())
    return evaluate(system, prepared.positions)[0]


def stock_system(forcefield, topology):
    """What OpenMM builds by itself under the default options."""
    return forcefield.createSystem(
        topology,
        nonbondedMethod=app.PME,
        nonbondedCutoff=0.9,
        switchDistance=0.8,
        constraints=app.HBonds,
        hydrogenMass=3 * unit.dalton,
    )
