"""Particles on springs of no length, for which tempering and umbrella ladders have exact answers."""

import numpy as np
import openmm
from scipy.integrate import quad
from support.cv_systems import write_particles

GAS_CONSTANT, STIFFNESS = 0.00831446261815324, 100.0  # kJ/mol/K and kJ/mol/nm².


def chain(directory, particles, seed, time, **changes):
    bonds = openmm.HarmonicBondForce()
    for first in range(particles - 1):
        bonds.addBond(first, first + 1, 0.0, STIFFNESS)
    return {
        "structure": write_particles(directory, [[0.2 * n, 0, 0] for n in range(particles)], bonds),
        "system": {"solvent": "vacuum"},
        "temperature": "300 K",
        "dynamics": {"timestep": "5 fs", "friction": "5/ps", "equilibration": "1 ps"},
        "time": time,
        "seed": seed,
        "compute": {"workers": 1, "platform": "CPU"},
        **changes,
    }


def tempering(directory, seed=1, time="400 ps", **changes):
    """Five particles, so twelve harmonic degrees of freedom."""
    return chain(directory, 5, seed, time, job="tempering", tempering={"highest": "1200 K"}, **changes)


def tempering_scores(result):
    """(found - exact) / error, for the free energies above the lowest rung and for the mean energies."""
    rungs = result.results[0].diagnostics["rungs"]
    keys = ("temperature", "value", "error", "potential_energy", "potential_energy_error")
    kelvin, values, errors, means, mean_errors = (np.array([rung[key] for rung in rungs]) for key in keys)
    free_energies = (values + 6 * np.log(kelvin / 300))[1:] / errors[1:]
    return free_energies, (means - 6 * GAS_CONSTANT * kelvin / 4.184) / mean_errors


def umbrellas(directory, seed=1, time="1 ns", **changes):
    """The distance between two particles. The input lies outside its range."""
    variable = {"cv": "distance(0,1)", "range": "0.35:0.8", "windows": 8, "bins": 6}
    settings = {"job": "umbrella_ladder", "variables": [variable], "tss": {"window_size": 4}}
    return chain(directory, 2, seed, time, **settings | changes)


def umbrella_scores(result):
    """(found - exact) / error, for the windows after the first and for the bins."""

    def mass(low, high, center=0.0, spring=0.0):
        def density(r):
            return r**2 * np.exp(-STIFFNESS * r**2 / (600 * GAS_CONSTANT) - spring * (r - center) ** 2 / 2)

        return quad(density, low, high, epsabs=0, points=[(low + high) / 2])[0]

    windows, pmf, edges = result.windows, result.pmf, np.linspace(0.35, 0.8, 7)
    masses = np.array(
        [mass(0, 2 * c, c, k) for c, k in zip(windows["centers"], windows["springs"], strict=True)]
    )
    window_scores = (windows["free_energy"] + np.log(masses / masses[0]))[1:] / windows["error"][1:]
    exact, found = np.vectorize(mass)(edges[:-1], edges[1:]), np.exp(-np.array(pmf["free_energy"]))
    return window_scores, np.log(exact / exact.sum() * found.sum() / found) / pmf["error"]
