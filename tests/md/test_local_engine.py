"""Local dynamics have the whole System's forces and energies, and its ensemble."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from support.hybrids import hybrid_of, residues, rungs_of
from support.molecular import ETHANOL, KT, ROOM, Oracle, ideal_gas, relative_error, with_special_pairs

from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.alchemy.hybrid.energies import HybridEnergies
from openmm_tss.alchemy.moves.sweeps import MovePlan, Sweeps
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.kernels.integration.constraints import constrain_velocities
from openmm_tss.kernels.local import surroundings
from openmm_tss.md import local_engine
from openmm_tss.md.engine import Dynamics, starting_snapshot
from openmm_tss.md.kernel_engine import KernelEngine
from openmm_tss.md.local_engine import LocalEngine
from openmm_tss.md.sphere import LocalPlan, has_room
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.box import lattice_shifts

RADIUS, CUTOFF = 0.5, 0.6
KINDS = ["decoupled, cube, NBFIX", "decoupled, four-site water", "hybrid, dodecahedron"]


@functools.cache
def case(kind):
    """The System, a minimised state, its changing atoms, its rungs and its energies."""
    if kind.startswith("hybrid"):
        states = residues("PHE SER", "amber19/protein.ff19SB.xml", "amber14/tip3p.xml")
        hybrid = hybrid_of(
            states, "water", SystemOptions(cutoff=CUTOFF, image_gap=2.4, box_shape="dodecahedron")
        )
        given, changing, rungs = hybrid.model, hybrid.changing, rungs_of(hybrid)
        system, energies = given.system, HybridEnergies
    else:
        water = "opc" if "four" in kind else "tip3p"
        shape = "cube" if "cube" in kind else "octahedron"
        options = SystemOptions(cutoff=CUTOFF, image_gap=2.8, water=water, box_shape=shape)
        given = prepare_solvated(MoleculeSource(ETHANOL), options)
        plain = with_special_pairs(given.system) if "NBFIX" in kind else given.system
        system, changing = decouple(plain, given.solute, "beutler", 0.5), given.solute
        rungs, energies = decoupling_path(3, 4), WindowEnergies
    assert has_room(given.box, RADIUS, CUTOFF)
    engine = KernelEngine(system, ROOM)
    engine.restore(starting_snapshot(given.positions, given.box), [1])
    engine.set_parameters(rungs[5 if kind.startswith("hybrid") else 0])
    engine.minimize()
    return system, engine.save(), changing, rungs, energies(system, rungs)


def engine_of(system, changing, dynamics=ROOM, local=30, whole=3):
    return LocalEngine(system, replace(dynamics, local=LocalPlan(tuple(changing), RADIUS, local, whole)))


def in_a_burst(kind):
    """With every molecule at some periodic image, as after a long run."""
    system, state, changing, rungs, _ = case(kind)
    engine = engine_of(system, changing)
    cells = np.random.default_rng(0).integers(-2, 3, (len(state["positions"]), 3))
    shifts = cells[engine._barostat._molecule_of_atom] @ state["box"]
    engine.restore(state | {"positions": state["positions"] + shifts}, [1])
    engine.set_parameters(rungs[4])
    engine.step(20)
    return engine


@pytest.mark.parametrize("kind", KINDS)
def test_the_free_atoms_feel_the_whole_systems_forces(kind):
    (system, _, _, rungs, _), engine = case(kind), in_a_burst(kind)
    (positions, box), local, oracle = engine.configuration(), engine.burst, Oracle(system, "CPU")
    assert 60 < len(local.free) < len(positions) / 8
    for rung in rungs[1:6:2]:
        engine.set_parameters(rung)
        local.forces.fill(0.0)
        local.add(positions)
        engine.system_forces.compute(positions, box, constrained=True)
        found = [each * oracle.real[:, None] for each in (local.forces, engine.system_forces.forces)]
        found.append(oracle(positions, box, **rung)[1])
        for forces in found:  # What acts along a constraint is left out.
            constrain_velocities(engine._constraints, oracle.real.astype(float), positions, forces)
        ours, whole, theirs = (each[local.free] for each in found)
        assert relative_error(ours, whole) < 2e-5 and relative_error(ours, theirs) < 2e-4


@pytest.mark.parametrize("kind", KINDS)
def test_window_energies_within_a_burst_are_the_whole_systems(kind):
    (_, _, _, rungs, energies), engine = case(kind), in_a_burst(kind)
    every = np.arange(len(rungs))
    expected = energies(*engine.configuration(), every)
    try:
        energies.burst = engine.burst
        assert energies(*engine.configuration(), every) == pytest.approx(expected, abs=1e-3 * KT, rel=1e-6)
    finally:
        energies.burst = None
    assert np.ptp(expected) > 5 * KT


@pytest.mark.parametrize("kind", KINDS[::2])
def test_only_the_sphere_moves_and_any_state_resumes_to_the_same_bits(kind):
    (system, _, changing, rungs, _), engine = case(kind), in_a_burst(kind)
    other, moved = engine_of(system, changing), []
    other.set_parameters(rungs[4])
    for steps in (7, 3, 2, 9, 40):
        before = engine.save()
        other.restore(before, [1])
        engine.step(steps), other.step(steps)
        after = engine.save()
        assert after.keys() == other.save().keys()
        assert all(np.array_equal(after[key], value) for key, value in other.save().items())
        moved.append(np.abs(after["positions"] - before["positions"]).max(axis=1).astype(bool).mean())
    assert max(moved[:2]) < 1 / 8 and moved[2:] == [1, 1, 1]
    assert after["local_steps"] == 81 - 6 and after["volume_attempts"] == 2


def test_the_bits_do_not_depend_on_when_the_lists_outgrow_their_room():
    engine = in_a_burst(KINDS[2])
    local, near, found = engine.burst, engine.configuration()[0].copy(), []
    around, centres = local.direct_space._surroundings, local._centre - local.shifts
    near[local.free] = centres + 0.1 * (near[local.free] - centres)
    # All stay within the skin, but for one atom that is thrown among the frozen ones.
    moved = near + np.random.default_rng(0).uniform(-0.02, 0.02, near.shape)
    moved[local.free[0]] += (RADIUS + 0.5, 0, 0)
    for blocks in (2, 20):
        around._copies, counts = surroundings._empty_copies(len(local.free), blocks), []
        for positions in (near, moved):
            forces, charges = np.zeros_like(near), engine.system_forces.charges
            around.add_forces(positions, charges, local.direct_space._scratch, forces, False)
            counts.append(around._copies.counts.max())
        found.append(forces)
        assert 0 < counts[0] <= 2 * 48 < counts[1]
    assert np.array_equal(*found)


def test_minimising_between_bursts_removes_a_far_clash_but_leaves_the_box_warm():
    system, state, changing, _, _ = case(KINDS[2])
    whole, local = KernelEngine(system, replace(ROOM, friction=20.0)), engine_of(system, changing)
    whole.restore(state, [1])
    whole.step(100)
    warm = whole.save()
    positions, box, molecules = warm["positions"].copy(), warm["box"], whole._barostat._molecule_of_atom
    offsets = positions - positions[changing].mean(axis=0)
    far = np.linalg.norm(offsets - lattice_shifts(offsets, box), axis=1).argmax()
    hit = molecules == molecules[far]
    positions[molecules == molecules[far] - 1] = positions[hit] + 0.12

    def energy(at):
        return whole.system_forces.compute(at, box, with_energy=True)

    for engine in (whole, local):
        engine.restore(warm | {"positions": positions}, [1])
        engine.minimize()
    states = positions, whole.configuration()[0], local.configuration()[0]
    clashing, quenched, relieved = (energy(each) - energy(warm["positions"]) for each in states)
    assert clashing > 1000 and quenched < -len(positions) * KT / 4
    assert abs(relieved) < -quenched / 5


def crowding(monkeypatch, is_confined):
    """An ideal gas's density within the sphere's radius of one particle, over its mean density."""
    atoms, width = 2000, 3.3
    system = ideal_gas(atoms, width, mass=4.0)
    if not is_confined:
        monkeypatch.setattr(local_engine, "_confine", lambda *arguments: None)
        monkeypatch.setattr(local_engine, "MARGIN", 1.0)  # Or the engine would refuse to go on.
    engine = engine_of(system, [0], Dynamics(298.15, 0.01, 5.0), local=25, whole=1)
    box = width * np.eye(3)
    engine.restore(starting_snapshot(np.random.default_rng(0).uniform(0, width, (atoms, 3)), box), [1])
    counts = []
    for _ in range(300):
        engine.step(25)
        offsets = engine.configuration()[0][1:] - engine.configuration()[0][0]
        counts.append((np.linalg.norm(offsets - lattice_shifts(offsets, box), axis=1) < RADIUS).sum())
        engine.step(1)
    blocks = np.reshape(counts, (10, -1)).mean(axis=1) / (4 / 3 * np.pi * RADIUS**3 * (atoms - 1) / width**3)
    return blocks.mean(), blocks.std(ddof=1) / 10**0.5


def test_an_ideal_gas_stays_uniform_but_not_without_the_confining_term(monkeypatch):
    density, error = crowding(monkeypatch, True)
    assert abs(density - 1) < 3 * error < 0.15
    assert crowding(monkeypatch, False)[0] < 0.8


def test_waters_of_four_sites_are_moved_whole_between_bursts_and_a_resumed_run_moves_the_same():
    system, state, changing, rungs, energies = case(KINDS[1])
    engine, waters = (
        engine_of(system, changing),
        np.arange(len(changing), len(state["positions"])).reshape(-1, 4),
    )
    sweeps, ends = Sweeps(MovePlan(waters, changing, interval=30), engine._dynamics), []
    warm = KernelEngine(system, replace(ROOM, temperature=450.0, friction=20.0, pressure=None))
    warm.restore({key: state[key] for key in ("positions", "box", "steps")}, [1])
    warm.step(99)
    state = warm.save()
    engine.set_parameters(rungs[-1])
    for resumes in (False, True):
        engine.restore(state, [1])
        moved = 0
        for _ in range(3):
            moved += sweeps.step(engine, 25, functools.partial(energies.particles, len(rungs) - 1), [1])[0]
            if resumes:
                engine.restore(engine.save(), [1])
        ends.append(engine.save()["positions"])
    assert moved and np.array_equal(*ends)
    assert (
        np.ptp(np.linalg.norm(ends[0][waters[:, 1:]] - ends[0][waters[:, :1]], axis=2), axis=0).max() < 1e-5
    )
