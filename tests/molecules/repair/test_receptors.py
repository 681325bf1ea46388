"""Links, metals, phosphates, gaps and local defects."""

import mdtraj
import numpy as np
import pytest
from molecules.assembly_files import add_side_chain, backbone, next_atom, pdb, record, records, says
from molecules.molecule_files import evaluate, refusal, write
from molecules.receptor_files import DIPEPTIDE, charge, distance, lines_of, places, read, waters
from openmm import app
from rdkit import Chem
from rdkit.Chem import AllChem

from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands.programs import find_program, run_program
from openmm_tss.molecules.repair import phosphates

needs_tleap = pytest.mark.skipif(find_program("tleap") is None, reason="needs AmberTools")


def refused(*args, **keys):
    with pytest.raises(InputError) as caught:
        read(*args, **keys)
    return str(caught.value)


def embedded(sequence, bond=None, leaving=(), flavor=0):
    """A peptide's heavy atoms from RDKit, with a bond between two (residue, name) pairs."""
    molecule = Chem.RWMol(Chem.MolFromSequence(sequence, flavor=flavor))

    def index(number, name):
        found = (a.GetPDBResidueInfo() for a in molecule.GetAtoms())
        return [(info.GetResidueNumber(), info.GetName().strip()) for info in found].index((number, name))

    for atom in leaving:
        molecule.RemoveAtom(index(*atom))
    if bond:
        molecule.AddBond(index(*bond[0]), index(*bond[1]), Chem.BondType.SINGLE)
    Chem.SanitizeMol(molecule)
    full = Chem.AddHs(molecule)
    assert AllChem.EmbedMolecule(full, randomSeed=1) == 0
    lines = Chem.MolToPDBBlock(Chem.RemoveHs(full)).splitlines()
    return [line for line in lines if line.startswith(("ATOM", "HETATM"))]


def link(first, second):
    ends = [f"{name:^4} {residue} A{number:4d}" for name, residue, number in (first, second)]
    return f"LINK        {ends[0]}{'':16}{ends[1]}     1555   1555"


def test_a_lactam_is_refused_by_name_whether_or_not_it_is_declared(tmp_path):
    lines = embedded("KAAD", ((1, "NZ"), (4, "CG")), [(4, "OD2")])
    for header in ([], [link(("NZ", "LYS", 1), ("CG", "ASP", 4))]):
        assert "link from NZ of LYS 1 to CG of ASP 4" in refused(tmp_path, header + lines)
    assert "link from NZ of LYS 1 to CG of ASP 4" in refusal(pdb(tmp_path, lines))


@pytest.mark.parametrize("kind", ["LINK", "CONECT", "cif"])
def test_a_stated_link_counts_though_it_is_stretched(tmp_path, kind):
    residues = backbone("GLY SER GLY")
    add_side_chain(atoms := residues[1][1], ("OG", 1.42))
    carbon = next_atom(atoms["CA"], atoms["CB"], atoms["OG"], 2.1, 110, 180)
    oxygen = next_atom(atoms["CB"], atoms["OG"], carbon, 1.3, 110, 180)
    lines = [*records(residues), record("C1", "XYL", 9, carbon, "C"), record("O5", "XYL", 9, oxygen, "O")]
    lines = [f"{line[:6]}{serial:5d}{line[11:]}" for serial, line in enumerate(lines, start=1)]
    assert "covalent link" not in refused(tmp_path, lines)
    stated = [*lines, link(("OG", "SER", 2), ("C1", "XYL", 9)) if kind == "LINK" else "CONECT   10   15"]
    if kind == "cif":
        site = "type_symbol label_atom_id label_comp_id label_asym_id label_seq_id Cartn_x Cartn_y Cartn_z"
        text = ["data_x", "_struct_conn.conn_type_id covale"]
        for end, values in (("ptnr1", "A 2 OG"), ("ptnr2", "A 9 C1")):
            items = zip(("asym_id", "seq_id", "atom_id"), values.split(), strict=True)
            text += [f"_struct_conn.{end}_label_{item} {value}" for item, value in items]
        text += ["loop_", *(f"_atom_site.{name}" for name in site.split())]
        text += [f"{line[77]} {line[12:54]}" for line in lines]
        stated = write(tmp_path / "x.cif", "\n".join(text))
    message = refused(tmp_path, stated)
    assert "link from OG of SER 2 to C1 of XYL 9" in message and "--cofactors" not in message
    assert says(read(tmp_path, stated, solute=message.split("'")[-2]).record.warnings, "cuts", "OG of SER 2")


def test_a_cyclic_peptide_has_no_ends(tmp_path):
    ring = read(tmp_path, embedded("GAPGA", ((1, "N"), (5, "C")), [(5, "OXT")]))
    # C15 H23 N5 O5, and as many bonds as a graph of two rings has.
    assert len(ring.positions) == 48 and ring.topology.getNumBonds() == 49 and charge(ring) == 0


def test_cysteines_on_zinc_are_thiolates_and_no_disulfide(tmp_path):
    first = backbone("GLY CYS GLY")
    add_side_chain(cysteine := first[1][1], ("SG", 1.81))
    outward = (cysteine["SG"] - cysteine["CB"]) / 1.81
    centre, axis = cysteine["SG"] + 1.45 * outward, np.cross(outward, [0, 0, 1])
    axis /= np.linalg.norm(axis)
    turn = 2 * np.outer(axis, axis) - np.eye(3)
    second = [(name, {k: centre + turn @ (x - centre) for k, x in atoms.items()}) for name, atoms in first]
    zinc = record("ZN", "ZN", 9, centre + 1.8 * axis, "ZN")
    site = read(tmp_path, [*records(first), *records(second, chain="B"), zinc])
    assert charge(site) == 0 and says(site.record.warnings, "ZN 9", "made a thiolate")
    thiol = lines_of(read(tmp_path, records(first)))
    given = read(tmp_path, [*thiol, zinc])
    assert "HG" in places(given, 1) and says(given.record.warnings, "as the file has it")


@pytest.mark.parametrize(("donor", "proton"), [("ND1", "HE2"), ("NE2", "HD1")])
def test_a_histidine_is_protonated_away_from_its_metal(tmp_path, donor, proton):
    lines = embedded("GHG")
    ring = {x[12:16].strip(): np.array(x[30:54].split(), dtype=float) for x in lines if "HIS" in x}
    outward = ring[donor] - np.mean([ring[name] for name in ("CG", "ND1", "CE1", "NE2", "CD2")], axis=0)
    zinc = record("ZN", "ZN", 9, ring[donor] + 2.1 * outward / np.linalg.norm(outward), "ZN")
    assert places(read(tmp_path, [*lines, zinc], ph=5), 1).keys() & {"HD1", "HE2"} == {proton}


def from_leap(folder, version, names):
    script = (
        f"source leaprc.protein.ff{version}\nsource leaprc.phosaa{version}\nx = sequence {{ {names} }}\n"
        "saveamberparm x x.prmtop x.inpcrd\nsavepdb x leap.pdb\nquit\n"
    )
    write(folder / "leap.in", script)
    return run_program("tleap -s -f leap.in", folder, "leap.pdb").splitlines()


@needs_tleap
@pytest.mark.parametrize(("version", "file"), [("14SB", "amber14"), ("19SB", "amber19")])
def test_phosphorylated_residues_have_the_energy_that_leap_gives(tmp_path, version, file):
    lines = from_leap(tmp_path, version, "ACE PTR GLY T1P ALA SEP Y1P GLY TPO S1P NME")
    assembly = read(tmp_path, lines, forcefields=(f"{file}/protein.ff{version}.xml",))
    assert charge(assembly) == -9 and (assembly.index_of == np.arange(len(assembly.positions))).all()
    expected = app.AmberPrmtopFile(str(tmp_path / "x.prmtop")).createSystem()
    positions = assembly.positions + np.random.default_rng(0).normal(0, 0.002, assembly.positions.shape)
    energies = [evaluate(system, positions)[0] for system in (assembly.model.system, expected)]
    # Amber's files round angles and charges, and order an improper's atoms in their own way.
    assert energies[0] == pytest.approx(energies[1], abs=0.3)


@needs_tleap
def test_a_bare_phosphate_is_protonated_by_name_or_ph(tmp_path, monkeypatch):
    lines = from_leap(tmp_path, "14SB", "ACE SEP GLY T1P PTR NME")
    heavy = [line for line in lines if line.startswith("ATOM") and line[12:16].strip()[0] != "H"]
    assembly = read(tmp_path, heavy)
    assert [r.name for r in assembly.topology.residues()] == ["ACE", "SEP", "GLY", "T1P", "PTR", "NME"]
    assert (charge(assembly), charge(read(tmp_path, heavy, ph=4))) == (-5, -3)
    monkeypatch.setattr(phosphates, "find_program", lambda _: None)
    assert "SEP 2, T1P 4, PTR 5. They come with AmberTools" in refused(tmp_path, heavy)


SEQUENCE = "GLY ALA GLY THR PRO ALA GLY ALA"


def gapped():
    residues = backbone(SEQUENCE, -75, 145)
    return [f"SEQRES   1 A    8  {SEQUENCE}", *records(residues[:2]), *records(residues[6:], first=7)]


def test_a_gap_is_refused_along_with_other_problems_or_capped(tmp_path):
    sulfate = [record("S", "SO4", 20, (0, 20, 0), "S"), record("O1", "SO4", 20, (1.5, 20, 0), "O")]
    gap, group = refused(tmp_path, gapped() + sulfate).split("\n")
    assert "--loops cap" in gap and "--loops build" in gap and "--cofactors" in group and "--solute" in group
    capped = read(tmp_path, gapped(), loops="cap")
    assert [r.name for r in capped.topology.residues()] == ["GLY", "ALA", "NME", "ACE", "GLY", "ALA"]
    assert charge(capped) == 0 and says(capped.record.warnings, "ALA 2 and GLY 7", "capped")
    assert "no SEQRES" in refused(tmp_path, gapped()[1:], loops="build")


def test_caps_in_a_gap_of_one_residue_make_room_for_each_other(tmp_path):
    residues = backbone("GLY GLY GLY GLY GLY")
    capped = read(tmp_path, records(residues[:2]) + records(residues[3:], first=4), loops="cap")
    assert distance(places(capped, 2)["C"], places(capped, 3)["CH3"]) > 2.5


def test_a_built_loop_is_closed_trans_left_handed_and_repeatable(tmp_path):
    built, again = (read(tmp_path, gapped(), loops="build") for _ in range(2))
    np.testing.assert_array_equal(built.positions, again.positions)
    assert " ".join(r.name for r in built.topology.residues()) == SEQUENCE
    frame = mdtraj.Trajectory(built.positions, mdtraj.Topology.from_openmm(built.topology))
    assert (np.abs(np.degrees(mdtraj.compute_omega(frame)[1])) > 150).all()
    residues = [places(built, k) for k in range(8)]
    assert all(1.2 < distance(residues[k]["C"], residues[k + 1]["N"]) < 1.45 for k in range(7))
    arms = [[atoms[name] - atoms["CA"] for name in ("N", "C", "CB")] for atoms in residues if "CB" in atoms]
    assert (np.linalg.det(arms) > 0).all() and says(built.record.warnings, "GLY THR PRO ALA", "guess")


def shifted(line, offset):
    xyz = np.array(line[30:54].split(), dtype=float) + offset
    return line[:30] + "".join(f"{x:8.3f}" for x in xyz) + line[54:]


def changed(**lines):
    return [lines.get(f"line{k}", line) for k, line in enumerate(DIPEPTIDE)]


DEFECTS = {
    "long bond": [shifted(x, [0.7, -0.3, -0.9]) if 10 <= k < 14 else x for k, x in enumerate(DIPEPTIDE)],
    "long peptide bond": [shifted(x, [1.3, 0.9, 0]) if k >= 16 else x for k, x in enumerate(DIPEPTIDE)],
    "distant hydrogen": changed(line9=shifted(DIPEPTIDE[9], [0, 0, 9])),
    "coincident hydrogens": changed(line12=DIPEPTIDE[12][:30] + DIPEPTIDE[11][30:]),
    "swapped names": changed(
        line9=DIPEPTIDE[9][:30] + DIPEPTIDE[11][30:], line11=DIPEPTIDE[11][:30] + DIPEPTIDE[9][30:]
    ),
    "cap listed last": DIPEPTIDE[6:] + DIPEPTIDE[:6],
}


@pytest.mark.parametrize("defect", DEFECTS)
def test_local_defects_are_mended_with_a_warning(tmp_path, defect):
    mended, sound = read(tmp_path, DEFECTS[defect]), read(tmp_path, DIPEPTIDE)
    assert sorted(mended.index_of) == list(range(22)) and mended.record.warnings and not sound.record.warnings
    energies = [evaluate(each.model.system, each.positions)[0] for each in (mended, sound)]
    assert energies[0] < energies[1] + 100
    atoms = places(mended, 1)
    assert np.linalg.det([atoms[name] - atoms["CA"] for name in ("N", "C", "CB")]) > 0


def test_a_water_inside_a_cap_is_moved_out_and_kept(tmp_path):
    wet = read(tmp_path, DIPEPTIDE + waters([(1.5, 1.6, 0.7)]), "water")
    assert min(distance(places(wet, 3)["O"], x) for k, x in places(wet, 0).items() if k[0] != "H") > 2.5
    np.testing.assert_array_equal(wet.positions[:22], read(tmp_path, DIPEPTIDE).positions)


def test_coordinates_one_column_off_are_read(tmp_path):
    lines = [line[:28] + line[29:] if "NME" in line else line for line in DIPEPTIDE]
    np.testing.assert_array_equal(read(tmp_path, lines).positions, read(tmp_path, DIPEPTIDE).positions)


def test_odd_ends_become_charged_ones_with_a_warning(tmp_path):
    whole = read(tmp_path, records(backbone("GLY GLY")))
    lines, end = lines_of(whole), places(whole, 1)
    bare = [line for line in lines if "OXT" not in line]
    aldehyde = record("HXT", "GLY", 2, end["C"] + 0.85 * (end["OXT"] - end["C"]), "H")
    acid = record("HXT", "GLY", 2, next_atom(end["CA"], end["C"], end["OXT"], 0.96, 110, 180), "H")
    for odd in (bare, [*bare, aldehyde], [*lines, acid], [line for line in lines if " H3 " not in line]):
        mended = read(tmp_path, odd)
        assert len(mended.positions) == len(lines) and charge(mended) == 0 and mended.record.warnings


def test_a_five_prime_phosphate_leaves_with_its_hydrogen(tmp_path):
    lines = embedded("AU", flavor=3)
    at = {x[12:16].strip(): np.array(x[30:54].split(), dtype=float) for x in lines if x[25] == "1"}
    proton = record("HO5'", "A", 1, next_atom(at["O5'"], at["P"], at["OP1"], 0.96, 110, 180), "H")
    lines = [f"{line[:17]}{line[17:20].strip():<3}{line[20:]}" for line in lines]
    strand = read(tmp_path, [proton, *lines], forcefields=("amber14/RNA.OL3.xml",))
    assert charge(strand) == -1 and strand.index_of[0] == -1 and says(strand.record.warnings, "5' phosphate")


def test_an_amide_end_with_charmms_names_is_an_amide(tmp_path):
    names = {"N": "NT", "H": "HT1", "C": "HT2"}
    end = [
        record(names[x[12:16].strip().replace("CH3", "C")], "ALA", 2, np.array(x[30:54].split(), dtype=float))
        for x in DIPEPTIDE[16:19]
    ]
    end = [line[:21] + DIPEPTIDE[0][21] + line[22:] for line in end]
    lines = [*DIPEPTIDE[:16], *end[:2], shifted(end[2], [0, -0.44, 0])]
    amide = read(tmp_path, lines)
    assert places(amide, 2).keys() == {"N", "HN1", "HN2"} and not amide.record.warnings


def located(lines, label, share):
    return [f"{line[:16]}{label}{line[17:54]}{share:6.2f}{line[60:]}" for line in lines]


def test_the_main_residue_is_kept_and_never_two_that_exclude_each_other(tmp_path):
    first, middle, last = (records([r], first=k) for k, r in enumerate(backbone("GLY GLY GLY"), start=1))
    lines = [*located(first, "A", 0.9), *located(first, "B", 0.1)]
    lines += [
        *located([x.replace("GLY", "ALA") for x in middle], "A", 0.3),
        *located(middle, "B", 0.7),
        *last,
    ]
    lines += located(waters([(0, 9, 0)]), "A", 0.4) + located(waters([(0, 9, 1)], 101), "B", 0.6)
    assembly = read(tmp_path, lines, "water")
    assert [f"{r.name} {r.id}" for r in assembly.topology.residues()] == [
        "GLY 1",
        "GLY 2",
        "GLY 3",
        "HOH 101",
    ]
    assert says(assembly.record.warnings, "GLY is used") and says(assembly.record.warnings, "HOH 100")
