import numpy as np
import pytest
from molecules.molecule_files import GRO, METHANE, PRMTOP, TOP, masses, prepare, write


def test_mass_moves_from_heavy_atoms_to_their_hydrogens_but_not_in_water():
    found = masses(prepare(PRMTOP).system)
    moved = 3 - 1.008
    assert found[:9] == pytest.approx([12.01 - 3 * moved, 12.01 - 2 * moved, 16 - moved, *[3] * 6])
    assert found[9:12] == pytest.approx([16, 1.008, 1.008], abs=1e-3)


def test_none_keeps_the_masses():
    assert masses(prepare(METHANE, hydrogen_mass=None).system)[:5] == pytest.approx([12.01, *[1.008] * 4])


def test_no_heavy_atom_ends_up_lighter_than_its_hydrogens():
    prepared = prepare(METHANE, hydrogen_mass=4.0)
    assert masses(prepared.system)[:5] == pytest.approx([16.042 / 5] * 5)
    assert any("weigh only 3.21" in note for note in prepared.notes)


def test_a_repartitioned_input_is_not_repartitioned_twice(tmp_path):
    before = iter([12.01 - 3 * 2.016, 12.01 - 2 * 2.016, 16 - 2.016, *[3.024] * 6])
    lines = [
        " ".join([*line.split()[:7], str(next(before))]) if "qtot" in line else line
        for line in TOP.read_text().splitlines()
    ]
    heavy = write(tmp_path / "heavy.top", "\n".join(lines))
    np.testing.assert_allclose(masses(prepare(heavy, GRO).system), masses(prepare(TOP).system))
