"""Dynamics, window energies and TSS together, against closed forms."""

from dataclasses import replace

import numpy as np
import openmm
import pytest
from openmm import app
from scipy.integrate import quad
from support.molecular import ETHANOL, KT, ROOM, ideal_gas, nonbonded_of

from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.alchemy.replica import AlchemicalReplica
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.kernels.reading import box_of
from openmm_tss.md.engine import KJ_PER_BAR_NM3, starting_snapshot
from openmm_tss.md.kernel_engine import KernelEngine
from openmm_tss.models import simulate
from openmm_tss.molecules.system.lennard_jones import LennardJonesTable, install_table
from openmm_tss.molecules.system.plain import plain
from openmm_tss.tss import Coordinator, TssOptions, analyze, line_graph


def coupling_free_energy(system, positions, dynamics, rungs, cycles, steps_per_move):
    engine, energies = KernelEngine(system, dynamics), WindowEnergies(system, rungs)
    replica = AlchemicalReplica(engine, energies, rungs, steps_per_move, KT, [3])
    replica.restore(starting_snapshot(positions, box_of(system)))
    coordinator = Coordinator(line_graph(len(rungs), 8), TssOptions(), [len(rungs) - 1], seed=4)
    return analyze(coordinator, simulate(coordinator, [replica], cycles), (-1, 0)).headline


@pytest.mark.parametrize("form", ["linear", "beutler"])
def test_a_sphere_in_an_ideal_gas_at_constant_pressure(form):
    """ΔG = −P·∫(exp(−U/kT) − 1) dV, to first order in the sphere's share of the volume."""
    atoms, width, sigma, epsilon = 250, 2.4, 0.38, 0.15
    system = ideal_gas(atoms, width, mass=12.0)
    types = np.minimum(np.arange(atoms), 1)
    install_table(system, LennardJonesTable(types, np.full((2, 2), sigma), epsilon * (1 - np.eye(2))))
    pressure = atoms * KT / width**3
    dynamics = replace(ROOM, timestep=0.008, pressure=pressure / KJ_PER_BAR_NM3)
    positions = np.random.default_rng(0).uniform(0, width, (atoms, 3))
    found = coupling_free_energy(
        decouple(system, np.array([0]), form), positions, dynamics, decoupling_path(1, 9)[1:], 1500, 25
    )

    def mayer(r):
        return 4 * np.pi * r * r * np.expm1(-4 * epsilon * ((sigma / r) ** 12 - (sigma / r) ** 6) / KT)

    exact = -pressure / KT * quad(mayer, 1e-3, 20, points=(0.3, 0.4, 1.0))[0]
    assert found.error < 0.1 * exact
    assert found.value == pytest.approx(exact, abs=3 * found.error)


def test_with_no_water_a_polar_molecule_has_no_hydration_free_energy():
    system = app.AmberPrmtopFile(str(ETHANOL)).createSystem(constraints=app.HBonds)
    system.setDefaultPeriodicBoxVectors(*(5.0 * np.eye(3)).tolist())
    nonbonded_of(system).setNonbondedMethod(openmm.NonbondedForce.PME)
    nonbonded_of(system).setCutoffDistance(2.0)
    positions = plain(app.AmberInpcrdFile(str(ETHANOL.with_suffix(".inpcrd"))).getPositions(asNumpy=True))
    dynamics = replace(ROOM, timestep=0.002, pressure=None)
    found = coupling_free_energy(
        decouple(system, np.arange(9)), positions, dynamics, decoupling_path(3, 3), 200, 10
    )
    # What is left is the dipole's energy in the lattice of its images, 2πμ²/3V ≈ 0.002 kT.
    assert abs(found.value) < 0.005
