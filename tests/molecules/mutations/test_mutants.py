import io

import mdtraj
import numpy as np
import openmm
import pytest
from molecules.assembly_files import add_side_chain, backbone, pdb, records, says
from openmm import app
from support.molecular import ALANINE, ETHANOL

from openmm_tss.errors import InputError
from openmm_tss.molecules.mutations.mutants import Mutants
from openmm_tss.molecules.mutations.names import STANDARD, VARIANTS, Place, form_at, parse_place
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.forces import net_charge
from openmm_tss.molecules.system.plain import bond_lengths, forces_of, number

TARGETS = [name for name in (*STANDARD, *VARIANTS) if name != "PRO"]
AMBER = ("amber14/protein.ff14SB.xml",)


def mutants(path, residue, targets, solvent="vacuum", forcefields=AMBER, record=None, **settings):
    source, environment = MoleculeSource(path, None, forcefields), Environment(solvent, **settings)
    return Mutants(source, residue, targets, SystemOptions(), environment, record or Record())


def refused(*args, **kwargs):
    with pytest.raises(InputError) as caught:
        mutants(*args, **kwargs).in_structure()
    return str(caught.value)


def peptide(sequence, shift=0.0):
    residues = backbone(sequence)
    for name, atoms in residues:
        if name != "GLY":
            add_side_chain(atoms)
    return [(name, {atom: xyz + shift for atom, xyz in atoms.items()}) for name, atoms in residues]


def residue_names(state):
    return " ".join(residue.name for residue in state.model.topology.residues())


def branch(state):
    return np.setdiff1d(np.arange(len(state.model.positions)), state.core)


def pdb_text(model):
    text = io.StringIO()
    app.PDBFile.writeFile(model.topology, 10 * model.positions, text)
    return text.getvalue()


def energy(system, positions):
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions)
    return number(context.getState(getEnergy=True).getPotentialEnergy())


def configuration(model, residue, centre, *by_priority):
    """By Cahn, Ingold and Prelog, from a centre's three highest neighbours."""
    where = {a.name: model.positions[a.index] for a in list(model.topology.residues())[residue].atoms()}
    return "S" if np.linalg.det([where[name] - where[centre] for name in by_priority]) > 0 else "R"


def assert_near_rest(model, atoms):
    """The bonds and angles of these atoms are near the force field's rest values."""
    atoms, positions = set(atoms), model.positions
    for pair, length in bond_lengths(model.system).items():
        if atoms & set(pair):
            assert np.linalg.norm(positions[pair[0]] - positions[pair[1]]) == pytest.approx(length, abs=0.012)
    (force,) = forces_of(model.system, openmm.HarmonicAngleForce)
    for *trio, rest, _ in map(force.getAngleParameters, range(force.getNumAngles())):
        if atoms & set(trio):
            one, other = positions[trio[::2]] - positions[trio[1]]
            angle = np.arccos(one @ other / np.linalg.norm(one) / np.linalg.norm(other))
            # Amber gives the five-membered ring of histidine rest angles of 120°.
            assert np.degrees(abs(angle - number(rest))) < 16


@pytest.fixture(scope="module")
def every_state():
    return {state.name: state for state in mutants(ALANINE, "2", TARGETS).in_structure()}


def test_every_target_is_the_residue_that_its_name_says(every_state):
    forcefield = app.ForceField(*AMBER)
    assert list(every_state) == ["ALA2", *TARGETS]
    for name in TARGETS:
        model = every_state[name].model
        # Read back from a file, its bonds come from OpenMM's names and not from ours.
        topology = app.PDBFile(io.StringIO(pdb_text(model))).topology
        assert forcefield.getMatchingTemplates(topology)[1].name == name.replace("HIS", "HIE")
        direct = forcefield.createSystem(topology)
        assert energy(model.system, model.positions) == pytest.approx(
            energy(direct, model.positions), abs=0.01
        )


def test_side_chains_have_natural_geometry_and_handedness(every_state):
    for name, state in every_state.items():
        assert_near_rest(state.model, branch(state))
        assert name == "GLY" or configuration(state.model, 1, "CA", "N", "C", "CB") == "S"
    assert configuration(every_state["ILE"].model, 1, "CB", "CA", "CG1", "CG2") == "S"
    assert configuration(every_state["THR"].model, 1, "CB", "OG1", "CA", "CG2") == "R"
    assert configuration(every_state["GLY"].model, 1, "CA", "N", "C", "HA3") == "S"


def test_side_chains_are_staggered(every_state):
    for name in set(TARGETS) - {"ALA", "GLY"}:
        model = every_state[name].model
        frame = mdtraj.Trajectory(model.positions, mdtraj.Topology.from_openmm(model.topology))
        assert np.degrees(mdtraj.compute_chi1(frame)[1].item()) % 120 == pytest.approx(60, abs=6)


def test_the_core_is_the_same_in_every_state(every_state):
    first = every_state["ALA2"]
    assert [list(first.model.topology.atoms())[i].name for i in branch(first)] == ["CB", "HB1", "HB2", "HB3"]
    for state in every_state.values():
        assert np.array_equal(state.model.positions[state.core], first.model.positions[first.core])


@pytest.mark.parametrize("swapped", [False, True])
def test_glycine_gives_way_on_the_l_side_whatever_its_hydrogens_are_called(every_state, tmp_path, swapped):
    text = pdb_text(every_state["GLY"].model)
    if swapped:
        text = text.replace("HA2", "HAX").replace("HA3", "HA2").replace("HAX", "HA3")
    given, alanine, glycine = mutants(pdb(tmp_path, [text]), "G2", ["a", "gly"]).in_structure()
    assert (given.name, alanine.name, glycine.name) == ("GLY2", "A", "GLY")
    assert configuration(alanine.model, 1, "CA", "N", "C", "CB") == "S"
    assert_near_rest(alanine.model, branch(alanine))
    assert np.allclose(
        given.model.positions[branch(given)], glycine.model.positions[branch(glycine)], atol=1e-3
    )


@pytest.mark.parametrize("form", VARIANTS)
def test_the_reference_is_named_for_its_protonation(every_state, tmp_path, form):
    assert (
        mutants(pdb(tmp_path, [pdb_text(every_state[form].model)]), "2", []).in_structure()[0].name
        == f"{form}2"
    )


def test_plain_names_follow_the_ph():
    record = Record()
    states = mutants(ALANINE, "2", ["D", "H", "K", "HID"], ph=3.0, record=record).in_structure()
    assert [round(net_charge(state.model.system)) for state in states] == [0, 0, 1, 1, 0]
    assert says(record.notes, "D is ASH") and says(record.notes, "H is HIP")
    assert says(record.warnings, "targets only")
    assert [form_at(name, 11, "HID") for name in ("CYS", "LYS", "HIS", "GLU")] == ["CYM", "LYN", "HID", "GLU"]


def test_a_side_chain_avoids_its_neighbours_and_an_overlap_is_reported(every_state, tmp_path):
    def sulfur(state):
        return next(state.model.positions[a.index] for a in state.model.topology.atoms() if a.name == "SG")

    def beside_ion(target, record):
        ion = records([("CL", {"CL": 10 * sulfur(every_state["CYS"])})], "B")[0][:-2] + "CL"
        path = pdb(tmp_path, [*ALANINE.read_text("utf-8").splitlines()[:-1], ion])
        return mutants(path, "2", [target], record=record).in_structure()[1]

    moved = beside_ion("CYS", record := Record())
    assert np.linalg.norm(sulfur(moved) - sulfur(every_state["CYS"])) > 0.25
    # CB itself is a bond's length from the ion, whatever the rotamer.
    assert says(record.warnings, "CYS does not fit", "0.18 nm")


@pytest.mark.parametrize(
    ("residue", "expected", "charge"), [("1", "{} NME", 1), ("2", "ACE {} NME", 0), ("4", "ACE {}", -1)]
)
def test_the_capped_residue_keeps_its_side_chains_and_a_real_end(tmp_path, residue, expected, charge):
    found = mutants(pdb(tmp_path, records(peptide("ALA ALA PRO ALA"))), residue, ["ILE", "GLY"])
    assert found.residue_count == 4 and not found.is_own_peptide
    for name, whole, cut in zip(("ALA", "ILE", "GLY"), found.in_structure(), found.in_peptide(), strict=True):
        assert residue_names(cut) == expected.format(name)
        assert net_charge(cut.model.system) == pytest.approx(charge, abs=1e-6)
        assert np.array_equal(whole.model.positions[branch(whole)], cut.model.positions[branch(cut)])
        methyls = [
            a
            for a in cut.model.topology.atoms()
            if (a.residue.name, a.name) in {("ACE", "CH3"), ("NME", "C")}
        ]
        assert_near_rest(cut.model, [atom.index for atom in methyls])


def test_a_side_chain_and_its_like_elsewhere_do_not_reorder_each_others_impropers(tmp_path):
    def torsions(state, atoms):
        (force,) = forces_of(state.model.system, openmm.PeriodicTorsionForce)
        place = {atom: index for index, atom in enumerate(atoms.tolist())}
        rows = (force.getTorsionParameters(index)[:4] for index in range(force.getNumTorsions()))
        quartets = (tuple(place[atom] for atom in row) for row in rows if place.keys() >= set(row))
        return {min(quartet, quartet[::-1]) for quartet in quartets}

    host = mutants(pdb(tmp_path, records(backbone("GLY GLY GLY"))), "2", ["TRP"]).in_structure()[1].model
    # Amber's files list the atoms of tryptophan in another order than ours.
    order = [
        "CG",
        "CD1",
        "HD1",
        "NE1",
        "HE1",
        "CE2",
        "CZ2",
        "HZ2",
        "CH2",
        "HH2",
        "CZ3",
        "HZ3",
        "CE3",
        "HE3",
        "CD2",
    ]
    rank = {name: place for place, name in enumerate(order)}
    lines = [line for line in pdb_text(host).splitlines() if line.startswith("ATOM")]
    path = pdb(tmp_path, sorted(lines, key=lambda line: (line[22:26], rank.get(line[12:16].strip(), -1))))
    before = mutants(path, "1", ["TRP"]).in_structure()
    assert torsions(before[0], before[0].core) == torsions(before[1], before[1].core)
    after = mutants(path, "3", ["TRP"])
    cut, whole = after.in_peptide()[1], after.in_structure()[1]
    assert torsions(cut, branch(cut)) == torsions(whole, branch(whole))


def test_chains_are_told_apart_and_a_partner_leaves_whole(tmp_path):
    lines = [*records(peptide("GLY ALA")), "TER", *records(peptide("GLY GLY GLY", 9.0), "B")]
    path = pdb(tmp_path, lines)
    assert "A:2, B:2" in refused(path, "2", ["V"])
    assert "GLY 1 to GLY 3 in chain B" in refused(path, "A:3", ["V"])
    found = mutants(path, "ALA2", ["V"])
    assert [residue_names(state) for state in found.without("chainid 1")] == ["GLY ALA", "GLY VAL"]
    for partner, cause in (
        ("chainid 0", "in one molecule"),
        ("resid 3", "only part"),
        ("resid 9", "partner"),
    ):
        with pytest.raises(InputError, match=cause):
            found.without(partner)
    unnamed = [line[:21] + " " + line[22:] for line in lines]
    assert "a letter of its own" in refused(pdb(tmp_path, unnamed), "2", ["V"])


def test_the_inputs_water_stays_in_the_first_leg_only(tmp_path):
    given = app.PDBFile(str(ALANINE))
    modeller, text = app.Modeller(given.topology, given.positions), io.StringIO()
    modeller.addSolvent(app.ForceField(*AMBER, "amber14/tip3p.xml"), boxSize=openmm.Vec3(2, 2, 2))
    app.PDBFile.writeFile(modeller.topology, modeller.positions, text)
    found = mutants(pdb(tmp_path, [text.getvalue()]), "2", ["SER"], solvent=None)
    assert found.solvent == "water" and found.residue_count == 1 and found.is_own_peptide
    alanine, serine = found.in_structure()
    assert len(serine.model.positions) == modeller.topology.getNumAtoms() + 1
    assert np.allclose(serine.model.box, 2 * np.eye(3))
    assert np.array_equal(serine.model.positions[serine.core], alanine.model.positions[alanine.core])
    for states in (found.in_solute(), found.in_peptide()):
        assert [(len(state.model.positions), state.model.box) for state in states] == [(22, None), (23, None)]


def test_what_cannot_be_mutated_is_refused_with_the_reason(every_state, tmp_path):
    assert "ACE 1 is not a standard amino acid" in refused(ALANINE, "1", ["V"])
    assert "is ALA, not GLY" in refused(ALANINE, "GLY2", ["V"])
    assert "templates" in refused(ETHANOL, "1", ["V"])
    assert "OBC2" in refused(ALANINE, "2", ["V"], None, (*AMBER, "implicit/gbn2.xml"))
    path = pdb(tmp_path, records(peptide("ALA PRO ALA")))
    assert "ring" in refused(path, "2", ["V"])
    assert "no template for ASH at the end of a chain" in refused(path, "1", ["ASH"])
    mirrored = [(name, {atom: -xyz for atom, xyz in atoms.items()}) for name, atoms in peptide("ALA ALA")]
    assert "D-amino acid" in refused(pdb(tmp_path, records(mirrored)), "2", ["V"])
    misplaced = ALANINE.read_text("utf-8").replace("5.408   4.316   0.890", "4.700   4.900  -1.040")
    assert "same side" in refused(pdb(tmp_path, [misplaced]), "2", ["V"])


def test_a_disulfide_is_not_broken(tmp_path):
    first = backbone("CYS GLY")
    add_side_chain(own := first[0][1], ("SG", 1.81))
    axis = np.cross(own["SG"] - own["CB"], own["CA"] - own["CB"])
    centre = own["SG"] + 1.02 * (own["SG"] - own["CB"]) / 1.81
    axis /= np.linalg.norm(axis)
    # The other chain is this one, turned by half a circle about the middle of the bond.
    second = [
        (name, {atom: 2 * (centre + axis * (axis @ (xyz - centre))) - xyz for atom, xyz in atoms.items()})
        for name, atoms in first
    ]
    path = pdb(tmp_path, [*records(first), "TER", *records(second, "B")])
    assert "disulfide bond to CYS 1" in refused(path, "A:1", ["ALA"])


def test_the_ways_to_name_a_residue():
    assert parse_place("42") == Place(None, None, 42, "")
    assert parse_place("-3") == Place(None, None, -3, "")
    assert parse_place(" b:hie 42a ") == Place("b", "HIS", 42, "A")
    assert parse_place("W42") == Place(None, "TRP", 42, "")
    for text in ("", "ALA", "2,3", "2-4", "B42", "4.2"):
        with pytest.raises(ValueError, match="does not name one residue"):
            parse_place(text)
