"""Alanine dipeptide's passage time from φ in -180..-50° to φ in 50..80°, with OpenMM alone, as a reference.

`brute` counts passages in a plain trajectory. `flux` is for 300 K, where there are too few: it shoots pairs
of trajectories, forward and backward in time, from a window on the barrier at φ = 0. The share that are
transitions, weighted by their speed and by the window's probability, is the reactive flux.
"""

import argparse

import numpy as np
import openmm
from alanine_reference import STRUCTURE
from openmm import app

TIMESTEP, WIDTH = 0.002, 5.0  # ps, and the window's in degrees.
STEPS_PER_LOOK = 10


class Molecule:
    def __init__(self, temperature, friction):
        pdb = app.PDBFile(str(STRUCTURE))
        system = app.ForceField("amber14-all.xml").createSystem(
            pdb.topology, constraints=app.HBonds, removeCMMotion=False
        )
        self.masses = np.array([[system.getParticleMass(atom)._value] for atom in range(22)])
        for group, expression in ((1, "theta"), (0, "k / 2 * theta^2")):
            force = openmm.CustomTorsionForce(expression)
            force.addTorsion(4, 6, 8, 14)
            force.addGlobalParameter("k", 0.0)
            force.setForceGroup(group)
            system.addForce(force)
        self.integrator = openmm.LangevinMiddleIntegrator(temperature, friction, TIMESTEP)
        self.integrator.setIntegrationForceGroups({0})
        self.integrator.setRandomNumberSeed(1)
        self.context = openmm.Context(system, self.integrator, openmm.Platform.getPlatformByName("Reference"))
        self.context.setPositions(pdb.positions)
        self.context.setVelocitiesToTemperature(temperature, 1)
        self.integrator.step(10_000)

    def phi_after(self, steps):
        self.integrator.step(steps)
        return np.degrees(self.context.getState(energy=True, groups={1}).getPotentialEnergy()._value)

    def shoot(self, positions, velocities):
        """φ after one step, and whether the sink comes before the source."""
        self.context.setPositions(positions)
        self.context.setVelocities(velocities)
        first = phi = self.phi_after(1)
        while -50 < phi < 50:
            phi = self.phi_after(STEPS_PER_LOOK)
        return first, phi >= 50


def brute(options):
    """After each passage it goes on from a state drawn from all its time in the source so far."""
    molecule, rng, times, elapsed = (
        Molecule(options.temperature, options.friction),
        np.random.default_rng(1),
        [],
        0,
    )
    restart, seen = None, 0
    while len(times) < options.count:
        phi, elapsed = molecule.phi_after(STEPS_PER_LOOK), elapsed + STEPS_PER_LOOK * TIMESTEP / 1000
        if phi <= -50 and rng.integers(seen := seen + 1) == 0:
            restart = molecule.context.getState(positions=True, velocities=True)
        if 50 <= phi <= 80:
            times.append(elapsed)
            molecule.context.setState(restart)
            elapsed = seen = 0
    return np.mean(times), np.std(times, ddof=1) / np.sqrt(len(times))


def flux(options):
    molecule, currents = Molecule(300, options.friction), []
    context, spring = molecule.context, 0.00831446 * 300 / np.radians(WIDTH) ** 2
    for share in np.geomspace(0.003, 1, 30):
        context.setParameter("k", share * spring)
        molecule.integrator.step(500)
    for _ in range(options.count):
        molecule.integrator.step(500)
        held = context.getState(positions=True, velocities=True, parameters=True)
        context.setParameter("k", 0.0)
        forces = context.getState(forces=True, groups={0}).getForces(asNumpy=True)._value
        positions, velocities = (
            held.getPositions(asNumpy=True)._value,
            held.getVelocities(asNumpy=True)._value,
        )
        # Velocities lag the positions by half a step.
        ahead, ends_in_sink = molecule.shoot(positions, velocities)
        behind, began_in_sink = molecule.shoot(positions, -velocities - TIMESTEP * forces / molecule.masses)
        # A pair that runs from sink to source counts too, reversed.
        currents.append((ahead - behind) / (2 * TIMESTEP) * (int(ends_in_sink) - int(began_in_sink)) / 2)
        context.setState(held)
    phi, _, bias = np.load(options.reference).T
    weights = np.exp(bias - bias.max())
    window = weights * np.exp(-((phi / WIDTH) ** 2) / 2) / (WIDTH * np.sqrt(2 * np.pi))
    blocks = np.array(
        [
            [part.mean() for part in np.array_split(each, 20)]
            for each in (window, weights * (phi < 0), np.array(currents))
        ]
    )
    density, source, current = blocks.mean(axis=1)
    relative = np.sqrt((blocks.var(axis=1, ddof=1) / blocks.mean(axis=1) ** 2).sum() / 20)
    time = source / (density * current) / 1000
    return time, time * relative


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["brute", "flux"])
    parser.add_argument("--count", type=int, default=100, help="Passages, or pairs of shots.")
    parser.add_argument("--temperature", type=float, default=800)
    parser.add_argument("--friction", type=float, default=1)
    parser.add_argument("--reference", help="For `flux`, the file that alanine_reference.py wrote.")
    options = parser.parse_args()
    print(
        "mean first passage time: {:.4g} ± {:.2g} ns".format(
            *{"brute": brute, "flux": flux}[options.study](options)
        )
    )
