"""Moves of waters and side chains sample the System's own distribution, however rough their guide."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support.cavities import caged
from support.hybrids import hybrid_of, residues, rungs_of
from support.molecular import KT, ROOM, Oracle, nonbonded_of, small

from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.alchemy.hybrid.energies import HybridEnergies
from openmm_tss.alchemy.moves import waters as water_moves
from openmm_tss.alchemy.moves.side_chains import Bond, SideChain, turn_side_chain
from openmm_tss.alchemy.moves.sweeps import MovePlan, Sweeps
from openmm_tss.alchemy.moves.trials import Trials
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.kernels.rough_energies import CUTOFF, are_open, cells_of, water_energies
from openmm_tss.md.engine import starting_snapshot
from openmm_tss.md.kernel_engine import KernelEngine
from openmm_tss.md.openmm_engine import OpenMMEngine
from openmm_tss.molecules.system.plain import particle_parameters
from openmm_tss.molecules.torsions.rotors import dihedral_angles

FIXED_VOLUME = replace(ROOM, pressure=None)
SHAPE = np.array([(0, 0, 0), (0.0957, 0, 0), (-0.024, 0.0927, 0)])


def particles_of(system):
    charges, sigma, epsilon = particle_parameters(nonbonded_of(system)).T
    return np.column_stack([charges, sigma / 2, np.sqrt(epsilon), 0 * charges])


class Model:
    """An engine whose energy is any function, in kT."""

    def __init__(self, energy, positions, width):
        self.energy, self.positions, self.box = energy, positions, width * np.eye(3)

    def configuration(self):
        return self.positions, self.box

    def energy_at(self, positions):
        return KT * self.energy(positions)

    def move(self, atoms, places, rng):
        self.positions[atoms] = places


@pytest.mark.parametrize("shape", ["cube", "dodecahedron"])
def test_rough_energies_are_a_plain_sum_over_all_images(shape):
    system, solute, state = small(box_shape=shape)
    positions, box, particles = state["positions"] + 7.3, state["box"], particles_of(system)
    particles[solute, 3] = 0.2
    owners = np.append(np.full(len(solute), -1), np.arange(len(positions) - len(solute)) // 3)
    sites = positions[len(solute) :].reshape(-1, 3, 3)[::9]
    cells, chosen = cells_of(positions, box, particles, owners), owners[len(solute) :: 27].copy()
    found = water_energies(
        cells, sites[:, 0].copy(), (sites - sites[:, :1])[:, None].copy(), particles[-3:], chosen
    )
    images = np.array([*itertools.product(range(-3, 4), repeat=3)]) @ box
    for energy, own, owner in zip(found[:, 0], sites, chosen, strict=True):
        (q, half, root, soft), others = particles[owners != owner].T, positions[owners != owner]
        r = np.linalg.norm(own[:, None, None] - others - images[:, None], axis=-1)
        field = np.where(r < CUTOFF, 1 / r + r**2 / (2 * CUTOFF**3) - 1.5 / CUTOFF, 0)
        w = np.where(r[0] < CUTOFF, 1 / ((r[0] / (half + particles[-3, 1])) ** 6 + soft), 0)
        expected = 138.935 * particles[-3:, 0] @ field.sum(axis=1) @ q
        repulsion, nearest = (
            4 * particles[-3, 2] * np.sum(root * w * (w - 1)),
            r[0][:, (half > 0.14) & (root > 0) & (soft == 0)].min(),
        )
        assert energy == (
            np.inf if repulsion > 45 or nearest < 0.245 else pytest.approx(expected + repulsion, abs=0.01)
        )
    assert np.isfinite(found).mean() > 0.8
    points = np.random.default_rng(0).uniform(-3, 3, (3000, 3))
    anywhere = water_energies(cells, points, np.zeros((3000, 1, 3, 3)), particles[-3:], np.full(3000, -2))[
        :, 0
    ]
    is_open = are_open(cells, points, -2)
    assert 0 < is_open.mean() < 0.1 and np.isinf(anywhere[~is_open]).all()


@pytest.mark.parametrize("kind", ["decoupled", "hybrid"])
def test_the_rough_particles_follow_the_rung(kind):
    """What a water gains between two rungs, by the rough energies and by OpenMM's."""
    if kind == "hybrid":
        hybrid = hybrid_of(residues("SER", "amber14-all.xml", "amber14/tip3p.xml"), "water")
        system, positions, box = hybrid.model.system, hybrid.model.positions.copy(), hybrid.model.box
        rungs, atom = rungs_of(hybrid)[6:], hybrid.edges[1].branch[-2]
        energies, water = HybridEnergies(system, rungs), hybrid.edges[1].branch.min() - 3 + np.arange(3)
    else:
        plain, solute, state = small(box_shape="cube")
        system, positions, box, rungs = (
            decouple(plain, solute),
            state["positions"],
            state["box"],
            decoupling_path(2, 3),
        )
        energies, atom, water = WindowEnergies(system, rungs), 2, len(positions) - 3 + np.arange(3)
    solute = np.flatnonzero(np.ptp([energies.particles(rung) for rung in range(6)], axis=0).any(axis=1))
    away = positions[atom] - positions[solute].mean(axis=0)
    exact, rough = [], []
    for gap in (0.28, 0.6):
        positions[water] = SHAPE + positions[atom] + gap * away / np.linalg.norm(away)
        exact.append(energies(positions, box, np.arange(6)))
        for rung in range(6):
            own = energies.particles(rung)
            cells = cells_of(positions[solute], box, own[solute], np.zeros(len(solute), np.int64))
            rough.append(
                water_energies(cells, positions[water[:1]], SHAPE[None, None], own[water], np.array([1]))
            )
    exact, rough = (np.diff(np.subtract(*np.reshape(each, (2, 6)))) for each in (exact, rough))
    assert np.abs(exact).max() > 1 and rough == pytest.approx(exact, abs=0.25 * np.abs(exact).max())


@pytest.mark.parametrize("broken", [None, "selection"])
def test_water_moves_alone_fill_a_well_as_its_boltzmann_weight_says(monkeypatch, broken):
    """Three waters ignore each other, and like the sphere by 2 kT. The rough energies are quite unlike."""
    for name, value in {"_PLACES": 4, "_IN_SITE": 15, "_IN_BOX": 8, "_MOST_ORIENTATIONS": 5}.items():
        monkeypatch.setattr(water_moves, name, value)
    width, rng = 1.9, np.random.default_rng(1)

    def inside(positions):
        offsets = positions[1::3] - width * np.round(positions[1::3] / width)
        return np.count_nonzero(np.linalg.norm(offsets, axis=1) < water_moves.RADIUS)

    engine = Model(
        lambda x: -2.0 * inside(x), np.vstack([np.zeros(3), *(SHAPE + at for at in (0.5, 0.9, 1.3))]), width
    )
    particles = np.array([(0.3, 0, 0, 0), *3 * [(-0.2, 0.1, 0.5, 0.5), (0.1, 0, 0, 0), (0.1, 0, 0, 0)]])
    particles[0] = 0.05, 0.15, 1e-6, 0  # Its hard core closes some places, but for no energy.
    if broken == "selection":
        monkeypatch.setattr(water_moves, "log_sum", lambda weights: weights.max())
    exchange = water_moves.WaterExchange(Trials(engine, particles, KT, rng), 1 + np.arange(9).reshape(3, 3))
    seen = [(exchange.run(np.array([0])), inside(engine.positions))[1] for _ in range(1200)]
    sphere, core = (4 / 3 * np.pi * radius**3 for radius in (water_moves.RADIUS, 0.245))
    expected = 3 / (1 + (width**3 - sphere) / (np.exp(2) * (sphere - core)))
    assert (abs(np.mean(seen) - expected) < 0.08) == (broken is None), (np.mean(seen), expected)


def test_side_chain_turns_alone_give_each_rotamer_its_boltzmann_weight():
    positions = np.array([(0.14, 0, -0.05), (0, 0, 0), (0, 0, 0.15), (0.14, 0, 0.2), (-0.3, 0.3, 0.25)])
    dihedral, rng = np.array([[0, 1, 2, 3]]), np.random.default_rng(2)

    def energy(angle):
        return np.cos(angle - 1) - 0.8 * np.cos(3 * angle)

    engine = Model(lambda x: energy(dihedral_angles(x, dihedral)[0]), positions, 3.0)
    particles = np.array([*3 * [(0, 0, 0, 0)], (0.2, 0.1, 0.3, 0), (0.2, 0.1, 0.3, 0)], float)
    trials, chain = Trials(engine, particles, KT, rng), SideChain([Bond((1, 2), [2, 3], 3)], [(3, 0), (3, 1)])
    seen = [
        (turn_side_chain(trials, chain), dihedral_angles(engine.positions, dihedral)[0])[1]
        for _ in range(2000)
    ]
    grid = np.linspace(-np.pi, np.pi, 360, endpoint=False)
    weights = np.exp(-energy(grid)) / np.exp(-energy(grid)).sum()
    for function in (np.cos, np.sin):
        assert function(seen).mean() == pytest.approx(weights @ function(grid), abs=0.08)
    assert np.linalg.norm(np.diff(engine.positions[:4], axis=0), axis=1) == pytest.approx(
        [0.14866, 0.15, 0.14866], abs=1e-5
    )


@pytest.mark.parametrize("on_kernels", [True, False])
def test_a_cavity_that_wants_a_water_gets_one_and_a_resumed_run_makes_the_same_moves(on_kernels):
    system, positions, box, centre, _, waters = caged(1.0, image_gap=1.5)
    positions[waters[0]] += box.diagonal() / 2
    nonbonded_of(system).addParticle(0.0, 0.1, 0.0)
    plan = MovePlan(waters, np.array([system.addParticle(0.0)]), interval=10)
    relaxed, particles = KernelEngine(system, FIXED_VOLUME), particles_of(system)
    relaxed.restore(starting_snapshot(np.vstack([positions, centre]), box), [1])
    relaxed.minimize()
    relaxed.step(300)
    engine = relaxed if on_kernels else OpenMMEngine(system, FIXED_VOLUME, "CPU", {"Threads": "1"})
    ends, start = [], relaxed.save()
    for _ in range(1 + on_kernels):
        engine.restore(start, [2])
        assert Sweeps(plan, FIXED_VOLUME).step(engine, 65, lambda: particles, [2])[0] > 0
        ends.append(engine.save()["positions"])
    offsets = ends[0][waters[:, 0]] - centre
    assert np.linalg.norm(offsets - box.diagonal() * np.round(offsets / box.diagonal()), axis=1).min() < 0.15
    assert np.array_equal(ends[0], ends[-1]) and engine.steps == 365
    assert engine.energy_at(ends[0]) == pytest.approx(Oracle(system)(ends[0], box)[0], abs=1.0)
