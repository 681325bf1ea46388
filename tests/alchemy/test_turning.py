"""Lowered barriers leave the end states alone and turn the torsion between them. The verdict watches it."""

import copy
import functools
import tempfile
from dataclasses import replace

import numpy as np
import openmm
import pytest
from rdkit import Chem
from rdkit.Chem import AllChem, rdMolTransforms
from support.hybrids import SMALL, assert_tip_is_plain, rungs_of
from support.ligands import models_of
from support.molecular import ETHANOL, KT, Oracle, relative_error, small
from support.runs import tiny_protocol

import openmm_tss
from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.alchemy.hybrid.building import build_hybrid
from openmm_tss.alchemy.hybrid.turning import Turning
from openmm_tss.alchemy.turning import flipping_terms, lowered_barriers
from openmm_tss.alchemy.window_energies import SLOPES, WindowEnergies
from openmm_tss.errors import InputError
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.md.engine import Dynamics, starting_snapshot
from openmm_tss.md.kernel_engine import KernelEngine
from openmm_tss.molecules.ligands.chemistry import embedded, read_ligand
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.parameters.conditions import constrain
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.reading.sdf import read_entries
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.model import EndState
from openmm_tss.molecules.system.plain import forces_of
from openmm_tss.molecules.torsions.flexibility import flexibility_of
from openmm_tss.molecules.torsions.rings import pucker
from openmm_tss.molecules.torsions.rotors import Rotor, dihedral_angles

RUNGS = decoupling_path(3, 4)
HYDROXYL = (0, 1, 2, 8)


@functools.cache
def ethanol():
    return prepare_solvated(MoleculeSource(ETHANOL), SystemOptions())


def stiffened(system, twofold=20.0):
    """Ethanol's hydroxyl with a barrier like an acid's, between wells that are unlike and off the plane."""
    torsions = forces_of(system, openmm.PeriodicTorsionForce)[0]
    torsions.addTorsion(*HYDROXYL, 2, 1.0, twofold)
    torsions.addTorsion(*HYDROXYL, 1, 2.0, 6.0)
    return system


def flexibility_in(system, positions):
    return flexibility_of(system, ethanol().topology, positions, ethanol().solute, KT)


def test_a_quick_torsion_and_a_pair_of_atropisomers_are_left_alone():
    system, _, state = small(box_shape="cube")
    assert [len(each) for each in flexibility_in(system, state["positions"])] == [0, 0, 0, 1, 2]
    assert [len(each) for each in flexibility_in(stiffened(system, 60.0), state["positions"])] == [
        0,
        0,
        1,
        1,
        1,
    ]


def test_the_profile_is_levelled_in_the_middle_and_untouched_at_both_ends_on_the_kernels_as_in_openmm():
    original, solute, state = small(box_shape="cube")
    positions, box = state["positions"], state["box"]
    flexibility, plain = flexibility_in(stiffened(original), positions), decouple(original, solute)
    (torsion,) = flexibility.slow
    system = decouple(original, solute)
    system.addForce(lowered_barriers(flexibility, KT))
    oracle, without, kernels = Oracle(system), Oracle(plain), SystemForces(system)
    assert not kernels.reference_terms

    expected = []
    for index, rung in enumerate(RUNGS):
        energy, forces = oracle(positions, box, **rung)
        expected.append(energy)
        kernels.set_parameters(rung)
        assert kernels.compute(positions, box, True) == pytest.approx(energy, abs=0.05)
        assert relative_error(kernels.forces, forces) < 1e-5
        assert (abs(energy - without(positions, box, **rung)[0]) < 1e-6) == (index in (0, len(RUNGS) - 1))
    energies = WindowEnergies(system, RUNGS)
    for found in (
        energies(positions, box, np.arange(len(RUNGS))),
        energies.with_slopes(positions, box, 0)[0],
    ):
        assert np.diff(found) == pytest.approx(np.diff(expected), abs=0.002 * KT)
    for index in (1, 5):
        for name, slope in zip(SLOPES, energies.with_slopes(positions, box, index)[1], strict=True):
            up, down = (RUNGS[index] | {name: RUNGS[index][name] + step} for step in (1e-4, -1e-4))
            rise = oracle(positions, box, **up)[0] - oracle(positions, box, **down)[0]
            assert slope == pytest.approx(rise / 2e-4, abs=0.01)

    turned = [torsion.rotor.turned(positions, angle) for angle in np.linspace(0, 2 * np.pi, 18)]
    added = [oracle(each, box, **RUNGS[3])[0] - without(each, box, **RUNGS[3])[0] for each in turned]
    bare = np.array([without(each, box, **RUNGS[-1])[0] for each in turned])
    assert np.ptp(bare) > 15 * KT and np.ptp(bare + added) < 6 * KT


@functools.cache
def ligand(smiles):
    """With Sage's terms, and MMFF's charges."""
    with tempfile.TemporaryDirectory() as folder:
        molecule, path = embedded(Chem.AddHs(Chem.MolFromSmiles(smiles))), f"{folder}/ligand.sdf"
        field = AllChem.MMFFGetMoleculeProperties(Chem.Mol(molecule))
        charges = [field.GetMMFFPartialCharge(atom) for atom in range(molecule.GetNumAtoms())]
        charges[0], charges[1] = charges[0] + 0.01, charges[1] - 0.01  # All zeros would pass for none.
        molecule.SetProp("atom.dprop.PartialCharge", " ".join(map(str, charges)))
        with Chem.SDWriter(path) as writer:
            writer.write(molecule)
        (model,) = models_of(path, charges="file", ligand_forcefield="openff-2.2.0")
    constrain(model)
    return model, flexibility_of(
        model.system, model.topology, model.positions, np.arange(len(model.positions)), KT
    )


def angles_in_vacuum(system, positions, watch, looks=150, **parameters):
    engine = KernelEngine(system, Dynamics(298.15, 0.002, 2.0))
    engine.restore(starting_snapshot(positions, 6 * np.eye(3)), [1])
    engine.set_parameters(parameters)
    engine.minimize()
    return np.array([(engine.step(250), watch(engine.configuration()[0]))[1] for _ in range(looks)])


def crossings(values, core):
    return np.count_nonzero(np.diff(np.sign(values[np.abs(values) > core])))


@pytest.mark.parametrize(
    ("smiles", "flips"), [("CC1CCCCC1", 1), ("CN1CCOCC1", 1), ("C1C2CC3CC1CC(C2)C3", 0), ("C1CCCC1", 0)]
)
def test_only_a_ring_with_two_chairs_is_flipped(smiles, flips):
    flexibility = ligand(smiles)[1]
    assert len(flexibility.chairs) == flips and len(flexibility.chairs + flexibility.others)


def test_two_chairs_that_an_amine_makes_alike_by_inverting_have_the_same_energy():
    assert abs(ligand("CN1CCOCC1")[1].chairs[0].gap) < 0.5


def test_a_chair_flips_once_its_barrier_is_lowered():
    model, flexibility = ligand("CC1CCCCC1")
    ((ring, *_),), lowered = flexibility.chairs, copy.deepcopy(model.system)
    for atoms, (periodicity, *values) in flipping_terms(flexibility.chairs[0]):
        forces_of(lowered, openmm.PeriodicTorsionForce)[0].addTorsion(*atoms, periodicity, *values)
    before, after = (
        angles_in_vacuum(each, model.positions, lambda x: pucker(x, ring), 300)
        for each in (model.system, lowered)
    )
    assert crossings(before, 0.5) == 0 and crossings(after, 0.5) >= 3, crossings(after, 0.5)


@pytest.mark.parametrize(
    ("series", "shared", "dihedral"),
    [
        ("OC(=O)CF OC(=O)CCl", [0, 1, 2, 3, 5], (2, 1, 0, 5)),
        ("OC(=O)CF CC(=O)CF", [1, 2, 3, 4], (2, 1, 0, 5)),
    ],
    ids=["in the core", "in a branch"],
)
def test_an_acid_turns_at_the_hub_of_a_hybrid_whose_tips_are_as_they_were(series, shared, dihedral):
    models, flexibilities = zip(*map(ligand, series.split()), strict=True)
    states = [EndState(str(n), model, np.array(shared)) for n, model in enumerate(models)]
    turning = Turning(flexibilities, np.arange(len(models[0].positions)), KT)
    plain, turned = (
        build_hybrid(states, SMALL, Environment("vacuum"), 0.5, Record(), turning=each)
        for each in (None, turning)
    )
    for index, (edge, state) in enumerate(zip(turned.edges, states, strict=True)):
        assert_tip_is_plain(turned, index, state.model.system, edge.numbering, 1e-4)
    rotor = Rotor(np.array([dihedral]), np.array([5]), 1)
    barriers = []
    for hybrid in (plain, turned):
        oracle, start = Oracle(hybrid.model.system), hybrid.model.positions
        syn, across, anti = (
            oracle(
                rotor.turned(start, angle - dihedral_angles(start, np.array([dihedral]))[0]),
                **rungs_of(hybrid)[0],
            )[0]
            for angle in (0, np.pi / 2, np.pi)
        )
        barriers.append(across - (syn + anti) / 2)
    assert barriers[0] > 6 * KT and abs(barriers[1]) < 3 * KT, np.array(barriers) / KT


def test_an_atropisomer_keeps_its_hand_at_the_hub_where_nothing_blocks_its_axis():
    model, flexibility = ligand("c1(c(C)cccc1Br)-c1c(C)cccc1Br")
    (axis,) = flexibility.atropisomeric
    states = [EndState(str(n), model, np.array([0, 1, 3, 4, 5, 6, 8, 9, 11, 12, 13, 14])) for n in range(2)]
    for turning in (None, Turning([flexibility] * 2, np.arange(len(model.positions)), KT)):
        hybrid = build_hybrid(states, SMALL, Environment("vacuum"), 0.5, Record(), turning=turning)
        seen = angles_in_vacuum(
            hybrid.model.system,
            hybrid.model.positions,
            lambda x: dihedral_angles(x, axis.dihedrals)[0],
            **rungs_of(hybrid)[0],
        )
        assert (crossings(np.sin(seen), 0.5) == 0) == bool(turning)


def test_two_hands_of_an_axis_in_the_core_are_refused():
    model, flexibility = ligand("c1(c(C)cccc1Br)-c1c(C)cccc1Br")
    mirrored, core = replace(model, positions=model.positions * (1, 1, -1)), np.arange(len(model.positions))
    states, turning = (
        [EndState("P", model, core), EndState("M", mirrored, core)],
        Turning([flexibility] * 2, core, KT),
    )
    with pytest.raises(InputError, match="'M' is another isomer"):
        build_hybrid(states, SMALL, Environment("vacuum"), 0.5, Record(), turning=turning)


def test_an_added_acid_proton_starts_syn_and_a_given_one_stays(tmp_path):
    molecule = embedded(Chem.AddHs(Chem.MolFromSmiles("OC(=O)C")))
    rdMolTransforms.SetDihedralDeg(molecule.GetConformer(), 2, 1, 0, 4, 180)
    for given, angle in ((molecule, 180), (Chem.RemoveHs(molecule), 0)):
        Chem.MolToMolFile(given, str(path := tmp_path / f"{angle}.sdf"))
        read = read_ligand(read_entries(path, Record())[0], Record()).molecule
        assert abs(rdMolTransforms.GetDihedralDeg(read.GetConformer(), 2, 1, 0, 4)) == pytest.approx(
            angle, abs=1
        )


@pytest.mark.parametrize("turn", [True, False])
def test_a_run_turns_the_torsion_or_else_is_not_converged(tmp_path, turn):
    protocol = tiny_protocol(
        molecules=["smiles:OC=O"], time="60 ps", compute={"workers": 1, "platform": "CPU"}
    )
    protocol["alchemy"] = {"electrostatic_steps": 4, "steric_steps": 6, "turn_torsions": turn}
    found = openmm_tss.run(protocol, tmp_path / "run").results[0]
    (torsion,) = found.diagnostics["motions"]["torsions"]
    assert (min(well["entries"] for well in torsion["wells"]) > 0) == turn
    assert any("never turned" in warning for warning in found.warnings) != turn
