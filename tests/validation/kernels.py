"""The CPU kernels against OpenMM on one solvated molecule: energies, forces, drift and water's density."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import openmm
from openmm import app

from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.estimators.correlation import variance_of_sum
from openmm_tss.kernels.reading import box_of
from openmm_tss.kernels.reference_terms import reference_context
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.md.engine import Dynamics, starting_snapshot
from openmm_tss.md.platforms import choose_backend
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.plain import masses_of, plain

ROOM = Dynamics(temperature=298.15, timestep=0.004, pressure=1.01325)
KT = ROOM.thermal_energy
KERNELS, STOCK = choose_backend("CPU"), choose_backend("CPU", kernels=False)
GRAMS_PER_ML = 1.66053907e-3  # Of one dalton in a cubic nanometre.


def equilibrated(system, positions):
    engine = KERNELS.engine(system, ROOM)
    engine.restore(starting_snapshot(positions, box_of(system)), [1])
    engine.minimize()
    engine.step(5000)
    return engine


def check_energies(prepared):
    rungs, passed = decoupling_path(10, 21), True
    for form in ("beutler", "linear"):
        system = decouple(prepared.system, prepared.solute, form)
        engine, batched = equilibrated(system, prepared.positions), WindowEnergies(system, rungs)
        context, worst_energy, worst_force = reference_context(system), 0.0, 0.0
        for sampled in range(0, len(rungs), 3):
            engine.set_parameters(rungs[sampled])
            engine.step(500)
            positions, box = engine.configuration()
            context.setPeriodicBoxVectors(*box.tolist())
            context.setPositions(positions)
            states = []
            for rung in rungs:
                for name, value in rung.items():
                    context.setParameter(name, value)
                states.append(context.getState(energy=True, forces=True))
            exact = np.array([plain(state.getPotentialEnergy()) for state in states]) / KT
            error = batched(positions, box, np.arange(len(rungs))) / KT - exact
            worst_energy = max(
                worst_energy, np.abs(error - error[sampled])[exact - exact[sampled] < 100].max()
            )
            engine.system_forces.compute(positions, box)
            forces = plain(states[sampled].getForces(asNumpy=True))
            worst_force = max(
                worst_force, np.linalg.norm(engine.system_forces.forces - forces) / np.linalg.norm(forces)
            )
        print(f"{form}: window energies within {worst_energy:.1e} kT, forces within {worst_force:.1e}")
        passed &= worst_energy < 0.002 and worst_force < SystemOptions().ewald_tolerance
    return passed


def drift(engine, system, timestep, picoseconds):
    """In kT per ns and atom. Kinetic energy is the mean of the half steps on both sides of the positions."""
    forces, masses, energies, stride = SystemForces(system), masses_of(system), [], 25
    for _ in range(round(picoseconds / timestep / stride)):
        engine.step(stride - 1)
        before = engine.save()
        engine.step(1)
        squares = np.square(before["velocities"]) + np.square(engine.save()["velocities"])
        energies.append(
            forces.compute(before["positions"], before["box"], True) + masses @ squares.sum(axis=1) / 4
        )
    slope = np.polyfit(np.arange(len(energies)) * stride * timestep, energies, 1)[0]
    return 1000 * slope / KT / len(masses)


def check_drift(prepared, repeats=20):
    """The stock platform is slow, and gets a quarter of the runs."""
    source, starts, passed = equilibrated(prepared.system, prepared.positions), [], True
    for _ in range(repeats):
        source.step(500)
        starts.append(source.save())
    for timestep in (0.002, 0.004):
        spread = {}
        for name, backend in (("kernels", KERNELS), ("stock", STOCK)):
            engine = backend.engine(
                prepared.system, replace(ROOM, timestep=timestep, friction=0.0, pressure=None)
            )
            drifts = []
            for start in starts if backend is KERNELS else starts[::4]:
                engine.restore(start, [1])
                drifts.append(drift(engine, prepared.system, timestep, 2500 * timestep))
            spread[name] = np.sqrt(np.mean(np.square(drifts)))
            mean, error = np.mean(drifts), np.std(drifts, ddof=1) / np.sqrt(len(drifts))
            print(f"{timestep} ps, {name}: {mean:+.3f} ± {error:.3f}, rms {spread[name]:.3f} kT/ns/atom")
        passed &= spread["kernels"] <= 2 * spread["stock"]
    return passed


def check_density(_):
    forcefield, modeller = app.ForceField("amber14/tip3p.xml"), app.Modeller(app.Topology(), [])
    modeller.addSolvent(forcefield, boxSize=openmm.Vec3(2.1, 2.1, 2.1))
    system = forcefield.createSystem(
        modeller.topology, app.PME, 0.9, switchDistance=0.8, removeCMMotion=False
    )
    start, found = equilibrated(system, np.array(plain(modeller.positions))).save(), []
    for name, backend, picoseconds in (("kernels", KERNELS, 600), ("stock", STOCK, 200)):
        engine, densities = backend.engine(system, ROOM), []
        engine.restore(start, [2])
        for _ in range(round(picoseconds / 0.2)):
            engine.step(50)
            densities.append(
                GRAMS_PER_ML * masses_of(system).sum() / engine.configuration()[1].diagonal().prod()
            )
        variance = variance_of_sum(np.array(densities)[None, :, None])[0][0]
        found.append((np.mean(densities), np.sqrt(variance) / len(densities)))
        print(f"{name}: {found[-1][0]:.4f} ± {found[-1][1]:.4f} g/ml over {picoseconds} ps", flush=True)
    return abs(found[0][0] - found[1][0]) < 3 * np.hypot(found[0][1], found[1][1])


def main():
    checks = {"energies": check_energies, "drift": check_drift, "density": check_density}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("molecule", type=Path)
    parser.add_argument("--only", nargs="+", choices=checks, default=list(checks))
    arguments = parser.parse_args()
    prepared = prepare_solvated(MoleculeSource(arguments.molecule), SystemOptions())
    failed = [name for name in arguments.only if not checks[name](prepared)]
    print(f"failed: {', '.join(failed)}" if failed else "all passed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
