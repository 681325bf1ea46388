"""Systems on which a membrane barostat is proved: a tethered ideal gas, and a coarse-grained bilayer."""

import itertools

import numpy as np
import openmm

from openmm_tss.md.engine import KJ_PER_BAR_NM3, Dynamics, starting_snapshot

TEMPERATURE = 320.0
KT = Dynamics(TEMPERATURE, 0.0).thermal_energy


def nonbonded(system, cutoff):
    """Without charges. The kernels ask for PME, which the coarsest mesh makes cheap."""
    force = openmm.NonbondedForce()
    force.setNonbondedMethod(force.PME)
    force.setCutoffDistance(cutoff)
    force.setPMEParameters(2.0, 6, 6, 6)
    force.setUseDispersionCorrection(False)
    system.addForce(force)
    return force


class TetheredGas:
    """Ideal dimers in a hexagonal box whose area A has the energy k (A - A₀)² / 2.

    Over dA dh, or dV dA / A, the weight is V^N exp(-(pV + k (A - A₀)² / 2 - γA) / kT). So the volume has a
    gamma distribution, and the area one of its own.
    """

    molecules, area, height, spread, tension = 4, 16.0, 20.0, 1.0, 60.0
    pressure = (molecules + 1) * KT / (area * height) / KJ_PER_BAR_NM3

    def __init__(self):
        system, side = openmm.System(), np.sqrt(self.area / np.sqrt(0.75))
        force = nonbonded(system, 0.3)
        for _ in range(2 * self.molecules):
            force.addParticle(0.0, 0.3, 0.0)
            system.addParticle(40.0)
        for index in range(self.molecules):
            system.addConstraint(2 * index, 2 * index + 1, 0.1)
        system.addForce(openmm.CustomVolumeForce(f"{KT / self.spread**2} / 2 * (ax * by - {self.area})^2"))
        box = np.array([[side, 0, 0], [side / 2, side * np.sqrt(0.75), 0], [0, 0, self.height]])
        system.setDefaultPeriodicBoxVectors(*box.tolist())
        centres = np.random.default_rng(0).uniform(0, 1, (self.molecules, 1, 3)) @ box
        self.system = system
        self.start = starting_snapshot((centres + np.array([[0, 0, 0], [0.06, 0, 0.08]])).reshape(-1, 3), box)

    def exact(self):
        """The mean and the variance of the area, and those of the volume."""
        areas = self.area + self.spread * np.linspace(-10, 10, 2001)
        energies = ((areas - self.area) / self.spread) ** 2 / 2 - self.tension * KJ_PER_BAR_NM3 * areas / KT
        weights = np.exp(-energies) / areas
        mean = np.average(areas, weights=weights)
        volume = self.area * self.height
        return (
            mean,
            np.average((areas - mean) ** 2, weights=weights),
            volume,
            volume**2 / (self.molecules + 1),
        )


def bead_bilayer(side=5, spacing=0.54, head=5.0, tail=0.35, solvent=4.0):
    """The System and a start, for 2 × side² chains of two head and four tail beads in a solvent of beads.

    The last three are Lennard-Jones depths in kJ/mol. Heads and solvent cohere, and so keep the tails out.
    """
    system, bonds, angles = openmm.System(), openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    force, positions, size, bond, layers = nonbonded(system, 1.0), [], 0.45, 0.4, 6
    force.setUseSwitchingFunction(True)
    force.setSwitchingDistance(0.85)

    def bead(x, y, z, depth):
        positions.append((spacing * x, spacing * y, z))
        force.addParticle(0.0, size, depth)
        return system.addParticle(72.0)

    sites, depths = list(itertools.product(range(side), repeat=2)), [tail] * 4 + [head] * 2
    for (x, y), sign in itertools.product(sites, (1, -1)):
        chain = [bead(x, y, sign * (size / 2 + bond * n), depth) for n, depth in enumerate(depths)]
        for pair in itertools.pairwise(chain):
            bonds.addBond(*pair, bond, 1250.0)
            force.addException(*pair, 0.0, size, 0.0)
        for triple in zip(chain, chain[1:], chain[2:], strict=False):
            angles.addAngle(*triple, np.pi, 10.0)
    top = size / 2 + bond * len(depths)
    for (x, y), layer in itertools.product(sites, range(layers)):
        bead(x + (layer + 1) % 2 / 2, y + (layer + 1) % 2 / 2, top + bond * layer, solvent)
    system.addForce(bonds)
    system.addForce(angles)
    box = np.diag([side * spacing, side * spacing, 2 * top + bond * (layers - 1)])
    system.setDefaultPeriodicBoxVectors(*box.tolist())
    return system, starting_snapshot(np.array(positions), box)
