import numpy as np
import pytest
from molecules.molecule_files import (
    ALANINE,
    assert_same_physics,
    prepare,
    refusal,
    solute_in_vacuum,
    stock_system,
    write,
    write_structure,
)
from openmm import app, unit
from scipy.spatial.distance import pdist

ATOMS = [line for line in ALANINE.read_text().splitlines() if line.startswith("ATOM")]
HEAVY = [line for line in ATOMS if not line.endswith("H")]
CRYSTAL = "CRYST1   25.000   31.000   40.000  90.00 100.00  90.00 P 1 21 1      2"
PLACEHOLDER = "CRYST1    1.000    1.000    1.000  90.00  90.00  90.00 P 1           1"


def atom(name, residue, number, x, y, z):
    return f"ATOM      1  {name:<3} {residue:<4} {number:4d}    {x:8.3f}{y:8.3f}{z:8.3f}"


def moved(line, dx):
    return f"{line[:30]}{float(line[30:38]) + dx:8.3f}{line[38:]}"


def pdb(folder, lines):
    return write(folder / "x.pdb", "\n".join(lines) + "\n")


def histidine(name):
    """The capped alanine without hydrogens, with an imidazole on its CB."""
    cb, along, across = np.array([5.661, 4.221, -1.232]), np.array([0.0, 0.0, -1.0]), np.array([1.0, 0, 0])
    ring = {"CG": (1.5, 0), "ND1": (2.3, 1.1), "CE1": (3.57, 0.68), "NE2": (3.57, -0.68), "CD2": (2.3, -1.1)}
    side = [atom(key, "ALA", 2, *(cb + a * along + b * across)) for key, (a, b) in ring.items()]
    return [line.replace("ALA ", f"{name} ") for line in HEAVY[:6] + side + HEAVY[6:]]


@pytest.fixture(scope="module")
def alanine():
    return prepare(ALANINE)


def test_the_shipped_peptide_has_phi_at_4_6_8_14(alanine):
    atoms = list(alanine.topology.atoms())
    found = [f"{atoms[i].residue.name}:{atoms[i].name}" for i in (4, 6, 8, 14)]
    assert found == ["ACE:C", "ALA:N", "ALA:CA", "ALA:C"]


VARIANTS = {
    "placeholder cell": [PLACEHOLDER, *ATOMS],
    "crystal cell": [CRYSTAL, *ATOMS],
    "crystal waters and an ion": [
        CRYSTAL,
        *ATOMS,
        *(atom("O", "HOH", 10 + i, 12, 3 * i, 5) for i in range(4)),
        atom("NA", "NA", 20, 15, 0, 0),
    ],
    "no element column": [line[:54] for line in ATOMS],
    "stale CONECT": [*ATOMS, "CONECT    1   19", "CONECT    6   16   99"],
    "overflowed serials": [f"{line[:6]}*****{line[11:]}" for line in ATOMS],
    "six-digit serials": [f"ATOM {100000 + i}{line[11:]}" for i, line in enumerate(ATOMS)],
    "two models": ["MODEL 1", *ATOMS, "ENDMDL", "MODEL 2", *(moved(x, i) for i, x in enumerate(ATOMS))],
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variants_give_the_same_system(tmp_path, alanine, variant):
    prepared = prepare(pdb(tmp_path, VARIANTS[variant]))
    np.testing.assert_array_equal(prepared.positions, alanine.positions)
    assert solute_in_vacuum(prepared) == pytest.approx(solute_in_vacuum(alanine), abs=1e-9)


def test_the_conformer_of_highest_occupancy_is_used_throughout(tmp_path, alanine):
    lines = []
    for index, line in enumerate(ATOMS):
        if 10 <= index < 14 or index >= 18:
            lines.append(f"{moved(line, 0.3)[:16]}A{moved(line, 0.3)[17:54]}  0.30{line[60:]}")
            line = f"{line[:16]}B{line[17:54]}  0.70{line[60:]}"
        lines.append(line)
    prepared = prepare(pdb(tmp_path, lines))
    np.testing.assert_array_equal(prepared.positions, alanine.positions)
    assert any("B is used" in note for note in prepared.notes)


def test_mmcif_with_models_and_conformers(tmp_path, alanine):
    columns = "type_symbol label_atom_id label_alt_id label_comp_id label_asym_id label_seq_id"
    columns += " Cartn_x Cartn_y Cartn_z occupancy pdbx_PDB_model_num"
    rows = [
        f"{line[77]} {line[12:16]} {label} {line[17:20]} A {line[22:26]} "
        f"{moved(line, dx)[30:54]} {share} {model}"
        for model, label, share, dx in ((1, "A", 0.4, 0.3), (1, "B", 0.6, 0), (2, ".", 1, 5))
        for line in (ATOMS[:3] if dx else ATOMS)
    ]
    text = "\n".join(["data_x", "loop_", *(f"_atom_site.{name}" for name in columns.split()), *rows])
    np.testing.assert_array_equal(prepare(write(tmp_path / "x.cif", text)).positions, alanine.positions)
    assert "cut short" in refusal(write(tmp_path / "x.cif", text[:-20]))


def test_a_clash_between_standard_residues_is_not_a_bond(tmp_path):
    """The cap's oxygen and CB are brought within bonding distance."""
    oxygen = np.array([float(word) for word in ATOMS[5][30:54].split()])
    beta = np.array([float(word) for word in ATOMS[10][30:54].split()])
    lines = list(HEAVY)
    lines[2] = atom("O", "ACE", 1, *(oxygen + 0.3 * (beta - oxygen)))
    lines[5] = atom("CB", "ALA", 2, *(beta + 0.2 * (oxygen - beta)))
    assert prepare(pdb(tmp_path, lines)).solute.tolist() == list(range(22))


def test_hydrogens_are_added_to_residues_and_caps(tmp_path, alanine):
    prepared = prepare(pdb(tmp_path, [line[:54] for line in HEAVY]))
    places = [
        {(atom.residue.name, atom.name): p.positions[atom.index] for atom in list(p.topology.atoms())[:22]}
        for p in (prepared, alanine)
    ]
    assert places[0].keys() == places[1].keys()
    found, expected = ([place["ALA", name] for name in ("N", "CA", "HA", "CB", "C", "H")] for place in places)
    np.testing.assert_allclose(pdist(found), pdist(expected), atol=0.025)
    assert any("Added 12 hydrogens" in note for note in prepared.notes)


@pytest.mark.parametrize(
    ("name", "variant", "protons"),
    [
        ("HIS", "HID", "HD1"),
        ("HSD", "HID", "HD1"),
        ("HIE", "HIE", "HE2"),
        ("HSE", "HIE", "HE2"),
        ("HIP", "HIP", "HD1 HE2"),
    ],
)
def test_a_histidine_name_sets_its_protonation(tmp_path, name, variant, protons):
    prepared = prepare(pdb(tmp_path, histidine(name)))
    assert {atom.name for atom in prepared.topology.atoms()} & {"HD1", "HE2"} == set(protons.split())
    assert f"HIS 2 is {variant}." in prepared.notes


def test_hydrogens_that_are_present_outrank_the_default(tmp_path):
    built = prepare(pdb(tmp_path, histidine("HIE")))
    modeller = app.Modeller(built.topology, built.positions * unit.nanometer)
    modeller.deleteWater()
    modeller.delete([a for a in modeller.topology.atoms() if a.residue.name == "ACE" and a.name[0] == "H"])
    path = write_structure(
        tmp_path / "x.pdb", modeller.topology, np.array(modeller.positions / unit.nanometer)
    )
    assert "HIS 2 is HIE." in prepare(path).notes


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (
            [*ATOMS[:16], *(moved(line, 6) for line in ATOMS[16:])],
            ["broken between ALA 2 and NME 3", "Supply"],
        ),
        (
            [*ATOMS[:10], atom("S", "ALA", 2, 5.661, 4.221, -1.232), *ATOMS[14:]],
            ["no template for ALA 2", "atom names"],
        ),
        ([*HEAVY[:5], *HEAVY[8:]], ["ALA 2 has too few atoms"]),
        ([atom("C", "LIG", 7, 0, 0, 0), atom("S", "LIG", 7, 1.6, 0, 0)], ["LIG 7", "--forcefield"]),
        ([*ATOMS[:-1], ATOMS[-1][:50]], ["line 22", "cut short"]),
        ([" ".join(line.split()) for line in ATOMS], ["line 1", "columns"]),
        ([atom("C", "LIG", 7, 0, 0, 0), atom("S", "LIG", 7, 3, 0, 0)], ["no chain of bonds", "missing"]),
        ([*ATOMS[:-1], "\x1b[32m" + ATOMS[-1]], ["line 22", "control character"]),
        (["REMARK nothing"], ["no atoms"]),
    ],
)
def test_what_cannot_be_built_is_named(tmp_path, lines, words):
    message = refusal(pdb(tmp_path, lines))
    assert message.count("x.pdb") == 1 and all(word in message for word in words)


def test_the_solute_is_one_whole_molecule(tmp_path, alanine):
    path = pdb(tmp_path, [atom("S", "SO4", 9, 20, 0, 0), atom("O1", "SO4", 9, 21.5, 0, 0), "TER", *ATOMS])
    assert "2 molecules could be the solute: SO4 9 (index 0 to 1), ACE 1" in refusal(path)
    np.testing.assert_array_equal(prepare(path, solute="not resname SO4").positions, alanine.positions)
    assert "only part of a molecule" in refusal(path, solute="resname ALA")
    assert "selects 2 molecules" in refusal(path, solute="all")
    assert "selects no atoms" in refusal(path, solute="resname LIG")
    assert "not an MDTraj selection" in refusal(path, solute="resname ((")


def test_a_large_solute_is_refused(tmp_path):
    chain = [atom("C", "POL", 1, 1.5 * i, 0, 0) for i in range(501)]
    assert "the solute has 501 atoms; the limit is 500" in refusal(pdb(tmp_path, chain))


@pytest.mark.parametrize(("suffix", "water"), [("pdb", "tip3p"), ("cif", "tip3p"), ("pdb", "opc")])
def test_a_solvated_structure_is_kept(tmp_path, alanine, suffix, water):
    wrapped = (alanine.positions @ np.linalg.inv(alanine.box) + 0.5) % 1 @ alanine.box
    prepared = prepare(write_structure(tmp_path / f"x.{suffix}", alanine.topology, wrapped), water=water)
    assert prepared.topology.getNumResidues() == alanine.topology.getNumResidues()
    assert np.linalg.det(prepared.box) == pytest.approx(np.linalg.det(alanine.box), rel=1e-4)
    np.testing.assert_allclose(pdist(prepared.positions[:22]), pdist(alanine.positions[:22]), atol=5e-4)
    assert any(f"waters ({water})" in note for note in prepared.notes)
    expected = stock_system(app.ForceField("amber14-all.xml", f"amber14/{water}.xml"), prepared.topology)
    assert_same_physics(prepared.system, expected, prepared.positions)


def test_water_can_be_its_own_solute(tmp_path):
    prepared = prepare(pdb(tmp_path, [atom("O", "HOH", 1, 1, 2, 3)]), water="tip4pew")
    assert prepared.solute.tolist() == [0, 1, 2, 3]
    expected = stock_system(app.ForceField("tip4pew.xml"), prepared.topology)
    assert_same_physics(prepared.system, expected, prepared.positions)
