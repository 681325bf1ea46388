import itertools

import numpy as np
import pytest
from scipy.special import logsumexp, softmax

from openmm_tss.models.potts import PottsLattice
from openmm_tss.sams import GainOptions, WangLandau, reweight_regions
from openmm_tss.sams.gain import Gain

BETAS = np.array([0.3, 1.0])
# Every state of three colours on a 3 × 3 lattice, and regions of its number of bonds.
SPINS = np.array(list(itertools.product(range(3), repeat=9))).reshape(-1, 3, 3)
BONDS = sum((np.roll(SPINS, 1, axis) == SPINS).sum(axis=(1, 2)) for axis in (1, 2))
REGIONS = (np.arange(19) // 3).clip(max=5)
LOG_WEIGHTS = BETAS[:, None] * BONDS


def walk(sampler, lattice, sweeps):
    bonds = []
    for _ in range(sweeps):
        lattice.sweep(sampler.free_energies[REGIONS])
        sampler.update([REGIONS[lattice.bonds]])
        bonds.append(lattice.bonds)
    return np.array(bonds)


def test_the_lattice_samples_the_boltzmann_distribution():
    lattice, bonds = PottsLattice(3, 3, BETAS, np.random.default_rng(0)), []
    for _ in range(10_000):
        lattice.advance(0)
        bonds.append(-lattice.reduced_potentials(np.array([1]))[0])
    assert np.mean(bonds) == pytest.approx(softmax(LOG_WEIGHTS[0]) @ BONDS, abs=0.15)


@pytest.mark.parametrize("stratified", [True, False])
def test_the_optimal_gain_finds_the_enumerated_answers(stratified):
    sampler = WangLandau(6, GainOptions())
    bonds = walk(sampler, PottsLattice(3, 3, BETAS, np.random.default_rng(0)), 30_000)[sampler.gain.burn_in :]
    sizes = np.bincount(REGIONS[BONDS])
    assert sampler.free_energies == pytest.approx(np.log(sizes[0] / sizes), abs=0.2)
    values, weights = reweight_regions(
        sampler.free_energies, REGIONS[bonds], -BETAS[:, None] * bonds, stratified
    )
    assert values == pytest.approx(np.log(len(BONDS)) - logsumexp(LOG_WEIGHTS, axis=1), abs=0.2)
    assert weights @ bonds == pytest.approx(softmax(LOG_WEIGHTS, axis=1) @ BONDS, abs=0.25)


def test_only_the_stratified_estimate_ignores_uneven_visits():
    masses, regions = np.array([0.25, 0.75]), np.array([0, 0, 0, 1])
    ratios = np.array([[2.0, 2.0, 2.0, 8.0]])
    arguments = -np.log(masses), regions, -np.log(ratios)
    assert np.exp(-reweight_regions(*arguments)[0]) == pytest.approx(0.25 * 2 + 0.75 * 8)
    assert np.exp(-reweight_regions(*arguments, False)[0]) == pytest.approx(1.5 * 0.25 * 2 + 0.5 * 0.75 * 8)
    with pytest.raises(ValueError, match="no samples from region 1"):
        reweight_regions(np.zeros(2), regions[:3], ratios[:, :3])


@pytest.mark.parametrize(
    ("schedule", "steps"), [("halving", [1, 1 / 2, 1 / 4]), ("flat-histogram", [1, 1 / 2, 1 / 3])]
)
def test_a_flat_histogram_lowers_the_gain(schedule, steps):
    gain = Gain(np.full(2, 0.5), GainOptions(schedule))
    found = [2 * gain.count([region]) for region in (0, 1, 0, 0, 1, 1, 0)]
    assert found == pytest.approx(np.repeat(steps, [2, 4, 1]))


def test_a_restored_walk_equals_an_uninterrupted_one():
    sampler, lattice = (
        WangLandau(6, GainOptions("halving")),
        PottsLattice(3, 3, BETAS, np.random.default_rng(0)),
    )
    walk(sampler, lattice, 500)
    copies = WangLandau(6, GainOptions("halving")), PottsLattice(3, 3, BETAS, np.random.default_rng(1))
    for copy, original in zip(copies, (sampler, lattice), strict=True):
        copy.restore(original.save())
    np.testing.assert_array_equal(walk(*copies, 500), walk(sampler, lattice, 500))
