"""The correction for the box, against lattice sums and against ions in a uniform dielectric."""

import itertools

import numpy as np
import pytest
from support.molecular import KT, Oracle, ideal_gas, nonbonded_of

from openmm_tss.alchemy.charge_transfer import self_potential

STRENGTH = 138.935 / 97


def test_without_ions_it_is_wigner_s_constant_and_with_many_debye_s():
    cubic, face_centred = np.eye(3), np.array([(1, 0, 0), (0, 1, 0), (0.5, 0.5, 0.5**0.5)])
    assert self_potential(3 * cubic, 0.0) == pytest.approx(-2.837297 / 3, rel=1e-6)
    assert self_potential(2 * face_centred, 0.0) == pytest.approx(-4.584862 / (2 * 2**0.5), rel=1e-6)
    distances = np.linalg.norm(
        [each for each in itertools.product(range(-9, 10), repeat=3) if any(each)], axis=1
    )
    direct = np.sum(np.exp(-2 * distances) / distances) - 2 - 4 * np.pi / 2**2
    assert self_potential(cubic, 2.0) == pytest.approx(direct, rel=1e-5)


def test_it_is_the_work_of_gathering_a_charge_from_ten_carriers_among_small_ions():
    """By averaging OpenMM's Boltzmann factors over random places. The charges are too weak to pair."""
    width, ions, rng = 2.0, np.array([-0.25] * 8 + [0.25] * 4), np.random.default_rng(0)
    free_energies = []
    for carriers in (np.ones(1), np.full(10, 0.1)):
        charges = np.concatenate([carriers, ions]) / np.sqrt(97)
        force = nonbonded_of(system := ideal_gas(len(charges), width, cutoff=0.99))
        force.setPMEParameters(3.0, 12, 12, 12)
        for atom, charge in enumerate(charges):
            force.setParticleParameters(atom, charge, 0.3, 0.0)
        oracle = Oracle(system)
        energies = np.array([oracle(rng.uniform(0, width, (len(charges), 3)))[0] for _ in range(1500)])
        free_energies.append(-KT * np.log(np.mean(np.exp(-energies / KT))))
    screening = np.sqrt(4 * np.pi * STRENGTH * np.square(ions).sum() / (KT * width**3))
    expected = STRENGTH / 2 * 0.9 * self_potential(width * np.eye(3), screening)
    assert expected < -0.9 and free_energies[0] - free_energies[1] == pytest.approx(expected, abs=0.05)
