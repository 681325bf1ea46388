import math

import numpy as np
import openmm
import pytest
from openmm import app
from scipy.spatial.transform import Rotation
from support.molecular import ETHANOL, KT, METHANE, Oracle, nonbonded_of, small

from openmm_tss.alchemy.charge_transfer import add_coalchemical_waters
from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.alchemy.restraints import choice
from openmm_tss.alchemy.restraints.forms import (
    RESTRAINT,
    Boresch,
    RestrainedEnergies,
    Tether,
    boresch_coordinates,
    boresch_offsets,
    chain_links,
    restrained_path,
    restraint_forces,
)
from openmm_tss.alchemy.restraints.symmetry import images
from openmm_tss.estimators import windowed_mbar
from openmm_tss.kernels.reading import read_nonbonded
from openmm_tss.kernels.reference_terms import ReferenceTerms
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.box import SHAPES
from openmm_tss.sampling.decoupling.poses import symmetry_correction

BOX = 3 * SHAPES["dodecahedron"]
CENTRES = np.array([0.5, 1.2, 2.0, 3.1, -3.0, 0.4])


def boresch(anchors, stiffness=(800, 100, 120, 40, 50, 60)):
    return Boresch(np.array([anchors]), CENTRES, np.array(stiffness, float))


def tether(radius, stiffness):
    return Tether(np.array([1, 2, 4]), np.array([6, 9, 7]), radius, stiffness)


@pytest.mark.parametrize(
    "restraint", [boresch([4, 2, 1, 6, 9, 7]), tether(0.0, 500.0)], ids=["boresch", "tether"]
)
def test_the_force_has_the_arrays_energy_in_any_periodic_image(restraint):
    system, site, rng = openmm.System(), tether(0.05, 2000.0), np.random.default_rng(1)
    system.setDefaultPeriodicBoxVectors(*BOX.tolist())
    for _ in range(11):
        system.addParticle(12.0)
    for force in restraint_forces(site, restraint):
        system.addForce(force)
    oracle, terms = Oracle(system), ReferenceTerms(system.getForces(), [12.0] * 11)
    terms.set_parameters({RESTRAINT: 0.3})
    assert sorted(oracle.context.getMolecules(), key=len)[-1] == (1, 2, 4, 6, 7, 9)
    for positions in rng.uniform(0, 0.6, (20, 11, 3)):
        expected = 0.3 * restraint.energies(positions, BOX)[0] + 0.7 * site.energies(positions, BOX)[0]
        positions[6:] += rng.integers(-2, 3, 3) @ BOX
        energy, forces = oracle(positions, BOX, **{RESTRAINT: 0.3})
        gathered = np.zeros_like(forces)
        assert energy == pytest.approx(expected) == terms.add_forces(positions, BOX, gathered)
        assert gathered == pytest.approx(forces)
        assert 0.3 * restraint.energies(positions, BOX)[0] + 0.7 * site.energies(positions, BOX)[0] == (
            pytest.approx(expected)
        )


def test_the_boresch_volume_equals_a_sum_over_random_rigid_placements():
    # The springs are so soft that the usual formula for stiff ones is far off.
    restraint, rng, count = boresch(range(6), (150, 4, 5, 1, 2, 1)), np.random.default_rng(2), 200_000
    receptor = np.array([[0.2, 0.15, 0.0], [0.15, 0.0, 0.0], [0.0, 0.0, 0.0]])
    shape = np.array([[0.0, 0.0, 0.0], [0.14, 0.0, 0.0], [0.2, 0.12, 0.0]])
    turns = Rotation.random(count, random_state=3).as_matrix()
    ligands = rng.uniform(-1, 1, (count, 1, 3)) + np.einsum("nij,aj->nai", turns, shape)
    chains = np.concatenate([np.broadcast_to(receptor, ligands.shape), ligands], axis=1)
    offsets = boresch_offsets(boresch_coordinates(chain_links(chains, 10 * np.eye(3))), CENTRES)
    weights = 8 * np.exp(-(offsets**2) @ restraint.stiffness / 2 / KT)
    error = weights.std() / math.sqrt(count)
    assert error < 0.015 * weights.mean()
    assert restraint.volume(KT) == pytest.approx(weights.mean(), abs=3 * error)


@pytest.mark.parametrize("radius", [0.0, 0.3])
def test_the_tethers_volume_equals_a_sum_over_a_grid(radius):
    r = np.linalg.norm(np.mgrid[-0.7:0.7:71j, -0.7:0.7:71j, -0.7:0.7:71j], axis=0)
    total = np.exp(-500 / 2 * np.maximum(r - radius, 0) ** 2 / KT).sum() * 0.02**3
    assert tether(radius, 500.0).volume(KT) == pytest.approx(total, rel=1e-3)


def test_the_steadiest_anchors_are_chosen_and_straight_ones_never():
    bent = np.array([[0, 0.15, 0.1], [0, 0.15, 0], [0, 0, 0], [0.5, 0, 0], [0.5, 0.15, 0], [0.5, 0.15, 0.15]])
    straight = bent + np.outer([0, 0, 0, 0, 1, 1], [0.15, -0.14, 0])
    noise = np.random.default_rng(4).normal(size=(40, 3, 6, 3)) * np.array([0.0, 0.03, 0.005])[:, None, None]
    links, candidates = (
        chain_links(np.array([straight, bent, bent]) + noise, BOX),
        np.arange(18).reshape(3, 6),
    )
    found = choice.fit_boresch(links, candidates, BOX, KT)
    assert found.poses.tolist() == [candidates[2].tolist()]
    assert found.centres[:3] == pytest.approx([0.5, math.pi / 2, math.pi / 2], abs=0.1)
    assert choice.fit_boresch(links[:, :1], candidates[:1], BOX, KT) is None


@pytest.mark.parametrize(
    ("path", "marked", "count"), [(METHANE, [1, 0, 2], 12), (METHANE, [1, 2, 3], 12), (ETHANOL, [0, 1, 2], 1)]
)
def test_symmetries_are_rotations_and_not_mirrors(path, marked, count):
    topology = app.AmberPrmtopFile(str(path)).topology
    positions = app.AmberInpcrdFile(str(path.with_suffix(".inpcrd"))).getPositions(asNumpy=True)._value
    found = images(topology, positions, np.arange(len(positions)), marked)
    assert len(found) == count and found[0].tolist() == marked


@pytest.mark.parametrize("visited", [1, 2, 4])
def test_the_answer_does_not_depend_on_how_many_equivalent_poses_were_visited(visited):
    """Four unit wells at 0, 10, 20 and 30, and a spring of stiffness 3λ at 0."""
    rng, strengths, count = np.random.default_rng(visited), np.array([0, 0.003, 0.03, 1.0]), 4000
    grid = np.linspace(-5, 10 * visited - 5, 4001)
    wells = ((grid + 5) % 10 - 5) ** 2 / 2
    rung = rng.integers(4, size=count)
    x = np.empty(count)
    for index, strength in enumerate(strengths):
        density = np.exp(-wells - 1.5 * strength * grid**2)
        x[rung == index] = rng.choice(grid, (rung == index).sum(), p=density / density.sum())
    zeros, windows = np.zeros(count, int), [np.arange(4)]
    potentials = 1.5 * x[:, None] ** 2 * (strengths - strengths[rung, None])
    columns = dict.fromkeys(("move", "replica", "window"), zeros) | {
        "cycle": np.arange(count),
        "rung": rung,
        "reduced_potentials": potentials,
        "in_own_pose": x < 5,
    }
    plain = windowed_mbar(windows, zeros, rung, potentials, zeros).profile.difference(3, 0)
    correction, error = symmetry_correction(windows, columns, 0, 4, plain)
    assert error < 0.04 and plain.value + correction.value == pytest.approx(-math.log(4 * 2), abs=3 * error)
    assert correction.value == pytest.approx(-math.log(4 / visited), abs=3 * correction.error + 1e-6)


@pytest.mark.parametrize("water", ["tip3p", "tip4pew"])
def test_a_charged_restrained_ligand_keeps_the_boxs_charge_and_has_the_references_energies(water):
    options = SystemOptions(water=water, cutoff=0.6, image_gap=1.1, box_shape="cube")
    topology = prepare_solvated(MoleculeSource(ETHANOL), options).topology
    original, solute, state = small(box_shape="cube", **({} if water == "tip3p" else {"water": water}))
    positions, box, nonbonded = state["positions"], state["box"], nonbonded_of(original)
    charge, *rest = nonbonded.getParticleParameters(0)
    nonbonded.setParticleParameters(0, charge._value + 1, *rest)
    system, net = decouple(original, solute), read_nonbonded(original).base_charges[solute].sum()
    assert len(add_coalchemical_waters(system, topology, positions, box, net, 1)) == 10
    assert Oracle(system)(positions, box)[0] == pytest.approx(Oracle(original)(positions, box)[0], abs=1e-3)

    site, restraint = (
        Tether(np.array([9]), solute[:3], 0.1, 20.0),
        boresch([11, 10, 9, 0, 1, 2], (9, 1, 1, 1, 1, 1)),
    )
    rungs = restrained_path(2, decoupling_path(3, 2))
    totals = [read_nonbonded(system).charges(rung).sum() for rung in rungs]
    assert np.ptp(totals) < 1e-9
    for force in restraint_forces(site, restraint):
        system.addForce(force)
    oracle, kernels = Oracle(system), SystemForces(system)
    expected = np.array([oracle(positions, box, **rung)[0] for rung in rungs])
    batched = RestrainedEnergies(site, restraint, system, rungs)(positions, box, np.arange(len(rungs)))
    assert batched - batched[0] == pytest.approx(expected - expected[0], abs=0.005)
    kernels.set_parameters(rungs[4])
    assert kernels.compute(positions, box, True) == pytest.approx(expected[4], abs=0.1)
