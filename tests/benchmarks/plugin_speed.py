"""What `with_cpu_kernels` gains in a user's Simulation, and what the sampler costs. One thread throughout."""

import os
import sys
import time
from pathlib import Path

from openmm_tss.workers.resources import ONE_THREAD

os.environ.update(ONE_THREAD)
sys.path.insert(0, str(Path(__file__).parents[1]))

import openmm
from openmm import app
from support.molecular import solvated

from openmm_tss import TimesSquareSampler, with_cpu_kernels
from openmm_tss.alchemy.decoupling import decouple, decoupling_path

LEAST_GAIN = 2.0


def steps_per_second(system, snapshot, platform, steps, states=None):
    integrator = openmm.LangevinMiddleIntegrator(298.15, 1, 0.004)
    properties = {"Threads": "1"} if platform == "CPU" else {}
    simulation = app.Simulation(
        app.Topology(), system, integrator, openmm.Platform.getPlatformByName(platform), properties
    )
    simulation.context.setPeriodicBoxVectors(*snapshot["box"].tolist())
    simulation.context.setPositions(snapshot["positions"])
    simulation.context.setVelocities(snapshot["velocities"])
    if states:
        TimesSquareSampler(states, simulation)
    simulation.step(200)
    started = time.process_time()
    simulation.step(steps)
    return steps / (time.process_time() - started)


def main():
    plain, solute, snapshot = solvated()
    plain.addForce(openmm.MonteCarloBarostat(1.01325, 298.15))
    alchemical, path = decouple(plain, solute), decoupling_path(4, 12)
    rates = {
        "plain, CPU platform": steps_per_second(plain, snapshot, "CPU", 500),
        "plain, kernels": steps_per_second(with_cpu_kernels(plain), snapshot, "Reference", 2000),
        "alchemical, kernels": steps_per_second(with_cpu_kernels(alchemical), snapshot, "Reference", 2000),
        "the same, sampling": steps_per_second(
            with_cpu_kernels(alchemical), snapshot, "Reference", 2000, path
        ),
    }
    print(f"{plain.getNumParticles()} atoms; steps per second of processor time, and the ratio to the first")
    for name, rate in rates.items():
        print(f"{name:22} {rate:6.0f} {rate / rates['plain, CPU platform']:5.1f}")
    if rates["plain, kernels"] < LEAST_GAIN * rates["plain, CPU platform"]:
        sys.exit(f"MISS: the kernels gain less than {LEAST_GAIN} times")


if __name__ == "__main__":
    main()
