"""Users' Simulations whose free energies are known exactly."""

from dataclasses import dataclass

import numpy as np
import openmm
from openmm import app, unit

from openmm_tss import TimesSquareIntegrator, TimesSquareSampler
from openmm_tss.md.engine import GAS_CONSTANT, KJ_PER_BAR_NM3

KT = GAS_CONSTANT * 300
PROPERTIES = {"Reference": {}, "CPU": {"Threads": "1"}}


def simulation_of(system, integrator, positions, platform="Reference", seed=1):
    for part in (integrator, *system.getForces()):
        if hasattr(part, "setRandomNumberSeed"):
            part.setRandomNumberSeed(seed)
    chosen, properties = (
        openmm.Platform.getPlatformByName(platform),
        PROPERTIES.get(platform, {"Precision": "mixed"}),
    )
    simulation = app.Simulation(app.Topology(), system, integrator, chosen, properties)
    simulation.context.setPositions(positions)
    simulation.context.setVelocitiesToTemperature(300, seed)
    return simulation


def on_first_particle(energy, group=0, **parameters):
    force = openmm.CustomExternalForce(energy)
    for name, value in parameters.items():
        force.addGlobalParameter(name, value)
    force.addParticle(0)
    force.setForceGroup(group)
    return force


def wells(energy="k*(x^2+y^2+z^2)/2", **parameters):
    system = openmm.System()
    system.addParticle(1.0)
    system.addParticle(0.0)  # With a single particle, OpenMM's kinetic energy crashes on PoCL.
    system.addForce(on_first_particle(energy, **parameters or {"k": 100.0}))
    return system


@dataclass
class Case:
    """The Langevin middle scheme samples harmonic wells exactly at any stable step."""

    system: openmm.System
    states: list
    exact: np.ndarray
    steps_per_move: int = 5
    step_size: float = 0.03
    friction: float = 20.0

    def simulation(self, on_device=False, platform="Reference", seed=1, **settings):
        dynamics = (300 * unit.kelvin, self.friction / unit.picosecond, self.step_size * unit.picoseconds)
        if on_device:
            integrator = TimesSquareIntegrator(self.system, self.states, *dynamics, **settings)
        else:
            integrator = openmm.LangevinMiddleIntegrator(*dynamics)
        positions = np.random.default_rng(seed).normal(0, 0.1, (self.system.getNumParticles(), 3))
        return simulation_of(self.system, integrator, positions, platform, seed)

    def start(self, on_device=False, platform="Reference", seed=1, **settings):
        simulation = self.simulation(on_device, platform, seed)
        return simulation, TimesSquareSampler(self.states, simulation, self.steps_per_move, seed, **settings)

    def run(self, moves, *where, **settings):
        simulation, sampler = self.start(*where, **settings)
        simulation.step(moves * self.steps_per_move)
        return sampler


def springs(states=6, stiffest=1000.0):
    constants = np.geomspace(100, stiffest, states)
    return Case(wells(), [{"k": k} for k in constants], 1.5 * np.log(constants / constants[0]))


def umbrellas(states=12, spacing=1.0):
    """Windows `spacing` widths apart on a constant slope."""
    centers = spacing * np.sqrt(KT / 400) * np.arange(states)
    system = wells("200*((x-center)^2+y^2+z^2)+50*x", center=0.0)
    return Case(system, [{"center": center * unit.nanometer} for center in centers], 50 * centers / KT)


def tempered_wells(states=5):
    temperatures = np.geomspace(300, 900, states)
    exact = -1.5 * np.log(temperatures / 300)
    return Case(wells(k=400.0), [{"temperature": t * unit.kelvin} for t in temperatures], exact)


def ideal_gas(temperatures=(300, 325, 350, 380), pressures=None, barostat=None, particles=100):
    """The configurational integral at constant pressure is N! (kT/p)^(N+1).

    With only a few particles OpenMM's barostat is itself biased, as it ties its step to the volume.
    """
    system, force = openmm.System(), openmm.CustomExternalForce("0*periodicdistance(x,y,z,0,0,0)")
    for _ in range(particles):
        system.addParticle(1.0)
    system.addForce(force)
    system.addForce(barostat or openmm.MonteCarloBarostat(20, 300, 1))
    states, ratios = [{"temperature": t} for t in temperatures], np.array(temperatures, float)
    if pressures:
        ratios /= pressures
        for state, pressure in zip(states, pressures, strict=True):
            state["MonteCarloPressure"] = pressure * unit.bar
    width = ((particles + 1) * KT / (20 * KJ_PER_BAR_NM3)) ** (1 / 3)
    system.setDefaultPeriodicBoxVectors(*(width * np.eye(3)).tolist())
    return Case(system, states, -(particles + 1) * np.log(ratios / ratios[0]), steps_per_move=10)
