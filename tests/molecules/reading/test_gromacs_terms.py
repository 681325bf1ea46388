"""Bonded terms and virtual sites: against closed forms, and against GROMACS where it is installed."""

import math

import numpy as np
import pytest
from gromacs_cases import RandomTopology, peptide
from gromacs_energies import PROGRAM, TOLERANCE, deviations
from molecules.molecule_files import constraints, evaluate, masses, prepare, write

from openmm_tss.errors import InputError
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.molecules.reading.formats import read_topology
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.forces import place_virtual_sites

# Bonds of 0.15 nm at right angles, and dihedrals of +90° and then 180°.
CHAIN = 0.15 * np.array([[1, 0, 0], [0, 0, 0], [0, 0, 1], [0, 1, 1], [0, 1, 2]]) + 1
HEAD = """[ defaults ]
1 2 yes 0.5 0.8
[ atomtypes ]
A 6 12 0 A 0 0
B 6 12 0 A 0 0
C 6 12 0 A 0 0
own D 6 12 0 A 0 0
E 6 12 0 A 0 0
LP 0 0 V 0 0
"""
ATOMS = ["A 1 ACE C1", "B 2 ALA C2", "C 2 ALA C3", "own 2 ALA C4", "E 3 NME C5"]
needs_gromacs = pytest.mark.skipif(PROGRAM is None, reason="GROMACS (gmx_d) is not installed")


def write_files(folder, head, atoms, terms, positions):
    rows = "".join(f"{number} {atom}\n" for number, atom in enumerate(atoms, start=1))
    lines = [
        f"{1:5d}{'MOL':<5}{atom.split()[3]:>5}{1:5d}{x:8.3f}{y:8.3f}{z:8.3f}"
        for atom, (x, y, z) in zip(atoms, positions, strict=True)
    ]
    write(folder / "x.gro", "\n".join(["x", str(len(lines)), *lines, "5 5 5"]))
    text = f"{head}\n[ moleculetype ]\nM 3\n[ atoms ]\n{rows}{terms}\n[ system ]\nx\n[ molecules ]\nM 1\n"
    return write(folder / "x.top", text)


def read(folder, terms, types="", atoms=ATOMS):
    record, positions = Record(), [*CHAIN, [2, 2, 2]][: len(atoms)]
    path = write_files(folder, HEAD + types, atoms, terms, positions)
    return read_topology(MoleculeSource(path), record), record


def energy(folder, *args):
    model, _ = read(folder, *args)
    return evaluate(model.system, model.positions)[0]


def refused(folder, *args):
    with pytest.raises(InputError) as caught:
        read(folder, *args)
    return str(caught.value)


@pytest.mark.parametrize(
    ("section", "line", "expected"),
    [
        ("bonds", "1 2 1 0.1 800", 1.0),
        ("bonds", "1 2 1 0.1 800 0.3 5", 1.0),
        ("bonds", "1 2 2 0.1 4e4", 1e4 * (0.15**2 - 0.1**2) ** 2),
        ("bonds", "1 2 3 0.1 300 20", 300 * (1 - math.exp(-1)) ** 2),
        ("bonds", "1 2 5", 0.0),
        ("bonds", "1 2 6 0.1 800", 1.0),
        ("angles", "1 2 3 1 120 72", math.pi**2),
        ("angles", "1 2 3 2 120 8", 1.0),
        ("angles", "1 2 3 5 120 72 0 100", math.pi**2 + 100 * 0.15**2),
        ("angles", "2 3 5 10 120 8", 4 * (0.5 - 0.5**0.5) ** 2 / 0.5),
        ("dihedrals", "1 2 3 4 1 30 2 1", 3.0),
        ("dihedrals", "1 2 3 4 1 30 2 -1", 1.0),
        ("dihedrals", "1 2 3 4 9 60 2 0", 3.0),
        ("dihedrals", "1 2 3 4 4 30 2 1", 3.0),
        ("dihedrals", "1 2 3 4 2 300 72", 25 * math.pi**2),
        ("dihedrals", "2 3 4 5 3 1 2 3 4 5 6", 21.0),
        ("dihedrals", "1 2 3 4 5 1 2 4 8", 0.5 + 2 + 2),
        ("pairs", "1 2 2 0.5 0.3 1 0.15 7", 138.935457644),
    ],
)
def test_each_function_has_its_closed_form(tmp_path, section, line, expected):
    assert energy(tmp_path, f"[ {section} ]\n{line}") == pytest.approx(expected, abs=1e-6)


# At 90° a term of phase 0 and odd multiplicity has the energy k.
@pytest.mark.parametrize(
    ("types", "function", "expected"),
    [
        ("A B C X 9 0 1 3\nX B C X 9 0 2 3", 9, 1),
        ("X B C X 9 0 1 3\nD C B X 9 0 2 3", 9, 2),
        ("A X X D 9 0 1 3\nX B C X 9 0 2 3", 9, 1),
        ("X X X X 9 0 1 3\nA B C own 9 0 2 3", 9, 1),
        ("A B C D 9 0 1 3\nX A A X 9 0 8 3\n[ dihedraltypes ]\nD C B A 9 0 1 3", 9, 1),
        ("A B C D 9 0 1 3\nA B C D 9 0 2 1\nA B C D 9 0 1 3\nX B C X 9 0 8 3", 9, 3),
        ("A B C D 9 0 1 3\nA B C D 9 0 2 1", 1, 3),
        ("A B C D 1 0 1 3\nD C B A 1 0 2 3", 9, 2),
        ("A B C D 9 0 1 3\nA B C D 9 0 2 1\nA B C D 1 0 4 3", 9, 8),
        ("A B C D 9 0 1 3\nX X C D 4 0 2 3", 4, 2),
        ("C B 1 0 1 3\nA D 1 0 2 3", 1, 1),
        ("B C 2 0 1\nA D 2 0 8", 2, math.pi**2),
        ("#define TERM 0 K 3\n#define K 5\nA B C D 9 TERM remark", 9, 5),
        ("A B C D 9 0 1 3\nA A A A 8 1 5\nE E E E 9 0 1 1\nE A A E 9 0 1 1\nE E E E 9 0 2 1", 9, 1),
    ],
    ids=[
        "fewest wildcards first",
        "fewest wildcards last and reversed",
        "first of equals",
        "bonded type",
        "identical repeat",
        "block with a repeat",
        "block under function 1",
        "override",
        "override of a block",
        "impropers apart",
        "two inner atoms",
        "two outer atoms",
        "macros",
        "faults in unused types",
    ],
)
def test_dihedral_types_are_chosen_as_grompp_does(tmp_path, types, function, expected):
    found = energy(tmp_path, f"[ dihedrals ]\n1 2 3 4 {function}", f"[ dihedraltypes ]\n{types}")
    assert found == pytest.approx(expected)


def test_an_override_holds_in_either_order_and_is_a_warning(tmp_path):
    types = "[ bondtypes ]\nA B 1 0.1 8\nB A 1 0.1 800\nA B 2 0.1 8\nC E 1 0.1 1\nC E 1 0.1 2"
    model, record = read(tmp_path, "[ bonds ]\n1 2", types)
    assert evaluate(model.system, model.positions)[0] == pytest.approx(1.0)
    assert [text.partition("hold: ")[2] for text in record.warnings] == [
        "x.top, line 12 over x.top, line 11."
    ]
    assert "B state" in read(tmp_path, "[ bonds ]\n1 2 1 0.1 8 0.1 9")[1].warnings[0]
    assert not read(tmp_path, "[ bonds ]\n1 2 1 0.1 8 0.1 8")[1].warnings


@pytest.mark.parametrize(("terms", "shares"), [("1 2 1\n2 1 1\n[ bonds ]\n1 2 5", 1.6), ("1 2 1", 1.8)])
def test_a_pair_listed_twice_or_not_excluded_counts_twice(tmp_path, terms, shares):
    atoms = ["A 1 M C1 1 0.3", "B 1 M C2 1 0.5"]
    model, record = read(tmp_path, f"[ pairs ]\n{terms}", "", atoms)
    assert evaluate(model.system, model.positions)[0] == pytest.approx(shares * 138.935457644)
    assert "count twice" in record.warnings[0]


def test_constraints_take_their_types_and_only_chemical_bonds_exclude(tmp_path):
    terms = "[ constraints ]\n1 2 1\n3 4 2 0.16\n[ bonds ]\n4 5 6 0.15 1"
    model, _ = read(tmp_path, terms, "[ constrainttypes ]\nB A 1 0.14\nA B 2 0.3")
    assert constraints(model.system) == {(0, 1): 0.14, (2, 3): 0.16}
    assert [(a.index, b.index) for a, b in model.topology.bonds()] == [(0, 1)]
    assert model.system.getForces()[-1].getNumExceptions() == 1


def test_correction_maps_go_by_residue_and_never_in_reverse(tmp_path):
    def listed(names, offset):
        return f"{names} 1 4 4 {' '.join(str(offset + value) for value in range(16))}\n"

    others = "[ cmaptypes ]\n" + listed("E D C B A", 100) + listed("A-* B-GLY C-GLY D-GLY E-*", 200)
    fitting = listed("A-* B-ALA C-ALA D-ALA E-*", 300) + listed("A B C D E", 400)
    # The grid starts at -180°, so +90° is its last row and 180° its first column.
    assert energy(tmp_path, "[ cmap ]\n1 2 3 4 5 1", others + fitting) == pytest.approx(312)
    assert "residues ACE ALA ALA ALA NME" in refused(tmp_path, "[ cmap ]\n1 2 3 4 5 1", others)


@pytest.mark.parametrize(
    ("section", "line", "offset"),
    [
        ("virtual_sites2", "6 2 1 1 0.2", (0.03, 0, 0)),
        ("virtual_sites2", "6 2 1 2 -0.05", (-0.05, 0, 0)),
        ("dummies3", "6 2 1 3 1 0.2 0.4", (0.03, 0, 0.06)),
        ("virtual_sites3", f"6 2 1 3 2 {4 / 7} 0.05", (0.03, 0, 0.04)),
        ("virtual_sites3", "6 2 1 3 3 120 0.1", (-0.05, 0, 0.05 * 3**0.5)),
        ("virtual_sites3", "6 2 1 3 4 0.2 0.4 2", (0.03, -0.045, 0.06)),
        ("virtual_sites4", "6 2 1 3 4 2 1 1 0.1", (-(0.005**0.5), 0, -(0.005**0.5))),
        ("virtual_sitesn", "6 1 1 2 3 4", (0.0375, 0.0375, 0.075)),
        ("virtual_sitesn", "6 2 1 2 3", (0.05, 0, 0.05)),
        ("virtual_sitesn", "6 3 1 1 2 2", (0.05, 0, 0)),
    ],
)
def test_each_virtual_site_is_where_its_formula_puts_it(tmp_path, section, line, offset):
    model, _ = read(tmp_path, f"[ {section} ]\n{line}", "", [*ATOMS, "LP 3 NME LP"])
    assert place_virtual_sites(model.system, model.positions)[5] - CHAIN[1] == pytest.approx(offset)


def test_a_bond_that_a_site_makes_constant_is_dropped_but_still_excludes(tmp_path):
    terms = "[ virtual_sites3 ]\n6 2 1 3 2 0.5 0.05\n[ bonds ]\n2 6 1 0.1 800"
    model, _ = read(tmp_path, terms, "", [*ATOMS, "LP 3 NME LP"])
    assert evaluate(model.system, model.positions)[0] == 0
    assert model.system.getForces()[-1].getNumExceptions() == 1


def test_a_halogen_with_a_lone_pair_goes_into_water_and_onto_the_kernels(tmp_path):
    head = HEAD + "H 1 1.008 0 A 0.24 0.1\nBR 35 79.9 0 A 0.35 1.3\nCT 6 12 0 A 0.36 0.3"
    atoms = ["LP 1 M LP 1 0.05", "BR 1 M BR 1 -0.2", "CT 1 M C 1 0", *(f"H 1 M H{i} 1 0.05" for i in "123")]
    positions = [
        [0, 0, 0],
        [0, 0, 0.19],
        [0, 0, 0.001],
        [0.1, 0, -0.04],
        [-0.05, 0.09, -0.04],
        [-0.05, -0.09, -0.04],
    ]
    terms = "[ bonds ]\n1 2 5\n2 3 3 0.19 300 18\n3 4 3 0.111 400 18\n3 5 1 0.111 1e5\n3 6 1 0.111 1e5\n"
    terms += "[ virtual_sites2 ]\n1 2 3 2 -0.189"
    prepared = prepare(write_files(tmp_path, head, atoms, terms, positions), cutoff=0.6)
    assert prepared.solute.tolist() == list(range(6))
    assert masses(prepared.system)[:4] == pytest.approx([0, 79.9, 6.024, 3])
    assert constraints(prepared.system)[2, 3] == 0.111
    assert prepared.positions[0] - prepared.positions[1] == pytest.approx([0, 0, 0.189])
    assert len(SystemForces(prepared.system).sites.atoms) == 1


def test_every_fault_is_named_at_once(tmp_path):
    faults = {
        "[ bonds ]\n1 2 4 0.1 1 1": "function 4 of [ bonds ] is not supported",
        "1 3 1": "[ bondtypes ] has no entry of function 1 for A C",
        "1 1 1 0.1 1": "named twice",
        "[ angles ]\n1 2 3 5 100 1": "expected 4 parameters, or 8",
        "[ dihedrals ]\n1 2 3 4 11 1 1 1 1 1 1": "function 11 of [ dihedrals ]",
        "1 2 3 4 1 0 1 1.5": "multiplicity 1.5",
        "[ virtual_sites3 ]\n5 1 2 3 3": "without -vsite",
        "[ virtual_sites4 ]\n5 1 2 3 4 1 1 1 1": "function 1 of [ virtual_sites4 ]",
        "[ polarization ]\n1 2 1 0.1": "[ polarization ] is not supported",
    }
    lines = refused(tmp_path, "\n".join(faults)).split("\n")
    text = (tmp_path / "x.top").read_text().split("\n")
    for (written, cause), line in zip(faults.items(), lines, strict=True):
        assert f"x.top, line {text.index(written.splitlines()[-1]) + 1}: " in line and cause in line
    assert refused(tmp_path, "[ bonds ]\n" + "1 2 1\n" * 50).endswith("and 30 more such lines.")


@pytest.mark.parametrize(
    ("terms", "types", "cause"),
    [
        ("[ dihedrals ]\n1 2 3 4 9", "[ dihedraltypes ]\nA B C D 9 0 1 3\nD C B A 9 0 2 1", "second block"),
        ("[ virtual_sites2 ]\n5 1 2 1 0.5\n5 1 3 1 0.5", "", "a virtual site already"),
        ("[ virtual_sites2 ]\n5 1 4 1 0.5\n4 1 5 1 0.5", "", "built from each other"),
        ("[ virtual_sites2 ]\n5 1 2 1 0.5\n[ constraints ]\n5 4 1 0.1", "", "cannot be constrained"),
        ("[ cmap ]\n1 2 3 4 5 1", "[ cmaptypes ]\nA B C D E 1 2 2 1 2 3", "needs 4 values"),
    ],
)
def test_contradictions_are_refused(tmp_path, terms, types, cause):
    assert cause in refused(tmp_path, terms, types)


def test_macros_count_towards_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("openmm_tss.molecules.reading.gromacs.syntax.MAX_FILE_BYTES", 10_000)
    doubling = "".join(f"#define M{i} M{i + 1} M{i + 1}\n" for i in range(20))
    assert "is over 10,000 bytes" in refused(tmp_path, "[ bonds ]\n1 2 1 M0", doubling)


def test_impropers_that_newer_gromacs_may_reorder_are_a_warning(tmp_path):
    macro = "#define _FF_AMBER_LEAP_ATOM_REORDERING"
    assert "may reorder" in read(tmp_path, "[ dihedrals ]\n1 2 3 4 4 180 4 2", macro)[1].warnings[0]
    assert not read(tmp_path, "[ dihedrals ]\n1 2 3 4 9 180 4 2", macro)[1].warnings


@needs_gromacs
@pytest.mark.parametrize("seed", [0, 4, 8])
def test_random_topologies_agree_with_gromacs(tmp_path, seed):
    found = deviations(RandomTopology(seed).write(tmp_path), tmp_path)
    assert all(value < TOLERANCE for value in found.values()), found


@needs_gromacs
def test_a_charmm_peptide_agrees_with_gromacs(tmp_path):
    pytest.importorskip("rdkit")
    found = deviations(peptide(PROGRAM, tmp_path, "charmm27", "tip3p", "AHPWK"), tmp_path)
    assert "CMAPTorsionForce" in found and all(value < TOLERANCE for value in found.values()), found
