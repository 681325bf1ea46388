"""CHARMM's energy function, against closed forms and against OpenMM's reader where that is right."""

import math

import numpy as np
import openmm
import pytest
from molecules.assembly_files import assemble, refused, says
from molecules.charmm_files import (
    CHAIN,
    CHAIN_PARAMETERS,
    CHAIN_TERMS,
    GRID,
    WATER_STREAM,
    chain_positions,
    placed,
    write_files,
    write_solvated,
)
from molecules.molecule_files import constraints, evaluate, force_of, prepare, write
from openmm import app
from support.molecular import Oracle, relative_error

from openmm_tss.alchemy.decoupling import decouple
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.md.kernel_engine import forces_for
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.preparation import finish_assembly, into_new_water, read_assembly
from openmm_tss.molecules.reading.formats import read_topology
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.forces import place_virtual_sites
from openmm_tss.molecules.system.lennard_jones import read_lennard_jones
from openmm_tss.molecules.system.plain import forces_of

COULOMB = 332.0637133
SMALL = {"cutoff": 0.6, "image_gap": 0.9, "box_shape": "cube"}


def read(path, *files):
    record = Record()
    return read_topology(MoleculeSource(path, forcefields=tuple(map(str, files))), record), record


def kcal(path, *files):
    model, _ = read(path, *files)
    return evaluate(model.system, model.positions)[0] / 4.184


def well(r, depth, rmin):
    return depth * ((rmin / r) ** 12 - 2 * (rmin / r) ** 6)


def distance(i, j, *angles):
    return np.linalg.norm(np.subtract(*chain_positions(*angles)[[i, j]]))


def closed_form(phi, psi):
    """In kcal/mol, at a point of the CMAP's grid."""
    r = {(i, j): distance(i, j, phi, psi) for i in range(5) for j in range(i + 1, 5)}
    energy = sum(
        k * (r[i, i + 1] - b) ** 2
        for i, (k, b) in enumerate([(300, 1.45), (310, 1.46), (220, 1.52), (400, 1.42)])
    )
    for i, (k, rest) in enumerate([(50, 112), (60, 109), (70, 111)]):
        a, b, c = r[i, i + 1], r[i + 1, i + 2], r[i, i + 2]
        energy += k * (math.acos((a * a + b * b - c * c) / (2 * a * b)) - math.radians(rest)) ** 2
    energy += 20 * (r[0, 2] - 2.4) ** 2
    for k, angle in ((0.6, phi - 30), (0.2, 3 * phi), (0.4, 2 * psi - 180), (1.1, 2 * psi - 180)):
        energy += k * (1 + math.cos(math.radians(angle)))
    energy += 2 * math.radians((phi - 170 + 180) % 360 - 180) ** 2
    energy += GRID[(phi + 180) // 30, (psi + 180) // 30]
    energy += COULOMB * (0.3 * 0.4 / r[0, 3] + 0.4 * 0.5 / r[1, 4] - 0.3 * 0.5 / r[0, 4])
    energy += well(r[0, 3], math.sqrt(0.01 * 0.02), 3.7) + well(r[1, 4], math.sqrt(0.2 * 0.12), 3.25)
    return energy + well(r[0, 4], math.sqrt(0.08 * 0.12), 3.76)


@pytest.mark.parametrize("angles", [(-150, 60), (90, -120)])
@pytest.mark.parametrize("flags", ["EXT CMAP XPLOR", "CMAP", "NAMD CMAP"])
def test_every_term_has_its_closed_form(tmp_path, angles, flags):
    path = write_files(tmp_path, positions=chain_positions(*angles), flags=flags)
    assert kcal(path) == pytest.approx(closed_form(*angles), abs=1e-6)


def test_energy_and_forces_equal_openmms_off_the_grid_and_with_nbfix(tmp_path):
    # OpenMM misreads periodic impropers and names that start with D, and ranks wildcards otherwise.
    text = CHAIN_PARAMETERS.replace("1.1 2 180", "1.1 0 0").replace("X  NB CC CD 9.0 0 0.0\n", "")
    atoms = [(*atom[:3], atom[3].replace("D", "C"), *atom[4:]) for atom in CHAIN]
    text = text.replace("END", "NBFIX\nCA OE -0.3 3.5\nNB OE -0.2 3.0 -0.1 2.9\nEND")
    model, _ = read(
        path := write_files(tmp_path, atoms, positions=chain_positions(-71, 133), parameters=text)
    )
    theirs = app.CharmmPsfFile(str(path)).createSystem(app.CharmmParameterSet(str(tmp_path / "par.prm")))
    (energy, forces), expected = (evaluate(each, model.positions) for each in (model.system, theirs))
    assert energy == pytest.approx(expected[0], abs=1e-4) and relative_error(forces, expected[1]) < 1e-6


def test_nbfix_holds_wherever_it_stands_and_makes_a_table_only_if_its_types_are_there(tmp_path):
    path = write_files(tmp_path)
    plain = kcal(path)
    absent = write(tmp_path / "a.str", "read para card\nNBFIX\nCA SOD -0.3 3.5\nEND\n")
    assert not forces_of(read(path, absent, tmp_path / "par.prm")[0].system, openmm.CustomNonbondedForce)
    fix = write(tmp_path / "b.str", "read para card\nNBFIX\nOE CA -0.3 3.5\nEND\n")
    change = well(distance(0, 4), 0.3, 3.5) - well(distance(0, 4), math.sqrt(0.08 * 0.12), 3.76)
    assert kcal(path, fix, tmp_path / "par.prm") - plain == pytest.approx(change, abs=1e-8)


def test_a_later_file_replaces_every_term_of_a_dihedral_and_says_so(tmp_path):
    files = write_files(tmp_path), tmp_path / "par.prm"
    later = write(tmp_path / "new.str", "read para card append\nDIHEDRALS\nCA NB CC CD 0.6 1 30.0\nEND\n")
    assert kcal(*files, later) - kcal(*files) == pytest.approx(-0.2, abs=1e-8)
    assert says(read(*files, later)[1].warnings, "CA-NB-CC-CD", "new.str, line 3")


def test_scaled_1_4_charges_and_explicit_exclusions(tmp_path):
    plain = kcal(write_files(tmp_path))
    scaled = write_files(tmp_path, parameters=CHAIN_PARAMETERS.replace("e14fac 1.0", "e14fac 0.5"))
    lost = COULOMB * (0.12 / distance(0, 3) + 0.2 / distance(1, 4)) / 2
    assert plain - kcal(scaled) == pytest.approx(lost, abs=1e-6)
    excluded = write_files(tmp_path, extra="1 !NNB\n5\n1 1 1 1 1\n")
    lost = -COULOMB * 0.15 / distance(0, 4) + well(distance(0, 4), math.sqrt(0.08 * 0.12), 3.76)
    assert plain - kcal(excluded) == pytest.approx(lost, abs=1e-6)


def test_numbered_types_are_checked_by_their_masses(tmp_path):
    atoms = [(*atom[:4], number, *atom[5:]) for number, atom in enumerate(CHAIN, 1)]
    assert kcal(write_files(tmp_path, atoms, flags="CMAP")) == pytest.approx(closed_form(-150, 60), abs=1e-6)
    other = CHAIN_PARAMETERS.replace("MASS 2", "MASS 7").replace("MASS 5", "MASS 2")
    message = refused(write_files(tmp_path, atoms, parameters=other))
    assert "2 (N2 of MOL 1)" in message and "5 (O5 of MOL 1)" in message


def test_all_that_is_missing_is_named_at_once(tmp_path):
    lacking = ("CC CD 220", "CD CC NB 60", "X  CC CD X", "X  X  CD OE", "CA NB 300")
    text = "\n".join(line for line in CHAIN_PARAMETERS.split("\n") if not line.startswith(lacking))
    path = write_files(tmp_path, parameters=text.replace("NB CC CD OE 12", "NB CC CD CA 12"))
    (tmp_path / "m.crd").unlink()
    lines = refused(path).split("\n")
    assert all(line.startswith(str(path)) for line in lines)
    for words in (["bond", "CA-NB", "CC-CD"], ["angle", "CD-CC-NB"], ["dihedral"], ["improper"], ["CMAP"]):
        assert says(lines, *words)
    assert says(lines, "no coordinates")


@pytest.mark.parametrize("kind", ["colinear", "relative", "bisector"])
def test_lone_pairs_are_placed_and_share_their_hosts_neighbours(tmp_path, kind):
    x = chain_positions()
    card, site = {
        "colinear": ("2 1 F 1.2 0.1 0\n6 5 4", x[4] + (1.2 / 1.5 + 0.1) * (x[4] - x[3])),
        "relative": ("3 1 F 0.35 110 70\n6 5 4 3", placed(x[2], x[3], x[4], 0.35, 110, 70)),
        "bisector": ("3 1 F -0.35 110 70\n6 5 4 3", placed(x[2], (x[2] + x[3]) / 2, x[4], 0.35, 110, 70)),
    }[kind]
    atoms = [*CHAIN, ("M", 1, "MOL", "LP", "LPH", 0.05, 0.0)]
    terms = CHAIN_TERMS | {"NBOND": [*CHAIN_TERMS["NBOND"], (5, 6)]}
    text = CHAIN_PARAMETERS.replace("END", "LPH 0.0 0.0 0.0\nEND")
    path = write_files(
        tmp_path, atoms, terms, np.vstack([x, site]), text, extra=f"1 4 !NUMLP NUMLPH\n{card}\n"
    )
    model, record = read(path)
    assert place_virtual_sites(model.system, model.positions)[5] == pytest.approx(site / 10, abs=1e-9)
    assert not record.warnings
    gained = COULOMB * 0.05 * np.sum([0.3, -0.4] / np.linalg.norm(x[:2] - site, axis=1))
    assert kcal(path) - closed_form(-150, 60) == pytest.approx(gained, abs=1e-6)
    step = np.random.default_rng(1).normal(0, 1e-6, (6, 3))
    up, down = (
        evaluate(model.system, place_virtual_sites(model.system, model.positions + s)) for s in (step, -step)
    )
    assert (down[0] - up[0]) == pytest.approx(((up[1] + down[1]) * step)[:5].sum(), rel=1e-6)


def test_elements_survive_heavy_hydrogens_and_misleading_names(tmp_path):
    atoms = [
        ("A", 1, "X", "N", "NB", 0, 14.007 - 2.016),
        ("A", 1, "X", "HN", "CA", 0, 3.024),
        ("I", 1, "SOD", "SOD", "CC", 0, 22.98977),
        ("I", 2, "CAL", "CAL", "CC", 0, 40.08),
        ("I", 3, "CH4", "C", "CC", 0, 16.043),
    ]
    model, _ = read(write_files(tmp_path, atoms, {"NBOND": [(1, 2)]}))
    assert [atom.element.symbol for atom in model.topology.atoms()] == ["N", "H", "Na", "Ca", "C"]


def last_types(prepared, count):
    table = read_lennard_jones(prepared.system)
    types = table.types[-count:]
    return table, types, table.epsilon[types, types] / 4.184


@pytest.mark.parametrize("stream", [True, False])
def test_a_bare_solute_gets_charmms_water_and_runs_on_the_kernels(tmp_path, stream):
    path = write_files(tmp_path)
    if stream:
        write(tmp_path / "water.str", WATER_STREAM)
    prepared = prepare(path, **SMALL)
    assert last_types(prepared, 3)[2] == pytest.approx([0.1521, 0.046, 0.046])
    assert sorted(constraints(prepared.system).values())[-1] == pytest.approx(0.15139, abs=1e-5)
    assert says(prepared.notes, "water.str" if stream else "CHARMM36's", "CHARMM TIP3P")
    assert says(prepared.notes, "potential switch", "force switch", "system.cutoff=1.2nm")
    system = decouple(prepared.system, prepared.solute)
    kernels, oracle = forces_for(system), Oracle(system)
    energy, forces = oracle(prepared.positions)
    assert isinstance(kernels, SystemForces)
    assert kernels.compute(prepared.positions, prepared.box, True) == pytest.approx(energy, rel=1e-4)
    assert relative_error(kernels.forces, forces) < 1e-4


def test_added_ions_are_the_files_own_with_their_nbfix_and_a_decoupled_solute_feels_nothing(tmp_path):
    path = write_files(tmp_path, [(*CHAIN[0][:5], -0.7, 12.011), *CHAIN[1:]])
    write(tmp_path / "water.str", WATER_STREAM)
    prepared = assemble(path, options=SystemOptions(**SMALL))
    table, (sodium,), own = last_types(prepared, 1)
    assert own == pytest.approx([0.05]) and table.epsilon[sodium, table.types[4]] == pytest.approx(
        0.07 * 4.184
    )
    oracle, moved = Oracle(decouple(prepared.system, prepared.solute)), prepared.positions.copy()
    moved[:5] += moved[-1] - moved[4] + 0.05
    for coupling in (0.0, 1.0):
        rung = {"lambda_electrostatics": coupling, "lambda_sterics": coupling}
        (before, _), (after, forces) = (oracle(each, **rung) for each in (prepared.positions, moved))
        felt = max(abs(after - before), np.abs(forces[:5].sum(axis=0)).max())
        assert felt > 100 if coupling else felt < 1e-6


def test_ions_that_the_files_lack_are_charmm36s(tmp_path):
    prepared = assemble(write_files(tmp_path), options=SystemOptions(**SMALL), ionic_strength=0.5)
    table, types, own = last_types(prepared, 2)
    assert sorted(own) == pytest.approx([0.0469, 0.15]) and says(
        prepared.notes, "SOD of", "charmm36/water.xml"
    )
    assert table.epsilon[tuple(types)] == pytest.approx(0.083875 * 4.184)


def test_a_converted_force_field_gets_the_water_of_the_setting(tmp_path):
    path = write_files(tmp_path, parameters=CHAIN_PARAMETERS.replace("e14fac 1.0", "e14fac 0.8333"))
    prepared = prepare(path, water="spce", **SMALL)
    assert says(prepared.notes, "spce waters") and not says(prepared.notes, "force switch")


def test_a_molecule_from_a_box_goes_into_the_same_water(tmp_path):
    path = write_solvated(tmp_path, 21.7 * np.eye(3))
    write(tmp_path / "sysinfo.dat", '{"dimensions": [21.7, 21.7, 21.7, 90, 90, 90]}')
    write(tmp_path / "water.str", WATER_STREAM.replace("SOD OE", "OT OE").replace("-0.1521", "-0.16"))
    options, environment = SystemOptions(**SMALL), Environment()
    assembly = read_assembly(MoleculeSource(path), options, environment)
    for each in (assembly, into_new_water(assembly, np.arange(5), Record())):
        prepared = finish_assembly(each, options, environment)
        table, types, own = last_types(prepared, 3)
        assert own[0] == pytest.approx(0.16) and table.epsilon[types[0], table.types[4]] == pytest.approx(
            0.29288
        )
        assert prepared.system.getNumConstraints() == len(prepared.positions) - 5
        assert force_of(prepared.system, openmm.HarmonicAngleForce).getNumAngles() == 3
