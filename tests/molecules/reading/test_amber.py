import numpy as np
import pytest
from molecules.molecule_files import (
    INPCRD,
    METHANE,
    PRMTOP,
    constraints,
    edited,
    evaluate,
    force_of,
    prepare,
    refusal,
    solute_in_vacuum,
    write,
)
from openmm import app, unit
from scipy.io import netcdf_file

ANGSTROMS = app.AmberInpcrdFile(str(INPCRD)).getPositions(asNumpy=True).value_in_unit(unit.angstrom)


def write_inpcrd(path, angstroms, box=""):
    values = [f"{value:12.7f}" for value in np.ravel(angstroms)]
    rows = ["".join(values[start : start + 6]) for start in range(0, len(values), 6)]
    return write(path, "\n".join(["title", f"{len(angstroms):6d}", *rows, box]))


def test_the_solute_keeps_its_energy_and_charges():
    prepared = prepare(PRMTOP)
    stock = app.AmberPrmtopFile(str(PRMTOP)).createSystem(constraints=app.HBonds)
    assert solute_in_vacuum(prepared) == pytest.approx(evaluate(stock, ANGSTROMS / 10)[0], abs=1e-9)
    assert constraints(stock).items() <= constraints(prepared.system).items()
    for i in prepared.solute.tolist():
        assert (
            force_of(prepared.system).getParticleParameters(i)[0]
            == force_of(stock).getParticleParameters(i)[0]
        )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_windows_files_and_a_prmtop_named_top(tmp_path, encoding):
    for original, name in ((PRMTOP, "x.top"), (INPCRD, "x.crd")):
        (tmp_path / name).write_text(original.read_text() + "\n\n", encoding=encoding, newline="\r\n")
    np.testing.assert_array_equal(prepare(tmp_path / "x.top").positions, prepare(PRMTOP).positions)


def test_netcdf_restart(tmp_path):
    with netcdf_file(tmp_path / "x.ncrst", "w", version=2) as restart:
        restart.Conventions, restart.ConventionVersion = "AMBERRESTART", "1.0"
        restart.createDimension("atom", 9)
        restart.createDimension("spatial", 3)
        restart.createVariable("coordinates", "d", ("atom", "spatial"))[:] = ANGSTROMS
    found = prepare(PRMTOP, tmp_path / "x.ncrst").positions[:9]
    np.testing.assert_allclose(found - found[0], (ANGSTROMS - ANGSTROMS[0]) / 10, atol=1e-12)


def test_a_molecule_split_across_the_box_is_made_whole(tmp_path):
    box = "".join(f"{value:12.7f}" for value in (30, 30, 30, 90, 90, 90))
    found = prepare(PRMTOP, write_inpcrd(tmp_path / "x.rst7", ANGSTROMS % 30, box)).positions[:9]
    np.testing.assert_allclose(found - found[0], (ANGSTROMS - ANGSTROMS[0]) / 10, atol=1e-12)


@pytest.mark.parametrize(
    ("angstroms", "cause"),
    [
        (ANGSTROMS * 0, "same point"),
        (ANGSTROMS / 10, "length unit"),
        (ANGSTROMS[::-1], "atom order"),
        (np.where(np.arange(9)[:, None] == 4, np.nan, ANGSTROMS), "atom number 5 is at [nan"),
        (ANGSTROMS[[0, 1, 2, 3, 3, 5, 6, 7, 8]], "on top of each other"),
        (ANGSTROMS[:8], "it has 8 atoms"),
    ],
)
def test_bad_coordinates_are_refused(tmp_path, angstroms, cause):
    assert cause in refusal(PRMTOP, write_inpcrd(tmp_path / "x.inpcrd", angstroms))


def test_coordinates_cut_anywhere_are_refused(tmp_path):
    text = INPCRD.read_text().rstrip()
    for end in range(0, len(text), 7):
        assert "x.inpcrd" in refusal(PRMTOP, write(tmp_path / "x.inpcrd", text[:end]))


def test_a_topology_cut_before_its_last_needed_section_is_refused(tmp_path):
    text = PRMTOP.read_text()
    for end in range(0, text.index("%FLAG AMBER_ATOM_TYPE"), 97):
        assert "x.prmtop" in refusal(write(tmp_path / "x.prmtop", text[:end]), INPCRD)


def test_a_lost_line_of_torsions_is_noticed(tmp_path):
    lines = PRMTOP.read_text().splitlines(True)
    del lines[next(i for i, line in enumerate(lines) if "DIHEDRALS_INC_HYDROGEN" in line) + 2]
    assert "DIHEDRALS_INC_HYDROGEN" in refusal(write(tmp_path / "x.prmtop", "".join(lines)), INPCRD)


def test_bad_values_are_located(tmp_path):
    line = PRMTOP.read_text().partition("1.20100000E+01")[0].count("\n") + 1
    path = edited(PRMTOP, tmp_path, ("1.20100000E+01", "1,20100000E+01"))
    assert f"line {line}:" in refusal(path, INPCRD)
    path = edited(PRMTOP, tmp_path, ("1.20100000E+01", "           NaN"))
    assert "not a finite number" in refusal(path, INPCRD)
    path = edited(PRMTOP, tmp_path, ("1.20100000E+01", "0.00000000E+00"))
    assert "would never move" in refusal(path, INPCRD)


def test_12_6_4_is_refused(tmp_path):
    extra = "%FLAG LENNARD_JONES_CCOEF\n%FORMAT(5E16.8)\n" + "  1.00000000E+01" * 3 + "\n"
    path = write(tmp_path / "x.prmtop", METHANE.read_text() + extra)
    assert "12-6-4" in refusal(path, METHANE.with_suffix(".inpcrd"))


def test_the_atom_limit_is_read_from_the_header(tmp_path):
    path = edited(PRMTOP, tmp_path, ("       9       5", " 9000000       5"))
    assert "the limit is 500,000" in refusal(path, INPCRD)


def with_first_torsion_type(folder, **values):
    text = PRMTOP.read_text()
    for name, value in values.items():
        start = text.index("\n", text.index("%FORMAT", text.index(f"%FLAG DIHEDRAL_{name.upper()}"))) + 1
        text = f"{text[:start]}{value:16.8E}{text[start + 16 :]}"
    return write(folder / "x.prmtop", text)


def test_a_torsion_of_periodicity_zero_keeps_its_constant_energy(tmp_path):
    without = prepare(with_first_torsion_type(tmp_path, force_constant=0), INPCRD, cutoff=0.6)
    path = with_first_torsion_type(tmp_path, force_constant=2, periodicity=0, phase=np.pi / 3)
    constant = prepare(path, INPCRD, cutoff=0.6)
    count = sum(term[-1] == 0 for term in app.AmberPrmtopFile(str(path))._prmtop.getDihedrals())
    (before, forces), (after, same) = (evaluate(each.system, each.positions) for each in (without, constant))
    assert count and after - before == pytest.approx(count * 2 * 4.184 * 1.5)
    np.testing.assert_allclose(same, forces, atol=1e-8)


@pytest.mark.parametrize("periodicity", [-1, 0.3])
def test_a_periodicity_that_would_be_rounded_to_zero_is_refused(tmp_path, periodicity):
    path = with_first_torsion_type(tmp_path, force_constant=2, periodicity=periodicity)
    assert f"value 1 of the section DIHEDRAL_PERIODICITY is {periodicity}" in refusal(path, INPCRD)
