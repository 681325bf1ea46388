"""Small solvated systems, and OpenMM's own answers for them."""

import copy
import functools
from pathlib import Path

import numpy as np
import openmm
import pytest

from openmm_tss.kernels.reading import box_of, mesh_parameters
from openmm_tss.md.engine import Dynamics, starting_snapshot
from openmm_tss.md.kernel_engine import KernelEngine
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.lennard_jones import LennardJonesTable, install_table, read_lennard_jones
from openmm_tss.molecules.system.plain import masses_of, plain

SYSTEMS = Path(__file__).parents[2] / "systems"
ETHANOL = SYSTEMS / "ethanol" / "ethanol.prmtop"
METHANE = SYSTEMS / "methane" / "methane.prmtop"
ALANINE = SYSTEMS / "alanine-dipeptide" / "alanine-dipeptide.pdb"
ROOM = Dynamics(temperature=298.15, timestep=0.004, pressure=1.01325)
KT = ROOM.thermal_energy


@functools.cache
def _prepared(path, **options):
    prepared = prepare_solvated(MoleculeSource(path), SystemOptions(**options))
    force = nonbonded_of(prepared.system)
    alpha, shape = mesh_parameters(force, box_of(prepared.system))
    force.setPMEParameters(alpha, *shape)
    return prepared


@functools.cache
def _relaxed(path, **options):
    prepared = _prepared(path, **options)
    engine = KernelEngine(prepared.system, ROOM)
    engine.restore(starting_snapshot(prepared.positions, prepared.box), [1])
    engine.minimize()
    engine.step(250)
    return engine.save()


def solvated(path=ETHANOL, **options):
    """A System with its mesh fixed, the solute's atoms and a snapshot of the liquid, all free to change."""
    prepared = _prepared(path, **options)
    options.pop("ewald_tolerance", None)  # A fine mesh is slow, and a liquid is as good from any.
    snapshot = _relaxed(path, **options)
    return copy.deepcopy(prepared.system), prepared.solute, copy.deepcopy(snapshot)


def small(path=ETHANOL, **options):
    """About 400 atoms."""
    return solvated(path, cutoff=0.6, image_gap=1.1, **options)


def nonbonded_of(system):
    return next(force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))


def platform_or_skip(name):
    try:
        platform = openmm.Platform.getPlatformByName(name)
        if not platform.getDevices():
            pytest.skip(f"no {name} device")
    except openmm.OpenMMException:
        pytest.skip(f"no {name} platform")
    return platform


class Oracle:
    def __init__(self, system, platform="Reference"):
        properties = {} if platform in ("Reference", "CPU") else {"Precision": "mixed"}
        self.real = masses_of(system) > 0
        self.context = openmm.Context(
            system, openmm.VerletIntegrator(0.001), platform_or_skip(platform), properties
        )

    def __call__(self, positions, box=None, **parameters):
        """Energy and forces. Those on virtual sites are zero, having been passed on."""
        if box is not None:
            self.context.setPeriodicBoxVectors(*box.tolist())
        self.context.setPositions(positions)
        for name, value in parameters.items():
            self.context.setParameter(name, value)
        state = self.context.getState(energy=True, forces=True)
        return plain(state.getPotentialEnergy()), plain(state.getForces(asNumpy=True)) * self.real[:, None]


def relative_error(forces, expected):
    return np.linalg.norm(forces - expected) / np.linalg.norm(expected)


def ideal_gas(atoms, width, mass=40.0, cutoff=0.6):
    system, force = openmm.System(), openmm.NonbondedForce()
    for _ in range(atoms):
        system.addParticle(mass)
        force.addParticle(0.0, 0.3, 0.0)
    force.setNonbondedMethod(force.PME)
    force.setCutoffDistance(cutoff)
    force.setPMEParameters(3.0, 6, 6, 6)
    system.addForce(force)
    system.setDefaultPeriodicBoxVectors(*(width * np.eye(3)).tolist())
    return system


def with_special_pairs(system):
    """As NBFIX leaves a solute in three-site water. Its first atom's type has a pair of its own with the
    water's oxygen. So have a few of the water's hydrogens, which are also excluded from their own oxygens.
    """
    table = read_lennard_jones(system)
    types, order = table.types, [*range(len(table.sigma)), table.types[-1]]
    sigma, epsilon = table.sigma[np.ix_(order, order)], table.epsilon[np.ix_(order, order)]
    types[np.flatnonzero(types == types[-1])[::25]] = len(table.sigma)
    for kind, length in ((types[0], 0.35), (len(table.sigma), 0.15)):
        pair = [kind, types[-3]], [types[-3], kind]
        sigma[pair], epsilon[pair] = length, 0.9
    install_table(system, LennardJonesTable(types, sigma, epsilon))
    return system
