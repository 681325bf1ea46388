"""Toluene from openmmtools' AbsoluteAlchemicalFactory: the plug-in against fixed states and pymbar."""

import copy

import numpy as np
import openmm
from openmm import unit
from openmmtools import alchemy, states, testsystems
from plugin_cases import simulation_of
from pymbar import MBAR
from tss_cases import finish

from openmm_tss import TimesSquareIntegrator, TimesSquareSampler

DYNAMICS = (300, 20, 0.002)
PATH = [(value, 1.0) for value in (1, 0.5, 0)] + [(0.0, value) for value in (0.75, 0.5, 0.25, 0)]
STEPS_PER_SAMPLE, SAMPLES = 50, 350


def alchemical_states(system, atoms, path, pressure=None):
    region = alchemy.AlchemicalRegion(alchemical_atoms=atoms, annihilate_sterics=True)
    system = alchemy.AbsoluteAlchemicalFactory(
        disable_alchemical_dispersion_correction=True
    ).create_alchemical_system(system, region)
    first = states.CompoundThermodynamicState(
        states.ThermodynamicState(system, 300 * unit.kelvin, pressure and 1 * pressure),
        [alchemy.AlchemicalState.from_system(system)],
    )
    ladder = [copy.deepcopy(first) for _ in path]
    for state, values in zip(ladder, path, strict=True):
        state.lambda_electrostatics, state.lambda_sterics = values
    return ladder


def by_pymbar(ladder, positions):
    simulation = simulation_of(ladder[0].system, openmm.LangevinMiddleIntegrator(*DYNAMICS), positions)
    context, rows, count = simulation.context, [], SAMPLES // len(ladder)
    for state in ladder:
        for _ in range(10 + count):
            state.apply_to_context(context)
            simulation.step(STEPS_PER_SAMPLE)
            rows.append(states.ThermodynamicState.reduced_potential_at_states(context, ladder))
        del rows[-count - 10 : -count]
    found = MBAR(np.transpose(rows), [count] * len(ladder)).compute_free_energy_differences()
    return found["Delta_f"][0, -1], found["dDelta_f"][0, -1]


def main():
    toluene = testsystems.TolueneVacuum()
    ladder, misses = alchemical_states(toluene.system, range(15), PATH), []
    expected, spread = by_pymbar(ladder, toluene.positions)
    print(f"fixed states and pymbar  {expected:.3f} ± {spread:.3f} kT")
    for name in ("Python move", "on-device move"):
        system = ladder[0].get_system(remove_thermostat=True)
        on_device = name != "Python move"
        integrator = (
            TimesSquareIntegrator(system, ladder, *DYNAMICS)
            if on_device
            else openmm.LangevinMiddleIntegrator(*DYNAMICS)
        )
        simulation = simulation_of(system, integrator, toluene.positions, seed=2)
        sampler = TimesSquareSampler(ladder, simulation, STEPS_PER_SAMPLE // 2)
        simulation.step(SAMPLES * STEPS_PER_SAMPLE // 2)
        value, error = sampler.free_energies().difference(0, len(ladder) - 1)
        print(f"{name:24} {value:.3f} ± {error:.3f} kT, converged: {sampler.converged}")
        if not abs(value - expected) <= 3 * np.hypot(error, spread) < abs(expected):
            misses.append(f"{name}: it disagrees with pymbar")
    finish(misses)


if __name__ == "__main__":
    main()
