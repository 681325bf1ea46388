"""The time of a step on one core in each program, on its own engine, with its moves and storage."""

import copy
import itertools
import time
from functools import partial

import numpy as np
import openmm
from gromacs_peer import AWH, Gromacs
from openmm import app, unit
from step_speed import ROOM, SMALL, gap_for, liquid

import openmm_tss
from openmm_tss.alchemy.decoupling import decouple
from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS, STERICS
from openmm_tss.store.manifest import read_manifest

STEPS_PER_MOVE, STEPS_PER_ITERATION = 25, 100
# Four steps in the charge, and nine in the soft core that close up where the cavity opens.
STATES = [{ELECTROSTATICS: charge, STERICS: 1.0} for charge in (1.0, 0.75, 0.5, 0.25, 0.0)] + [
    {ELECTROSTATICS: 0.0, STERICS: core} for core in (0.8, 0.6, 0.48, 0.39, 0.32, 0.26, 0.2, 0.12, 0.0)
]


def timed(work, steps):
    started = time.perf_counter()
    work()
    return (time.perf_counter() - started) / steps


def ours(molecule, atoms, folders):
    """A run's whole loop: minimising, equilibrating, estimating and committing are all charged to it."""
    protocol = {"job": "hydration", "molecules": molecule, "time": "60 ps", "seed": 1}
    protocol["system"] = {"box_shape": "cube", "image_gap": f"{gap_for(molecule, SMALL)} nm"}
    protocol |= {"dynamics": {"equilibration": "2 ps"}, "compute": {"platform": "CPU", "workers": 1}}
    steps = openmm_tss.run(protocol, folder := next(folders)).steps + 2 * 2 / ROOM.timestep
    (record,) = read_manifest(folder).calculations
    assert record.facts["atoms"] == atoms
    return record.seconds["total"] / steps


def openmmtools_timers(prepared, snapshot, folder):
    from openmmtools import alchemy, cache, mcmc, multistate, states

    factory = alchemy.AbsoluteAlchemicalFactory(disable_alchemical_dispersion_correction=True)
    region = alchemy.AlchemicalRegion(alchemical_atoms=prepared.solute.tolist())
    system = factory.create_alchemical_system(prepared.system, region)
    room = states.ThermodynamicState(system, ROOM.temperature * unit.kelvin, ROOM.pressure * unit.bar)
    first = states.CompoundThermodynamicState(room, [alchemy.AlchemicalState.from_system(system)])
    ladder = [copy.deepcopy(first) for _ in STATES]
    for state, values in zip(ladder, STATES, strict=True):
        state.lambda_electrostatics, state.lambda_sterics = values[ELECTROSTATICS], values[STERICS]
    start = states.SamplerState(
        snapshot["positions"] * unit.nanometer, box_vectors=snapshot["box"] * unit.nanometer
    )
    move = mcmc.LangevinDynamicsMove(
        ROOM.timestep * unit.picosecond, ROOM.friction / unit.picosecond, STEPS_PER_ITERATION
    )
    timers = {}
    for name, kind, replicas, iterations in (
        ("repex", multistate.ReplicaExchangeSampler, len(STATES), 1),
        ("sams", multistate.SAMSSampler, 1, 5),
    ):
        sampler = kind(mcmc_moves=move, number_of_iterations=10**6, online_analysis_interval=None)
        contexts = cache.ContextCache(openmm.Platform.getPlatform("CPU"), {"Threads": "1"}, capacity=None)
        sampler.energy_context_cache = sampler.sampler_context_cache = contexts
        storage = multistate.MultiStateReporter(str(folder / f"{name}.nc"), checkpoint_interval=1000)
        sampler.create(ladder, [start], storage)
        sampler.run(1)
        timers[name] = partial(
            timed, partial(sampler.run, iterations), iterations * replicas * STEPS_PER_ITERATION
        )
    return timers


def expanded_timer(prepared, snapshot):
    system = decouple(prepared.system, prepared.solute)
    system.addForce(openmm.MonteCarloBarostat(ROOM.pressure, ROOM.temperature, ROOM.barostat_interval))
    integrator = openmm.LangevinMiddleIntegrator(ROOM.temperature, ROOM.friction, ROOM.timestep)
    platform = openmm.Platform.getPlatform("CPU")
    simulation = app.Simulation(prepared.topology, system, integrator, platform, {"Threads": "1"})
    simulation.context.setPeriodicBoxVectors(*snapshot["box"])
    simulation.context.setPositions(snapshot["positions"])
    sampler = app.ExpandedEnsembleSampler(STATES, simulation, STEPS_PER_ITERATION)
    sampler.step(STEPS_PER_ITERATION)
    return partial(timed, partial(sampler.step, 5 * STEPS_PER_ITERATION), 5 * STEPS_PER_ITERATION)


def gromacs_timers(gmx, prepared, snapshot, folder):
    path = {
        key: " ".join(str(state[name]) for state in STATES)
        for key, name in (("charges", ELECTROSTATICS), ("sterics", STERICS))
    }
    path |= {"rung": 2, "steps_per_move": STEPS_PER_MOVE, "last": len(STATES) - 1}
    return {
        name: partial(
            Gromacs(gmx, folder / name, prepared, snapshot, ROOM, path, more).seconds_per_step, 1000
        )
        for name, more in (("fixed", ""), ("awh", AWH))
    }


def seconds_per_step(molecule, gmx, folder, rounds):
    """For each program, its time in each round. They take turns, in a cube of about 1,100 atoms."""
    prepared, snapshot = liquid(molecule, SMALL)
    timers = {
        "tss": partial(
            ours, molecule, len(prepared.positions), (folder / f"tss{n}" for n in itertools.count())
        ),
        **openmmtools_timers(prepared, snapshot, folder),
        "expanded": expanded_timer(prepared, snapshot),
        **gromacs_timers(gmx, prepared, snapshot, folder),
    }
    table = np.array([[timer() for timer in timers.values()] for _ in range(rounds)])
    return dict(zip(timers, table.T.tolist(), strict=True))
