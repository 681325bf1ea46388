"""A hybrid System is each of its end states at that state's tip, and its dummies leave them alone."""

import copy
from dataclasses import replace

import numpy as np
import openmm
import pytest
from openmm import app
from support.hybrids import (
    SMALL,
    amber_state,
    assert_tip_is_plain,
    dummies_alone,
    hybrid_of,
    residues,
    rungs_of,
    shaken,
    tip_of,
)
from support.molecular import ETHANOL, KT, METHANE, Oracle, nonbonded_of, relative_error

from openmm_tss.alchemy.hybrid.branches import carried_over, find_r_groups
from openmm_tss.alchemy.hybrid.building import build_hybrid, check_dummies_cancel
from openmm_tss.alchemy.hybrid.energies import HybridEnergies
from openmm_tss.errors import InputError
from openmm_tss.kernels.reading import read_nonbonded
from openmm_tss.kernels.reference_terms import reference_context
from openmm_tss.md.engine import Dynamics, starting_snapshot
from openmm_tss.md.kernel_engine import KernelEngine, forces_for
from openmm_tss.molecules.options import Environment
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.plain import constraint_lengths, forces_of, masses_of

AMBER14 = ("amber14/protein.ff14SB.xml", "amber14/tip3p.xml")
FF19SB = ("amber19/protein.ff19SB.xml", "amber19/opc.xml")
TARGETS = "GLY PHE ASP"
CASES = [(AMBER14, "water"), (FF19SB, "water"), (FF19SB, "vacuum"), (AMBER14, "implicit")]
NO_BOX = 2 * np.eye(3)


def small_molecules():
    """Methane's hydrogens and ethanol's methyl group, and the same ethanol by its other carbon."""
    return [amber_state(ETHANOL, [0, 3, 4]), amber_state(METHANE, [0, 1, 2]), amber_state(ETHANOL, [1, 6, 7])]


def plain_system(hybrid, index, state, files, solvent):
    """The state and its solvent straight from the force field, and where the hybrid has their atoms."""
    edge, options = hybrid.edges[index], {"constraints": app.HBonds, "removeCMMotion": False}
    topology, atoms = copy.deepcopy(state.model.topology), edge.numbering.tolist()
    if solvent != "water":
        forcefield = app.ForceField(*files, *["implicit/obc2.xml"] * (solvent == "implicit"))
        return forcefield.createSystem(topology, **options), atoms
    chain = topology.addChain()
    for water in (residue for residue in hybrid.model.topology.residues() if residue.name == "HOH"):
        members = list(water.atoms())
        if edge.particles[members[0].index, 0] == 1:
            topology.addAtom("NA", app.element.sodium, topology.addResidue("NA", chain))
            atoms.append(members[0].index)
            continue
        residue = topology.addResidue("HOH", chain)
        oxygen, *others = (topology.addAtom(atom.name, atom.element, residue) for atom in members)
        for hydrogen in others[:2]:
            topology.addBond(oxygen, hydrogen)
        atoms += [atom.index for atom in members]
    topology.setPeriodicBoxVectors(hybrid.model.box)
    limits = {"nonbondedCutoff": SMALL.cutoff, "switchDistance": SMALL.cutoff - SMALL.switch_width}
    system = app.ForceField(*files).createSystem(topology, nonbondedMethod=app.PME, **limits, **options)
    nonbonded_of(system).setPMEParameters(*nonbonded_of(hybrid.model.system).getPMEParameters())
    return system, atoms


@pytest.mark.parametrize(("files", "solvent"), CASES)
def test_each_residue_is_the_force_fields_own_at_its_tip(files, solvent):
    states = residues(TARGETS, *files)
    hybrid = hybrid_of(states, solvent)
    assert bool(forces_of(hybrid.model.system, openmm.CustomCompoundBondForce)) == (files == FF19SB)
    for index, state in enumerate(states):
        # OpenMM's tail has a factor N / (N + 1), in which the water that became an ion still counts whole.
        assert_tip_is_plain(hybrid, index, *plain_system(hybrid, index, state, files, solvent), 0.003)


def test_molecules_whose_core_parameters_differ_are_their_own_at_their_tips():
    states = small_molecules()
    hybrid = hybrid_of(states, "vacuum")
    assert hybrid.edges[2].lost and (hybrid.edges[0].particles[3] != hybrid.edges[2].particles[3]).all()
    for index, state in enumerate(states):
        assert_tip_is_plain(hybrid, index, state.model.system, hybrid.edges[index].numbering, 1e-8)


@pytest.mark.parametrize(("files", "solvent"), [*CASES, (None, "water")])
def test_kernels_and_window_energies_follow_the_openmm_forces_along_every_edge(files, solvent):
    hybrid = hybrid_of(residues(TARGETS, *files) if files else small_molecules(), solvent)
    system, rungs = hybrid.model.system, rungs_of(hybrid)
    box = NO_BOX if hybrid.model.box is None else hybrid.model.box
    oracle, kernels, energies = Oracle(system), forces_for(system), HybridEnergies(system, rungs)
    for index in range(len(hybrid.edges)):
        positions, expected = shaken(hybrid, index), []
        for rung in rungs[6 * index : 6 * index + 6]:
            energy, forces = oracle(positions, **rung)
            kernels.set_parameters(rung)
            assert kernels.compute(positions, box, True) == pytest.approx(energy, abs=0.02)
            assert relative_error(kernels.forces, forces) < 2e-5
            expected.append(energy)
        batched = energies(positions, box, np.arange(len(rungs))).reshape(-1, 6)
        assert batched[index] - batched[0, 0] == pytest.approx(
            np.array(expected) - expected[0], abs=1e-4 * KT
        )


@pytest.mark.parametrize("platform", ["CPU", "OpenCL", "CUDA", "HIP"])
def test_other_platforms_agree_with_the_reference(platform):
    hybrid = hybrid_of(residues(TARGETS, *FF19SB), "water")
    oracles = Oracle(hybrid.model.system, platform), Oracle(hybrid.model.system)
    positions = shaken(hybrid, 2)
    for rung in rungs_of(hybrid)[2:18:3]:
        (energy, forces), expected = (oracle(positions, **rung) for oracle in oracles)
        assert energy == pytest.approx(expected[0], rel=1e-5, abs=0.1)
        assert relative_error(forces, expected[1]) < 1e-4


@pytest.mark.parametrize("kind", ["residues", "small molecules"])
def test_a_dummys_energy_depends_on_the_core_only_through_its_frame(kind):
    states = residues(TARGETS, *AMBER14) if kind == "residues" else small_molecules()
    hybrid = hybrid_of(states, "vacuum")
    before = shaken(hybrid, spread=0.01)
    after = before + np.random.default_rng(2).normal(0, 0.03, before.shape)
    for state, edge in zip(states, hybrid.edges, strict=True):
        for r_group in find_r_groups(state, states[0]):
            frame, atoms = (edge.numbering[list(part)] for part in (r_group.frame, r_group.atoms))
            after[atoms] = carried_over(r_group, before[edge.numbering], after[frame])
    oracle = Oracle(dummies_alone(hybrid, hybrid.edges))
    assert oracle(after)[0] == pytest.approx(oracle(before)[0], rel=1e-10)
    assert oracle(before)[0] > 10


def test_real_angles_are_distributed_as_in_the_plain_molecule_and_no_centre_inverts_at_the_hub():
    states = residues(TARGETS, *AMBER14)
    hybrid, names = hybrid_of(states, "vacuum"), ("CA", "N", "C", "HA", "CB")
    own = {atom.name: atom.index for atom in list(states[0].model.topology.residues())[1].atoms()}
    centre, *around = (own[name] for name in names)

    def arms(system, positions, parameters):
        engine = KernelEngine(system, Dynamics(298.15, 0.002, friction=10.0))
        engine.restore(starting_snapshot(positions, NO_BOX), [1])
        engine.set_parameters(parameters)
        engine.minimize()
        frames = [engine.step(25) or engine.configuration()[0][[centre, *around]] for _ in range(800)]
        vectors = np.array(frames)[50:, 1:] - np.array(frames)[50:, :1]
        return vectors / np.linalg.norm(vectors, axis=2, keepdims=True)

    def angles(vectors):
        return np.degrees(np.arccos((vectors @ vectors.transpose(0, 2, 1))[:, *np.triu_indices(4, 1)]))

    plain = app.ForceField(*AMBER14).createSystem(states[0].model.topology, constraints=app.HBonds)
    expected = angles(arms(plain, states[0].model.positions, {}))
    found = angles(arms(hybrid.model.system, hybrid.model.positions, tip_of(hybrid, 0)))
    assert found.mean(axis=0) == pytest.approx(expected.mean(axis=0), abs=0.8)
    assert found.std(axis=0) == pytest.approx(expected.std(axis=0), rel=0.15)
    at_hub = arms(hybrid.model.system, hybrid.model.positions, rungs_of(hybrid)[0])
    assert (
        np.ptp(np.sign(np.linalg.det(at_hub[:, :3])))
        == np.ptp(np.sign(np.linalg.det(at_hub[:, [0, 1, 3]])))
        == 0
    )


@pytest.mark.parametrize(
    ("targets", "ions"), [("ASP", ["", "1 Na+"]), ("LYS GLU SER", ["", "1 Cl-", "1 Na+", ""])]
)
def test_the_box_is_neutral_at_every_rung(targets, ions):
    hybrid = hybrid_of(residues(targets, *AMBER14), "water")
    nonbonded = read_nonbonded(hybrid.model.system)
    assert hybrid.counter_ions == [(made, "") for made in ions]
    assert [nonbonded.charges(rung).sum() for rung in rungs_of(hybrid)] == pytest.approx(
        [0] * 6 * len(ions), abs=1e-6
    )


def ions_at_tips(hybrid):
    """The numbers of Na+ and Cl-, by the charges of single atoms."""
    nonbonded = read_nonbonded(hybrid.model.system)
    charges = [nonbonded.charges(tip_of(hybrid, index)).round(6) for index in range(len(hybrid.edges))]
    return [(int((each == 1).sum()), int((each == -1).sum())) for each in charges]


@pytest.mark.parametrize("salt", [0.0, 1.0])
def test_a_state_has_the_same_ions_whichever_state_comes_first(salt):
    states, found = residues("ASP LYS", *AMBER14), []
    for first in range(3):
        order = np.roll(range(3), -first)
        hybrid = build_hybrid(
            [states[each] for each in order], SMALL, Environment("water", salt), 0.5, Record()
        )
        nonbonded, ions = read_nonbonded(hybrid.model.system), np.array(ions_at_tips(hybrid))[order.argsort()]
        assert all(abs(nonbonded.charges(rung).sum()) < 1e-6 for rung in rungs_of(hybrid))
        assert (ions[0] > 0).all() == bool(salt)
        found.append((ions - ions[0]).tolist())
    assert found == [[[0, 0], [1, 0], [0, 1]]] * 3
    assert hybrid.counter_ions == [("", ""), ("", "1 Cl-"), ("1 Na+", "1 Cl-")]


def test_a_box_without_the_ion_that_its_cycle_removes_gets_a_pair():
    """As a bound leg may be, whose ions must change as the free leg's do."""
    states = residues("LYS", *AMBER14)
    hybrid = build_hybrid(states, SMALL, Environment("water"), 0.5, Record(), solute_charge=-1)
    assert ions_at_tips(hybrid) == [(1, 1), (0, 1)] and hybrid.counter_ions[1] == ("", "1 Na+")


def test_no_atom_is_left_too_light_and_no_molecules_are_fused():
    hybrid = hybrid_of(residues(TARGETS, *AMBER14), "water")
    masses, atoms = masses_of(hybrid.model.system), list(hybrid.model.topology.atoms())
    solute = [atom for atom in atoms if atom.residue.name != "HOH"]
    assert all(masses[atom.index] >= (3 if atom.element.symbol == "H" else 6) for atom in solute)
    sizes = sorted(map(len, reference_context(hybrid.model.system).getMolecules()))
    assert sizes == [3] * ((len(atoms) - len(solute)) // 3) + [len(solute)]


def test_a_hydrogen_whose_constraint_would_change_length_leaves_the_core():
    first, second = amber_state(METHANE, [0, 1, 2, 3]), amber_state(METHANE, [0, 1, 2, 3])
    system = second.model.system
    index = list(constraint_lengths(system)).index((0, 3))
    system.setConstraintParameters(index, 0, 3, 0.112)
    hybrid = hybrid_of([first, second], "vacuum")
    lengths = constraint_lengths(hybrid.model.system)
    assert [edge.branch.tolist() for edge in hybrid.edges] == [[3, 4], [5, 6]]
    assert lengths[0, 5] == 0.112 and lengths[0, 3] == constraint_lengths(first.model.system)[0, 3]


@pytest.mark.parametrize(
    ("path", "cores", "message"),
    [
        (METHANE, [[0, 1, 2, 3], [0, 2, 1, 3]], "opposite handedness at"),
        (ETHANOL, [[0, 1, 2], [1, 0, 2]], "bonded in only one of"),
    ],
)
def test_a_mapping_that_would_give_another_molecule_is_refused(path, cores, message):
    with pytest.raises(InputError, match=message):
        hybrid_of([amber_state(path, core) for core in cores], "vacuum")


def test_a_branch_between_two_core_atoms_is_refused():
    with pytest.raises(InputError, match="bonded to 2 of its atoms"):
        hybrid_of([amber_state(ETHANOL, [0, 2])] * 2, "vacuum")


def test_dummies_that_differ_between_the_legs_are_refused():
    states = small_molecules()
    changed = replace(states[2], model=copy.deepcopy(states[2].model))
    bonds = forces_of(changed.model.system, openmm.HarmonicBondForce)[0]
    first, second, length, stiffness = bonds.getBondParameters(0)
    bonds.setBondParameters(0, first, second, length, 1.01 * stiffness)
    check_dummies_cancel(hybrid_of(states, "vacuum"), hybrid_of(states, "water"))
    with pytest.raises(InputError, match="would not cancel"):
        check_dummies_cancel(hybrid_of(states, "vacuum"), hybrid_of([*states[:2], changed], "vacuum"))
