"""A long run of alanine dipeptide in vacuum that uses OpenMM alone, as a reference for `pmf`.

Metadynamics on φ and ψ builds a bias. The bias is then frozen, and one trajectory under it is reweighted.
It runs on the Reference platform at 2 fs with natural masses.
"""

import argparse
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit

STRUCTURE = Path(__file__).parents[2] / "systems" / "alanine-dipeptide" / "alanine-dipeptide.pdb"
TEMPERATURE = 300 * unit.kelvin
STEPS_PER_SAMPLE = 250


def angle_variable(*atoms):
    force = openmm.CustomTorsionForce("theta")
    force.addTorsion(*atoms)
    return app.BiasVariable(force, -np.pi, np.pi, 0.3, True, 73)


def simulate(nanoseconds):
    pdb = app.PDBFile(str(STRUCTURE))
    system = app.ForceField("amber14-all.xml").createSystem(pdb.topology, constraints=app.HBonds)
    angles = [angle_variable(4, 6, 8, 14), angle_variable(6, 8, 14, 16)]
    np.random.seed(1)
    metadynamics = app.Metadynamics(system, angles, TEMPERATURE, 10, 1.5 * unit.kilojoule_per_mole, 200)
    integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, 1.0, 0.002)
    integrator.setRandomNumberSeed(1)
    platform = openmm.Platform.getPlatformByName("Reference")
    simulation = app.Simulation(pdb.topology, system, integrator, platform)
    simulation.context.setPositions(pdb.positions)
    simulation.minimizeEnergy()
    metadynamics.step(simulation, 1_500_000)
    bias_group = system.getForce(system.getNumForces() - 1).getForceGroup()
    rows = []
    for _ in range(round(nanoseconds * 500_000 / STEPS_PER_SAMPLE)):
        integrator.step(STEPS_PER_SAMPLE)
        bias = simulation.context.getState(energy=True, groups={bias_group}).getPotentialEnergy()
        reduced = bias / (unit.MOLAR_GAS_CONSTANT_R * TEMPERATURE)
        rows.append([*np.degrees(metadynamics.getCollectiveVariables(simulation)), reduced])
    return np.array(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", help="A .npy file with the columns φ, ψ and the bias in kT.")
    parser.add_argument("--nanoseconds", type=float, default=40)
    options = parser.parse_args()
    np.save(options.output, simulate(options.nanoseconds))
