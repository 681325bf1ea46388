"""NBFIX in a box: a table of Lennard-Jones pairs on the kernels, against OpenMM's Reference platform."""

import numpy as np
import openmm
import pytest
from support.molecular import Oracle, nonbonded_of, relative_error, small, with_special_pairs

from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.kernels import reading
from openmm_tss.kernels.reading import NotCoveredError
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.molecules.system.lennard_jones import install_table, read_lennard_jones


def errors(system, state, broken=False, **parameters):
    kernels, where = SystemForces(system), (state["positions"], state["box"])
    assert kernels.special_pairs and not kernels.reference_terms
    kernels.special_pairs = None if broken else kernels.special_pairs
    kernels.set_parameters(parameters)
    energy, forces = Oracle(system)(*where, **parameters)
    return abs(kernels.compute(*where, with_energy=True) - energy), relative_error(kernels.forces, forces)


@pytest.mark.parametrize("switch_width", [0.0, 0.1])
def test_energy_with_its_tail_and_forces_equal_reference_but_not_by_the_mixing_rule_alone(switch_width):
    system, _, state = small(box_shape="cube", switch_width=switch_width)
    pairs = openmm.CustomBondForce("4*epsilon*((sigma/r)^12-(sigma/r)^6)")
    pairs.addPerBondParameter("sigma"), pairs.addPerBondParameter("epsilon")
    pairs.addBond(0, 8, [0.3, 2.0])
    with_special_pairs(system).addForce(pairs)
    assert np.less(errors(system, state), (0.05, 1e-5)).all()
    assert np.greater(errors(system, state, broken=True), (1, 1e-3)).all()


def test_a_solute_is_decoupled_from_a_solvent_that_has_them():
    system, solute, state = small(box_shape="cube")
    system = decouple(with_special_pairs(system), solute)
    assert np.less(errors(system, state, lambda_electrostatics=0.0, lambda_sterics=0.6), (0.05, 1e-5)).all()


def table_of(system):
    return next(filter(reading.is_table, system.getForces()))


def without_repulsion(system):
    table = read_lennard_jones(system)
    table.epsilon[table.types[0], table.types[-3]] = table.epsilon[table.types[-3], table.types[0]] = 0.0
    install_table(system, table)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda system: table_of(system).setCutoffDistance(0.55), "stand in"),
        (lambda system: table_of(system).setUseLongRangeCorrection(False), "stand in"),
        (lambda system: table_of(system).addExclusion(0, 100), "stand in"),
        (lambda system: nonbonded_of(system).setParticleParameters(0, 0.0, 0.3, 0.1), "stand in"),
        (without_repulsion, "repulsion"),
    ],
)
def test_a_table_that_the_kernels_would_get_wrong_is_left_to_openmm(change, reason):
    system = with_special_pairs(small(box_shape="cube")[0])
    change(system)
    with pytest.raises(NotCoveredError, match=reason):
        SystemForces(system)


def test_so_is_one_with_too_many_special_pairs_whose_window_energies_are_still_batched(monkeypatch):
    system, solute, state = small(box_shape="cube")
    system, rungs = decouple(with_special_pairs(system), solute), decoupling_path(1, 2)
    monkeypatch.setattr(reading, "_MOST_SPECIAL", 1)
    with pytest.raises(NotCoveredError, match="too many"):
        SystemForces(system)
    where, oracle = (state["positions"], state["box"]), Oracle(system)
    expected = np.diff([oracle(*where, **rung)[0] for rung in rungs])
    assert np.diff(WindowEnergies(system, rungs)(*where, np.arange(4))) == pytest.approx(expected, abs=0.005)
