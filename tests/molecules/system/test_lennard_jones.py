import itertools

import numpy as np
import openmm
import pytest
from molecules.molecule_files import PRMTOP, evaluate, force_of, prepare

from openmm_tss.errors import InputError
from openmm_tss.molecules.system.lennard_jones import install_table, read_lennard_jones, table_force

SIGMA, EPSILON = [0.3, 0.4, 0.3, 0.0, 0.25], [0.5, 0.2, 0.5, 0.0, 1.1]
GEOMETRIC = "4*sqrt(e1*e2)*((s/r)^12 - (s/r)^6); s = sqrt(s1*s2)"
ARITHMETIC = "4*sqrt(e1*e2)*((s/r)^12 - (s/r)^6); s = (s1 + s2)/2"
POSITIONS = np.random.default_rng(1).normal(0, 0.03, (5, 3)) + 0.4 * np.arange(5)[:, None] * [1, 0, 0]


def particles(*expressions, in_nonbonded=False):
    system, nonbonded = openmm.System(), openmm.NonbondedForce()
    system.addForce(nonbonded)
    for sigma, epsilon in zip(SIGMA, EPSILON, strict=True):
        system.addParticle(12)
        nonbonded.addParticle(0, sigma, epsilon * in_nonbonded)
    for expression in expressions:
        force = openmm.CustomNonbondedForce(expression)
        force.addPerParticleParameter("s")
        force.addPerParticleParameter("e")
        for row in zip(SIGMA, EPSILON, strict=True):
            force.addParticle(row)
        system.addForce(force)
    return system


@pytest.mark.parametrize(
    ("expressions", "in_nonbonded", "follows"),
    [
        ((), True, True),
        ((ARITHMETIC,), False, True),
        ((GEOMETRIC,), False, False),
        ((GEOMETRIC,), True, False),
        (("e1*e2*1e-5/r^12", "-e1*e2*s1*s2/r^6"), False, False),
    ],
)
def test_the_table_reproduces_the_energy(expressions, in_nonbonded, follows):
    system = particles(*expressions, in_nonbonded=in_nonbonded)
    expected = evaluate(system, POSITIONS)[0]
    table = read_lennard_jones(system)
    energy = 0.0
    for i, j in itertools.combinations(range(5), 2):
        types = table.types[i], table.types[j]
        x = (table.sigma[types] / np.linalg.norm(POSITIONS[i] - POSITIONS[j])) ** 6
        energy += 4 * table.epsilon[types] * x * (x - 1)
    assert energy == pytest.approx(expected, rel=1e-10)
    assert table.types.tolist() == [0, 1, 0, 2, 3]
    assert (table.sigma > 0).all() and not table.epsilon[2].any()
    assert table.custom_forces == tuple(range(1, 1 + len(expressions)))
    assert table.follows_lorentz_berthelot() == follows
    assert table.follows_lorentz_berthelot([0, 2])

    install_table(system, table)
    assert system.getNumForces() == (1 if follows else 2)
    assert evaluate(system, POSITIONS)[0] == pytest.approx(expected, rel=1e-10)


def test_the_table_force_equals_the_nonbonded_force_with_switch_exclusions_and_tail():
    prepared = prepare(PRMTOP)
    system, nonbonded = prepared.system, force_of(prepared.system)
    energy, forces = evaluate(system, prepared.positions)
    system.addForce(table_force(read_lennard_jones(system), nonbonded))
    for i in range(system.getNumParticles()):
        nonbonded.setParticleParameters(i, nonbonded.getParticleParameters(i)[0], 1, 0)
    found_energy, found_forces = evaluate(system, prepared.positions)
    np.testing.assert_allclose(found_forces, forces, atol=1e-7)
    # OpenMM integrates a custom force's tail, here about -70 kJ/mol, to a relative 1e-5.
    assert found_energy == pytest.approx(energy, abs=1e-3)


@pytest.mark.parametrize(
    "expression",
    [
        "-1e-6*e1*e2/r^4 + " + GEOMETRIC,
        "1e5*exp(-30*r) - 1e-3/r^6",
        "0.01 + " + GEOMETRIC,
        "step(0.9 - r)*" + GEOMETRIC,
        "e1*(1e-6/r^12 - 1e-3/r^6)",
    ],
)
def test_other_forms_are_refused(expression):
    with pytest.raises(InputError, match="not a 12-6"):
        read_lennard_jones(particles(expression))


def test_pure_repulsion_is_refused():
    with pytest.raises(InputError, match="purely repulsive"):
        read_lennard_jones(particles("1e-6/r^12"))


@pytest.mark.parametrize(
    "force",
    [
        openmm.GBSAOBCForce(),
        openmm.CustomGBForce(),
        openmm.AmoebaMultipoleForce(),
        openmm.DrudeForce(),
        openmm.CustomExternalForce("x^2"),
        openmm.CustomManyParticleForce(3, "1"),
        openmm.CustomCentroidBondForce(2, "1"),
        openmm.NonbondedForce(),
    ],
    ids=lambda force: type(force).__name__,
)
def test_forces_that_cannot_be_decoupled_are_refused_by_name(force):
    system = particles()
    system.addForce(force)
    with pytest.raises(InputError, match=type(force).__name__):
        read_lennard_jones(system)


def test_offsets_groups_and_private_exclusions_are_refused():
    system = particles()
    force_of(system).addGlobalParameter("scale", 1)
    force_of(system).addParticleParameterOffset("scale", 0, 1, 0, 0)
    with pytest.raises(InputError, match="offsets"):
        read_lennard_jones(system)
    system = particles(GEOMETRIC)
    system.getForce(1).addInteractionGroup([0], [1])
    with pytest.raises(InputError, match="interaction groups"):
        read_lennard_jones(system)
    system = particles(GEOMETRIC)
    system.getForce(1).addExclusion(0, 1)
    with pytest.raises(InputError, match=r"\(0, 1\)"):
        read_lennard_jones(system)
