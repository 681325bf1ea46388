"""The plug-in on a molecule in 100 waters: hydration, tempering and multiple time steps."""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np
import openmm
from plugin_cases import simulation_of
from support.molecular import KT, METHANE, small
from tss_cases import finish

from openmm_tss import TimesSquareSampler, with_cpu_kernels
from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.estimators.correlation import variance_of_sum
from openmm_tss.md.engine import GAS_CONSTANT, KJ_PER_BAR_NM3
from openmm_tss.molecules.system.plain import plain
from openmm_tss.plugin.multiple_time_step import MultipleTimeStepIntegrator
from openmm_tss.settings.units import KJ_PER_KCAL

ROOM, ATMOSPHERE = 298.15, 1.01325
# FreeSolv's calculated value for this force field, in kcal/mol.
METHANE_HYDRATION = 2.45


def start(system, snapshot, integrator=None, platform="Reference"):
    system.setDefaultPeriodicBoxVectors(*snapshot["box"].tolist())
    integrator = integrator or openmm.LangevinMiddleIntegrator(ROOM, 2, 0.004)
    return simulation_of(system, integrator, snapshot["positions"], platform)


def on_kernels(system):
    system.addForce(openmm.MonteCarloBarostat(ATMOSPHERE, ROOM))
    return with_cpu_kernels(system)


def mean_of(simulation, measure, samples, steps):
    series = []
    for _ in range(samples + samples // 10):
        simulation.step(steps)
        series.append(measure(simulation.context.getState(energy=True)))
    series = np.array(series[-samples:])
    return series.mean(), np.sqrt(variance_of_sum(series[None, :, None])[0][0]) / samples


def hydration():
    system, solute, snapshot = small(METHANE)
    simulation = start(on_kernels(decouple(system, solute)), snapshot)
    sampler = TimesSquareSampler(decoupling_path(1, 10), simulation, 50)
    simulation.step(50_000)
    print(f"converged: {sampler.converged}")
    return np.multiply(sampler.free_energies().difference(-1, 0), KT / KJ_PER_KCAL), (METHANE_HYDRATION, 0.0)


def tempering():
    """Against the trapezoid rule for dF/dβ = <U + pV>, from plain runs at the two ends."""
    temperatures, enthalpies = np.geomspace(ROOM, 320, 5), []
    system, _, snapshot = small(METHANE)
    simulation = start(on_kernels(system), snapshot)

    def enthalpy(state):
        return plain(state.getPotentialEnergy()) + ATMOSPHERE * KJ_PER_BAR_NM3 * plain(
            state.getPeriodicBoxVolume()
        )

    for temperature in temperatures[[-1, 0]]:
        simulation.integrator.setTemperature(temperature)
        simulation.context.setParameter("MonteCarloTemperature", temperature)
        enthalpies.append(mean_of(simulation, enthalpy, 120, 50))
    sampler = TimesSquareSampler([{"temperature": t} for t in temperatures], simulation, 50)
    simulation.step(20_000)
    print(f"converged: {sampler.converged}")
    width, (means, errors) = (1 / temperatures[-1] - 1 / ROOM) / GAS_CONSTANT, np.transpose(enthalpies)
    return sampler.free_energies().difference(0, -1), (
        width * means.mean(),
        abs(width) * np.hypot(*errors) / 2,
    )


def multiple_time_steps():
    """The mean potential energy in kJ/mol, with reciprocal space every 6 fs and every 2 fs."""
    results = []
    for inner_steps in (3, 1):
        system, _, snapshot = small(METHANE)
        integrator = MultipleTimeStepIntegrator(system, ROOM, 5, 0.002 * inner_steps, inner_steps)
        simulation = start(system, snapshot, integrator, "CPU")
        results.append(
            mean_of(simulation, lambda state: plain(state.getPotentialEnergy()), 150, 42 // inner_steps)
        )
    return results


def main():
    studies = {study.__name__: study for study in (hydration, tempering, multiple_time_steps)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    misses = []
    for name in parser.parse_args().only:
        (value, error), (expected, spread) = studies[name]()
        print(f"{name}: {value:.2f} ± {error:.2f}, against {expected:.2f} ± {spread:.2f}", flush=True)
        if not abs(value - expected) <= 3 * np.hypot(error, spread) < abs(expected):
            misses.append(name)
    finish(misses)


if __name__ == "__main__":
    main()
