import re

import numpy as np
import openmm
import pytest
from molecules.molecule_files import (
    GRO,
    PRMTOP,
    TOP,
    assert_same_physics,
    constraints,
    edited,
    evaluate,
    force_of,
    prepare,
    refusal,
    solute_in_vacuum,
    write,
)
from openmm import app

from openmm_tss.molecules.system.lennard_jones import read_lennard_jones

CARBON, WATER_OXYGEN = (0.33996695, 0.4577296), (0.315075, 0.635968)
WATER_TYPES = "OW 8 15.99943 0 A 0.31507524 0.635968\nHW 1 1.007947 0 A 0 0\n"
WATER = """
[ moleculetype ]
SOL 2
[ atoms ]
1 OW 1 SOL OW 1 -0.834
2 HW 1 SOL HW1 1 0.417
3 HW 1 SOL HW2 1 0.417
#ifndef FLEXIBLE
[ settles ]
1 1 0.09572 0.15139007
[ exclusions ]
1 2 3
2 1 3
#else
[ bonds ]
1 2 1 0.2 1000
#endif
"""


def with_rule(folder, rule, extra=""):
    def coefficients(match):
        sigma, epsilon = float(match[1]), float(match[2])
        return f" A {4 * epsilon * sigma**6!r} {4 * epsilon * sigma**12!r}"

    text = TOP.read_text().replace("1               2    ", f"1 {rule} ")
    if rule == 1:
        text = re.sub(r" A +(\S+) +(\S+)", coefficients, text)
    return write(folder / "x.top", text.replace("[ moleculetype ]", extra + "[ moleculetype ]"))


def with_water(folder, count, extra=""):
    text = TOP.read_text().replace("[ moleculetype ]", WATER_TYPES + extra + "[ moleculetype ]")
    return write(folder / "x.top", text.replace("[ system ]", WATER + "[ system ]") + f"SOL {count}\n")


def write_gro(path, prepared, positions):
    rows = [
        f"{atom.residue.index + 1:5d}{atom.residue.name:<5}{atom.name:>5}{atom.index + 1:5d}"
        + "".join(f"{value:14.9f}" for value in position)
        for atom, position in zip(prepared.topology.atoms(), positions, strict=False)
    ]
    box = " ".join(f"{value:.12f}" for value in prepared.box.ravel()[[0, 4, 8, 1, 2, 3, 5, 6, 7]])
    return write(path, "\n".join(["title", str(len(rows)), *rows, box, ""]))


def pair(prepared, i, j):
    table = read_lennard_jones(prepared.system)
    return tuple(values[table.types[i], table.types[j]] for values in (table.sigma, table.epsilon))


def test_gromacs_and_amber_files_agree():
    gromacs, amber = prepare(TOP), prepare(PRMTOP)
    np.testing.assert_allclose(gromacs.positions[:9], amber.positions[:9], atol=1e-9)
    # The .top file gives charges to six decimals.
    assert_same_physics(gromacs.system, amber.system, amber.positions, atol=1e-4)


@pytest.mark.parametrize("rule", [1, 2, 3])
def test_each_combination_rule_holds_within_the_solute_and_with_water(tmp_path, rule):
    path = with_rule(tmp_path, rule)
    prepared = prepare(path, GRO)
    stock = app.GromacsTopFile(str(path)).createSystem(constraints=app.HBonds)
    assert solute_in_vacuum(prepared) == pytest.approx(evaluate(stock, prepared.positions[:9])[0], abs=1e-9)
    sigma = (CARBON[0] + WATER_OXYGEN[0]) / 2 if rule == 2 else np.sqrt(CARBON[0] * WATER_OXYGEN[0])
    assert pair(prepared, 0, 9) == pytest.approx((sigma, np.sqrt(CARBON[1] * WATER_OXYGEN[1])), rel=1e-6)
    assert pair(prepared, 9, 12) == pytest.approx(WATER_OXYGEN, rel=1e-6)
    assert bool(read_lennard_jones(prepared.system).custom_forces) == (rule != 2)


def test_an_override_within_the_solute_does_not_leak_into_its_mixing_with_water(tmp_path):
    prepared = prepare(with_rule(tmp_path, 2, "[ nonbond_params ]\nc3 c3 1 0.5 2.0\n"), GRO)
    assert pair(prepared, 0, 1) == pytest.approx((0.5, 2.0))
    assert pair(prepared, 0, 9) == pytest.approx(pair(prepare(TOP), 0, 9))


def test_a_gromos_bond_to_hydrogen_is_constrained(tmp_path):
    path = edited(TOP, tmp_path, ("3      9     1   0.09730", "3 9 2 0.1"))
    assert constraints(prepare(path, GRO).system)[2, 8] == 0.1


def test_only_listed_pairs_interact(tmp_path):
    path = edited(
        TOP, tmp_path, ("      1      9     1\n", ""), ("      4      3     1\n", "4 3 1 0.2 0.7\n")
    )
    prepared = prepare(path, GRO)
    force = force_of(prepared.system)
    rows = [force.getExceptionParameters(i) for i in range(force.getNumExceptions())]
    found = {(i, j): [value._value for value in values] for i, j, *values in rows}
    assert found[0, 8][0] == found[0, 8][2] == 0
    assert found[2, 3] == pytest.approx([-0.6028 * 0.044367 / 1.2, 0.2, 0.7])


def test_a_solvated_triclinic_system_is_kept_and_made_whole(tmp_path):
    built = prepare(TOP, box_shape="octahedron")
    wrapped = (built.positions @ np.linalg.inv(built.box) + 0.5) % 1 @ built.box
    count = built.topology.getNumResidues() - 1
    prepared = prepare(with_water(tmp_path, count), write_gro(tmp_path / "x.gro", built, wrapped))
    assert any(f"{count} waters (tip3p)" in note for note in prepared.notes)
    # The same lattice may come back with other vectors, and so with another PME grid.
    in_old_vectors = prepared.box @ np.linalg.inv(built.box)
    np.testing.assert_allclose(in_old_vectors, in_old_vectors.round(), atol=1e-9)
    built.system.setDefaultPeriodicBoxVectors(*prepared.box)
    assert evaluate(prepared.system, prepared.positions)[0] == pytest.approx(
        evaluate(built.system, built.positions - built.box.sum(axis=0) / 2)[0], abs=1e-2
    )
    assert np.ptp(prepared.positions[:9], axis=0).max() < 0.5


def test_special_pairs_with_water_are_kept_if_solvated_and_refused_if_bare(tmp_path):
    override = "[ nonbond_params ]\nOW c3 1 0.29 0.9\n"
    built = prepare(TOP)
    path = with_water(tmp_path, built.topology.getNumResidues() - 1, override)
    assert pair(prepare(path, write_gro(tmp_path / "x.gro", built, built.positions)), 0, 9) == pytest.approx(
        (0.29, 0.9)
    )
    assert "Supply the system solvated" in refusal(with_water(tmp_path, 0, override), GRO)


def test_a_few_waters_are_not_a_solvent(tmp_path):
    built = prepare(TOP)
    message = refusal(with_water(tmp_path, 3), write_gro(tmp_path / "x.gro", built, built.positions[:18]))
    assert "Supply the solute alone" in message


def test_includes_macros_and_conditions(tmp_path):
    head, _, tail = TOP.read_text().partition("[ moleculetype ]")
    library = tmp_path / "library"
    library.mkdir()
    (library / "types.itp").write_text(
        "* banner\n#define CC 0.15375 \\\n251793.12\n" + head, encoding="utf-16"
    )
    tail = tail.replace("0.15375 251793.120000", "CC") + '#ifdef POSRES\n#include "absent.itp"\n#endif\n'
    path = write(tmp_path / "x.top", '#include "types.itp" ; Å\n[ moleculetype ]' + tail)
    prepared = prepare(path, GRO, include_dirs=(library,))
    serialize = openmm.XmlSerializer.serialize
    assert serialize(prepared.system) == serialize(prepare(TOP).system)
    assert library / "types.itp" in prepared.input_files
    assert "x.top, line 1: the included file types.itp was not found" in refusal(path, GRO)


def test_elements_are_found_without_atomic_numbers(tmp_path):
    text = re.sub(r"(?m)^(\w\w) +\d+ ", r"\1 ", TOP.read_text()).replace(" C1 ", " CL1 ")
    prepared = prepare(write(tmp_path / "x.top", text), GRO)
    assert [atom.element.symbol for atom in prepared.topology.atoms()][:9] == list("CCOHHHHHH")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[ system ]", "[ position_restraints ]\n1 1 9 9 9\n[ system ]", "[ position_restraints ] is not"),
        ("[ angles ]", "[ angels ]", "[ angels ] is not"),
        ("[ system ]", "[ intermolecular_interactions ]\n[ system ]", "coupled"),
        ("1               2    ", "2 2 ", "Buckingham"),
        ("[ system ]", '#include "ethanol.top"\n[ system ]', "includes itself"),
        ("[ system ]", "#ifdef X\n[ system ]", "no #endif"),
        ("      1      2     1   0.15375", "0 2 1 0.15375", "no atom 0"),
        ("      1      2     1   0.15375", "1 2 7 0.15375", "function 7 of [ bonds ] is not supported"),
        ("-0.09710000", "-0,0971", "'-0,0971' is not a number"),
        ("    1         c3", "1 cx", "atom type cx"),
    ],
)
def test_faults_are_named_with_their_line(tmp_path, old, new, cause):
    message = refusal(edited(TOP, tmp_path, (old, new)), GRO)
    assert re.search(r"ethanol\.top, line \d+: ", message) and cause in message


def test_parameters_that_openmm_would_reject_later_are_refused_now(tmp_path):
    assert "angle must be between" in refusal(edited(TOP, tmp_path, ("107.2600461", "-3.5")), GRO)
    assert "sensible size" in refusal(edited(TOP, tmp_path, ("396.643200", "1e300")), GRO)


def test_a_huge_count_is_refused_before_anything_is_built(tmp_path):
    assert "the limit is 500,000" in refusal(with_water(tmp_path, 10**12), GRO)


def test_cut_files_are_refused(tmp_path):
    for end in range(0, len(TOP.read_text().rstrip()), 53):
        assert "x.top" in refusal(write(tmp_path / "x.top", TOP.read_text()[:end]), GRO)
    for end in range(0, GRO.read_text().rindex(" "), 11):
        assert "x.gro" in refusal(TOP, write(tmp_path / "x.gro", GRO.read_text()[:end]))


def test_coordinates_in_another_order_are_refused(tmp_path):
    assert "atom number 3 is N1" in refusal(TOP, edited(GRO, tmp_path, ("O1", "N1")))
