import gzip
import random
import socket

import mdtraj
import numpy as np
import pytest
from molecules.assembly_files import (
    add_side_chain,
    assemble,
    atom_names,
    backbone,
    pdb,
    record,
    records,
    refused,
    says,
)
from molecules.molecule_files import ALANINE, write, write_structure
from openmm import app

from openmm_tss.errors import InputError
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.repair.heavy_atoms import check_handedness
from openmm_tss.molecules.repair.residues import Atom, Residue
from openmm_tss.molecules.system.forces import net_charge

ATOMS = [line for line in ALANINE.read_text().splitlines() if line.startswith("ATOM")]
HEAVY = [line for line in ATOMS if not line.endswith("H")]
CRYSTAL = "CRYST1   25.000   31.000   40.000  90.00 100.00  90.00 P 1 21 1      2"
SULFATE = [record("S", "SO4", 9, (20, 0, 0), "S"), record("O1", "SO4", 9, (21.5, 0, 0), "O")]


def dry(path, **keys):
    """One small force field file loads faster than the default set."""
    return assemble(path, "vacuum", ["amber14/protein.ff14SB.xml"], **keys)


def xyz(lines):
    return np.array([[float(line[start : start + 8]) for start in (30, 38, 46)] for line in lines]) / 10


def moved(line, dx):
    return f"{line[:30]}{float(line[30:38]) + dx:8.3f}{line[38:]}"


def handedness(prepared, residue, *names):
    places = {
        a.name: prepared.positions[a.index] for a in list(prepared.topology.residues())[residue].atoms()
    }
    return np.sign(np.linalg.det([places[name] - places[names[0]] for name in names[1:]]))


def test_input_indices_survive_added_and_dropped_atoms(tmp_path):
    water, zinc = record("O", "HOH", 8, (9, 9, 9), "O"), record("ZN", "ZN", 9, (0, 9, 0), "ZN")
    lines = [water, *records(backbone("ALA SER LYS")), zinc]
    prepared = dry(pdb(tmp_path, [CRYSTAL, *lines, "CONECT    2    9"]))
    atoms = list(prepared.topology.atoms())
    assert prepared.index_of[0] == -1 and prepared.input_topology.getNumAtoms() == len(lines)
    assert [atoms[i].name for i in prepared.index_of[1:]] == [line[12:16].strip() for line in lines[1:]]
    np.testing.assert_allclose(prepared.positions[prepared.index_of[1:]], xyz(lines[1:]), atol=1e-12)
    assert atom_names(prepared, 2) >= {"NZ", "HZ3", "OXT"} and net_charge(prepared.system) == pytest.approx(3)
    assert prepared.solute.tolist() == list(range(len(atoms))) and prepared.box is None
    for words in (["crystal waters", "1 HOH"], ["kept", "1 ZN"], ["Built", "SER 2 (CB OG)"], ["cell"]):
        assert says(prepared.notes, *words)


def test_alternate_locations_are_numbered_as_mdtraj_does(tmp_path):
    def located(line, label, share):
        return f"{line[:16]}{label}{line[17:54]}{share:6.2f}{line[60:]}"

    first, second = (
        [located(moved(x, dx), label, q) for x in ATOMS[10:14]]
        for label, dx, q in (("A", 0.3, 0.3), ("B", 0, 0.7))
    )
    path = pdb(tmp_path, [*ATOMS[:10], *first, *ATOMS[14:16], *second, *ATOMS[16:]])
    prepared = dry(path)
    atoms = list(prepared.topology.atoms())
    assert [atoms[i].name for i in prepared.index_of] == [a.name for a in mdtraj.load(path).topology.atoms]
    np.testing.assert_allclose(prepared.positions[prepared.index_of], xyz(ATOMS), atol=1e-12)
    assert says(prepared.notes, "counts once")


@pytest.mark.parametrize("suffix", ["pdb", "cif"])
def test_a_model_is_chosen_by_its_number(tmp_path, suffix):
    structure, path = app.PDBFile(str(ALANINE)), tmp_path / f"x.{suffix}"
    writer = app.PDBFile if suffix == "pdb" else app.PDBxFile
    with path.open("w") as stream:
        writer.writeHeader(structure.topology, stream)
        for number in (1, 2, 3):
            writer.writeModel(structure.topology, 10 * (xyz(ATOMS) + number), stream, modelIndex=number)
    np.testing.assert_allclose(dry(path, model=2).positions, xyz(ATOMS) + 2, atol=1e-9)
    assert "no model 4; the file has models 1 to 3" in refused(path, model=4)


def test_a_gzipped_structure_reads_like_the_plain_one(tmp_path):
    path, packed = tmp_path / "x.pdb.gz", gzip.compress(ALANINE.read_bytes())
    path.write_bytes(packed)
    prepared = dry(path)
    assert prepared.name == "x"
    np.testing.assert_array_equal(prepared.positions, xyz(ATOMS))
    path.write_bytes(packed[:-30])
    assert "cut short" in refused(path)


@pytest.mark.parametrize(("phi", "psi"), [(-120, 130), (-60, -45)])
def test_built_residues_are_l_amino_acids(tmp_path, phi, psi):
    prepared = dry(pdb(tmp_path, records(backbone("ALA ILE THR SER VAL", phi, psi))))
    natural = handedness(dry(ALANINE), 1, "CA", "N", "C", "CB")
    assert [handedness(prepared, i, "CA", "N", "C", "CB") for i in range(5)] == [natural] * 5
    # With substituents in order of priority, 2S,3S for isoleucine and 2S,3R for threonine.
    assert handedness(prepared, 1, "CB", "CA", "CG1", "CG2") == natural
    assert handedness(prepared, 2, "CB", "OG1", "CA", "CG2") == -natural


def test_a_mirrored_centre_is_refused():
    ((_, places),) = backbone("ALA")
    add_side_chain(places)
    template = {name: Atom(name, app.element.carbon, position) for name, position in places.items()}
    mirrored = [atom._replace(position=-atom.position) for atom in template.values()]
    with pytest.raises(InputError, match="ALA 7 could not be built with the right handedness at CA"):
        check_handedness(Residue("ALA", "7", "", "A", 0, None, mirrored), template, {"CB"})


def test_repair_repeats_and_stays_off_the_network(tmp_path, monkeypatch):
    monkeypatch.setattr(socket, "socket", lambda *_, **__: pytest.fail("a socket was opened"))
    path, state = pdb(tmp_path, records(backbone("TRP ARG PHE", -60, -45))), random.getstate()
    first, second = (dry(path, options=SystemOptions(seed=0)) for _ in range(2))
    np.testing.assert_array_equal(first.positions, second.positions)
    assert random.getstate() == state


@pytest.mark.parametrize(("ph", "charge"), [(7, -1), (2, 1)])
def test_the_ph_sets_the_protonation(tmp_path, ph, charge):
    prepared = dry(pdb(tmp_path, records(backbone("GLY GLU HIS GLY"))), ph=ph)
    assert net_charge(prepared.system) == pytest.approx(charge, abs=1e-6)
    assert says(prepared.notes, "HIS 3 is HIP") == (ph == 2)


def test_hydrogens_that_are_present_outrank_the_ph_unless_deselected():
    assert says(dry(ALANINE, ph=3).warnings, "ph was not applied")
    afresh = dry(ALANINE, ph=3, solute="not element H")
    assert not afresh.warnings and len(afresh.positions) == 22
    assert (afresh.index_of >= 0).tolist() == [line in HEAVY for line in ATOMS]


def test_modified_residues_are_replaced_and_reported(tmp_path):
    residues = backbone("GLY MSE CSO GLY")
    add_side_chain(residues[1][1], ("CG", 1.52), ("SE", 1.95), ("CE", 1.95))
    add_side_chain(residues[2][1], ("SG", 1.81), ("OD", 1.6))
    lines = records(residues)
    prepared = dry(pdb(tmp_path, lines))
    index = {line[12:16].strip(): i for line, i in zip(lines, prepared.index_of, strict=True)}
    assert [residue.name for residue in prepared.topology.residues()] == ["GLY", "MET", "CYS", "GLY"]
    assert index["OD"] == -1 and prepared.masses[index["SE"]] == pytest.approx(32.06, abs=0.01)
    assert says(prepared.warnings, "MSE 2") and says(prepared.warnings, "CSO 3 was replaced by CYS")


def test_a_disulfide_joins_two_chains(tmp_path):
    first = backbone("GLY CYS GLY")
    cysteine = first[1][1]
    add_side_chain(cysteine, ("SG", 1.81))
    # Half a turn about an axis that passes 1.02 Å beyond the sulfur.
    outward = (cysteine["SG"] - cysteine["CB"]) / 1.81
    centre, axis = cysteine["SG"] + 1.02 * outward, np.cross(outward, [0, 0, 1])
    turn = 2 * np.outer(axis, axis) / (axis @ axis) - np.eye(3)
    second = [(name, {k: centre + turn @ (x - centre) for k, x in atoms.items()}) for name, atoms in first]
    path = pdb(tmp_path, records(first) + records(second, chain="B"))
    both = dry(path)
    assert "HG" not in atom_names(both, 1) | atom_names(both, 4) and says(both.notes, "Disulfide")
    assert "HG" in atom_names(dry(path, solute="chainid 1"), 1)


def test_finished_chains_need_no_ter_between_them(tmp_path):
    single = dry(pdb(tmp_path, records(backbone("GLY GLY"))))
    lines = write_structure(tmp_path / "y.pdb", single.topology, single.positions).read_text().splitlines()
    lines = [line for line in lines if line.startswith("ATOM")]
    lines += [moved(line, 20) for line in lines]
    np.testing.assert_allclose(dry(pdb(tmp_path, [CRYSTAL, *lines])).positions, xyz(lines), atol=1e-12)


def test_a_chain_break_is_refused_unless_it_is_declared(tmp_path):
    residues = backbone("GLY GLY GLY GLY GLY")
    before, after = records(residues[:2]), records(residues[3:], first=4)
    assert "broken between GLY 2 and GLY 4" in refused(pdb(tmp_path, before + after))
    without_link = [line for line in before + after if "C    GLY A   2" not in line]
    assert "broken between GLY 2 and GLY 4" in refused(pdb(tmp_path, without_link))
    divided = dry(pdb(tmp_path, [*before, "TER", *after]))
    assert "OXT" in atom_names(divided, 1) and says(divided.warnings, "GLY 2 and GLY 4", "charged ends")


def test_a_ligand_without_a_template_is_named_with_the_way_out(tmp_path):
    path = pdb(tmp_path, [*SULFATE, *HEAVY])
    message = refused(path, "vacuum")
    assert message.count("x.pdb") == 1 and "no template for SO4 9" in message
    for selection in ("protein", message.split("'")[-2]):
        prepared = dry(path, solute=selection)
        assert len(prepared.positions) == 22 and prepared.index_of[:2].tolist() == [-1, -1]
    assert "only part of a residue" in refused(path, solute="name CA")


def test_a_trace_of_alpha_carbons_is_refused(tmp_path):
    lines = [line for line in records(backbone("ALA ALA")) if " CA " in line]
    assert "ALA 1 has too few atoms" in refused(pdb(tmp_path, lines), "vacuum")


def test_the_name_decides_the_charge_of_iron(tmp_path):
    lines = [record("FE", "FE2", 1, (0, 0, 0), "FE"), record("FE", "FE", 2, (9, 0, 0), "FE")]
    assert net_charge(dry(pdb(tmp_path, lines)).system) == 5


def test_a_box_with_overflowed_numbers_keeps_its_waters_apart(tmp_path):
    solvated = assemble(ALANINE, forcefields=["amber14/protein.ff14SB.xml"])
    lines = (
        write_structure(tmp_path / "x.pdb", solvated.topology, solvated.positions).read_text().splitlines()
    )
    lines = [f"{x[:6]}*****{x[11:22]}****{x[26:]}" if "HOH" in x else x for x in lines]
    prepared = assemble(
        write(tmp_path / "x.pdb", "\n".join(lines)), forcefields=["amber14/protein.ff14SB.xml"]
    )
    assert prepared.topology.getNumResidues() == solvated.topology.getNumResidues()
    np.testing.assert_allclose(prepared.positions, solvated.positions, atol=1e-4)
