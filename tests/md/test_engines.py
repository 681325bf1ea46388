from dataclasses import replace

import numpy as np
import openmm
import pytest
from support.molecular import ALANINE, KT, ROOM, Oracle, ideal_gas, nonbonded_of, platform_or_skip, small

from openmm_tss.alchemy.decoupling import decouple
from openmm_tss.errors import UnstableError
from openmm_tss.kernels.integration.constraints import constrain_velocities, split_constraints
from openmm_tss.kernels.reading import read_constraints
from openmm_tss.md.engine import KJ_PER_BAR_NM3, starting_snapshot
from openmm_tss.md.platforms import Backend
from openmm_tss.molecules.system.plain import masses_of

BACKENDS = {"kernels": Backend("CPU", kernels=True), "openmm": Backend("Reference")}
either_engine = pytest.mark.parametrize("backend", BACKENDS.values(), ids=BACKENDS)


def started(system, state, dynamics=ROOM, backend=BACKENDS["kernels"], seed=(1,)):
    engine = backend.engine(system, dynamics)
    engine.restore(state, seed)
    return engine


@pytest.mark.parametrize("options", [{}, {"water": "tip4pew"}, {"path": ALANINE}], ids=str)
def test_without_noise_the_trajectory_is_openmms(options):
    system, _, state = small(box_shape="cube", **options)
    engines = [
        started(system, state, replace(ROOM, friction=0.0, pressure=None), b) for b in BACKENDS.values()
    ]
    for engine in engines:
        engine.step(10)
    ours, theirs = (engine.save() for engine in engines)
    assert np.abs(ours["positions"] - state["positions"]).max() > 0.03
    assert ours["positions"] == pytest.approx(theirs["positions"], abs=2e-5)
    assert ours["velocities"] == pytest.approx(theirs["velocities"], abs=3e-3)


def test_temperature_and_constraints_hold():
    system, _, state = small()
    engine, masses, (pairs, lengths) = (
        started(system, state, replace(ROOM, friction=10.0)),
        masses_of(system),
        read_constraints(system),
    )
    engine.step(500)
    twice_kinetic = []
    for _ in range(200):
        engine.step(25)
        # Between steps, velocities carry some of the thermostat's noise along the constraints.
        now = engine.save()
        constrain_velocities(
            split_constraints(pairs, lengths), 1 / masses, now["positions"], now["velocities"]
        )
        twice_kinetic.append(masses @ np.square(now["velocities"]).sum(axis=1))
    freedom = 3 * len(masses) - len(pairs)
    # Samples are two energy relaxation times apart.
    assert np.mean(twice_kinetic) / freedom == pytest.approx(KT, rel=4 * np.sqrt(2 / freedom / 130))
    positions = engine.configuration()[0]
    assert np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1) == pytest.approx(
        lengths, rel=1e-7
    )


def test_an_ideal_gas_of_dimers_has_the_exact_volume_distribution():
    molecules, mean = 30, 30.0
    system = ideal_gas(2 * molecules, mean ** (1 / 3))
    centres = np.random.default_rng(0).uniform(0, 3, (molecules, 1, 3))
    for index in range(molecules):
        system.addConstraint(2 * index, 2 * index + 1, 0.1)
    state = starting_snapshot(
        (centres + np.array([[0, 0, 0], [0.1, 0, 0]])).reshape(-1, 3), mean ** (1 / 3) * np.eye(3)
    )
    pascal = (molecules + 1) * 1.380649e-23 * ROOM.temperature / (mean * 1e-27)
    engine, volumes = started(system, state, replace(ROOM, pressure=pascal / 1e5, barostat_interval=1)), []
    for _ in range(600):
        engine.step(20)
        volumes.append(engine.configuration()[1].diagonal().prod())
    spread = mean / np.sqrt(molecules + 1)
    assert np.mean(volumes) == pytest.approx(mean, abs=4 * spread / np.sqrt(200))
    assert np.std(volumes) == pytest.approx(spread, rel=4 / np.sqrt(2 * 200))


def volumes_of(system, state, backend=BACKENDS["kernels"], pressure=ROOM.pressure):
    engine, volumes = (
        started(system, state, replace(ROOM, pressure=pressure, barostat_interval=1), backend),
        [],
    )
    for _ in range(40):
        engine.step(1)
        volumes.append(engine.configuration()[1].diagonal().prod())
    assert len(set(volumes)) > 5
    return volumes


@either_engine
def test_the_barostat_sees_a_force_on_the_volume(backend):
    """The dispersion tail is one. This one stands for nearly all of the pressure."""
    positions = np.random.default_rng(0).uniform(0, 3, (30, 3))
    system, state = ideal_gas(30, 3.0), starting_snapshot(positions, 3.0 * np.eye(3))
    expected, without = (volumes_of(system, state, backend, pressure) for pressure in (2001.0, 1.0))
    system.addForce(openmm.CustomVolumeForce(f"{2000 * KJ_PER_BAR_NM3} * v"))
    assert volumes_of(system, state, backend, 1.0) == expected != without


def test_a_coupled_solute_leaves_the_volume_as_in_plain_dynamics():
    system, solute, state = small(path=ALANINE)
    assert volumes_of(decouple(system, solute), state) == pytest.approx(volumes_of(system, state), rel=1e-9)


def test_a_restored_engine_continues_bit_for_bit():
    system, _, state = small(water="tip4pew")
    engine = started(system, state)
    engine.step(37)
    restored = started(system, engine.save())
    for each in (engine, restored):
        each.step(60)
    for key, value in engine.save().items():
        assert np.array_equal(value, restored.save()[key]), key


@either_engine
def test_streams_follow_the_seed_and_the_step_count(backend):
    system, state = (
        ideal_gas(5, 2.0),
        starting_snapshot(np.eye(5, 3) + np.arange(5)[:, None] / 9, 2.0 * np.eye(3)),
    )
    state["velocities"] = np.zeros((5, 3))

    def noise(seed, steps=0):
        engine = started(
            system, state | {"steps": np.array(steps)}, replace(ROOM, pressure=None), backend, seed
        )
        engine.step(1)
        return engine.save()["velocities"].tobytes()

    assert noise((0,)) == noise((0,))
    assert len({noise((0,)), noise((1,)), noise((1, 1)), noise((1, 2)), noise((1,), steps=100)}) == 5


@pytest.mark.parametrize("backend", [*BACKENDS.values(), Backend("CPU")], ids=[*BACKENDS, "CPU"])
@pytest.mark.parametrize("speed", [np.nan, 1e6])
def test_a_blow_up_is_noticed(backend, speed):
    system, _, state = small()
    state["velocities"][0] = speed
    dynamics = replace(ROOM, pressure=None)
    if backend.platform == "Reference":  # Its PME crashes the process on a NaN.
        nonbonded_of(system).setNonbondedMethod(nonbonded_of(system).NoCutoff)
        state["velocities"][0] *= 1e10
    with pytest.raises(UnstableError):
        engine = started(system, state, dynamics, backend)
        engine.step(30)


@pytest.mark.parametrize("backend", [BACKENDS["kernels"], Backend("CPU")], ids=BACKENDS)
def test_minimising_removes_a_clash(backend):
    system, _, state = small()
    positions, oracle = state["positions"], Oracle(system)
    healthy, _ = oracle(positions, state["box"])
    positions[-3:] += positions[-6] - positions[-3] + [0.1, 0.02, 0.0]
    assert oracle(positions)[0] > 1e5
    engine = started(system, starting_snapshot(positions, state["box"]), backend=backend)
    engine.minimize()
    assert oracle(engine.configuration()[0])[0] < healthy


@pytest.mark.parametrize("platform", ["CPU", "OpenCL", "CUDA", "HIP"])
def test_a_snapshot_moves_between_engines(platform):
    platform_or_skip(platform)
    system, _, state = small()
    on_openmm = started(system, state, backend=Backend(platform))
    assert on_openmm.save()["velocities"] == pytest.approx(state["velocities"], abs=1e-5)
    on_openmm.step(5)
    back = started(system, on_openmm.save())
    back.step(5)
    assert back.save()["steps"] == state["steps"] + 10
    assert 0.01 < np.abs(back.save()["positions"] - state["positions"]).max() < 0.3
