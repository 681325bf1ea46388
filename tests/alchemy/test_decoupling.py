import numpy as np
import openmm
import pytest
from openmm import app
from scipy.integrate import quad
from support.molecular import ALANINE, ETHANOL, Oracle, nonbonded_of, relative_error, small, solvated

from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.kernels.reading import read_rows
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.molecules.system.lennard_jones import LennardJonesTable, install_table, read_lennard_jones

OFF = {"lambda_electrostatics": 0.0, "lambda_sterics": 0.0}
either_form = pytest.mark.parametrize("form", ["linear", "beutler"])


def with_pair_overrides(system, solute, in_solvent=False):
    """As NBFIX or a geometric rule leaves it: all Lennard-Jones in a custom force."""
    table = read_lennard_jones(system)
    types, sigma, epsilon = table.types, table.sigma.copy(), table.epsilon.copy()
    oxygen, hydrogen = types[-3], types[-1]
    changed = hydrogen if in_solvent else types[solute[0]]
    sigma[changed, oxygen] = sigma[oxygen, changed] = 0.15 if in_solvent else 0.35
    epsilon[changed, oxygen] = epsilon[oxygen, changed] = 0.9
    install_table(system, LennardJonesTable(types, sigma, epsilon))
    assert read_lennard_jones(system).custom_forces
    return system


@either_form
@pytest.mark.parametrize("options", [{}, {"water": "tip4pew"}, {"water": "opc"}, {"path": ALANINE}], ids=str)
def test_the_coupled_end_is_the_unmodified_system(form, options):
    # The short cutoff puts some of alanine's own pairs beyond it.
    system, solute, state = small(box_shape="cube", ewald_tolerance=1e-5, **options)
    energy, forces = Oracle(decouple(system, solute, form))(state["positions"], state["box"])
    expected_energy, expected_forces = Oracle(system)(state["positions"], state["box"])
    assert energy == pytest.approx(expected_energy, abs=1e-3)
    assert relative_error(forces, expected_forces) < 1e-5


@pytest.mark.parametrize("in_solvent", [False, True])
def test_lennard_jones_in_a_custom_force_is_coupled_and_decoupled(in_solvent):
    system, solute, state = small(box_shape="cube")
    positions, box = state["positions"], state["box"]
    system = with_pair_overrides(system, solute, in_solvent)
    oracle = Oracle(decouple(system, solute))
    # OpenMM integrates a custom force's tail numerically, to 1e-5 of it.
    assert oracle(positions, box)[0] == pytest.approx(Oracle(system)(positions, box)[0], abs=0.01)
    apart, _ = oracle(positions, **OFF)
    positions[solute] += positions[-3] - positions[solute[0]] + 1e-3
    assert oracle(positions)[0] == pytest.approx(apart, abs=1e-6)


@pytest.mark.parametrize("water", ["tip3p", "tip4pew"])
def test_the_decoupled_end_is_water_plus_the_molecule_in_vacuum(water):
    system, solute, state = solvated(box_shape="cube", water=water)
    positions, box = state["positions"], state["box"]
    nonbonded_of(system).setUseDispersionCorrection(False)
    energy, forces = Oracle(decouple(system, solute))(positions, box, **OFF)

    vacuum = app.AmberPrmtopFile(str(ETHANOL)).createSystem(constraints=app.HBonds)
    names = ["O", "H1", "H2", "M"][: 3 if water == "tip3p" else 4]
    topology = app.Topology()
    chain = topology.addChain()
    for _ in range((len(positions) - len(solute)) // len(names)):
        residue = topology.addResidue("HOH", chain)
        atoms = [
            topology.addAtom(n, None if n == "M" else app.Element.getBySymbol(n[0]), residue) for n in names
        ]
        topology.addBond(atoms[0], atoms[1])
        topology.addBond(atoms[0], atoms[2])
    topology.setPeriodicBoxVectors(box.tolist())
    liquid = app.ForceField(f"amber14/{water}.xml").createSystem(
        topology, app.PME, 0.9, switchDistance=0.8, useDispersionCorrection=False
    )
    nonbonded_of(liquid).setPMEParameters(*nonbonded_of(system).getPMEParameters())
    parts = Oracle(vacuum)(positions[solute]), Oracle(liquid)(positions[len(solute) :], box)
    assert energy == pytest.approx(parts[0][0] + parts[1][0], abs=1e-4)
    assert forces == pytest.approx(np.vstack([parts[0][1], parts[1][1]]), abs=1e-3)


def soft_core(form, r, sigma, epsilon, coupling):
    z = (r / sigma) ** 6
    if form == "beutler":
        z += 0.5 * (1 - coupling)
    elif z < (anchor := 1 - coupling):
        return (
            4 * epsilon * coupling * ((1 / anchor - 1) / anchor + (1 - 2 / anchor) / anchor**2 * (z - anchor))
        )
    return 4 * epsilon * coupling * (1 / z - 1) / z


@either_form
def test_a_pair_follows_the_published_soft_core(form):
    system, force = openmm.System(), openmm.NonbondedForce()
    for sigma, epsilon in ((0.3, 0.4), (0.4, 0.9)):
        system.addParticle(12)
        force.addParticle(0, sigma, epsilon)
    force.setNonbondedMethod(force.PME)
    force.setCutoffDistance(0.9)
    force.setUseDispersionCorrection(False)
    system.addForce(force)
    softness = 1.0 if form == "linear" else 0.5
    oracle = Oracle(decouple(system, np.array([0]), form, softness))
    for coupling in (0.1, 0.5, 0.9):
        for r in (0.01, 0.2, 0.3, 0.4, 0.8):
            energy, _ = oracle([[0, 0, 0], [r, 0, 0]], lambda_sterics=coupling)
            assert energy == pytest.approx(soft_core(form, r, 0.35, 0.6, coupling), rel=1e-9)


@either_form
@pytest.mark.parametrize("coupling", [0.3, 1.0])
def test_the_tail_is_the_analytic_coefficient_over_the_volume(form, coupling):
    system, solute, state = solvated(box_shape="cube")
    _, sigma, epsilon = read_rows(system.getNumParticles(), nonbonded_of(system).getParticleParameters, 3).T
    atoms, oxygen = len(sigma), len(solute)

    def missing(r, atom):
        t = min((r - 0.8) / 0.1, 1.0)
        mixed = (sigma[atom] + sigma[oxygen]) / 2, np.sqrt(epsilon[atom] * epsilon[oxygen])
        return 4 * np.pi * r * r * soft_core(form, r, *mixed, coupling) * t**3 * (10 - 15 * t + 6 * t * t)

    per_water = sum(
        quad(missing, *limits, (atom,))[0] for atom in solute for limits in ((0.8, 0.9), (0.9, np.inf))
    )
    # OpenMM's own tail counts pairs with this factor, and the coupled end has to equal it.
    expected = per_water * (atoms - len(solute)) / 3 * atoms / (atoms + 1)

    softness = 1.0 if form == "linear" else 0.5
    with_tail = Oracle(decouple(system, solute, form, softness))
    nonbonded_of(system).setUseDispersionCorrection(False)
    without = Oracle(decouple(system, solute, form, softness))
    for scale in (1.0, 1.2):
        positions, box = state["positions"], scale * state["box"]
        on, off = (
            with_tail(positions, box, lambda_sterics=c)[0] - without(positions, box, lambda_sterics=c)[0]
            for c in (coupling, 0.0)
        )
        assert on - off == pytest.approx(expected / box.diagonal().prod(), rel=1e-5)


def test_the_barostat_sees_the_same_molecules():
    system, solute, _ = small(path=ALANINE)
    assert Oracle(decouple(system, solute)).context.getMolecules() == Oracle(system).context.getMolecules()


@either_form
@pytest.mark.parametrize("options", [{}, {"path": ALANINE}, {"water": "opc"}], ids=str)
def test_the_kernels_follow_reference_along_the_path(form, options):
    system, solute, state = small(box_shape="cube", **options)
    positions, box = state["positions"], state["box"]
    system = decouple(system, solute, form)
    kernels, oracle = SystemForces(system), Oracle(system)
    for rung in decoupling_path(2, 4):
        if rung["lambda_sterics"] < 0.3:
            positions[solute] += 0.2  # Into the water.
        kernels.set_parameters(rung)
        energy, forces = oracle(positions, box, **rung)
        assert kernels.compute(positions, box, True) == pytest.approx(energy, abs=0.03)
        assert relative_error(kernels.forces, forces) < 1e-5


@pytest.mark.parametrize("platform", ["CPU", "OpenCL", "CUDA", "HIP"])
def test_the_stored_system_runs_unchanged_on_every_platform(platform):
    system, solute, state = small(path=ALANINE, box_shape="cube", switch_width=0.0)
    system = decouple(system, solute)
    on_openmm, reference = Oracle(system, platform), Oracle(system)
    for rung in decoupling_path(2, 3):
        (energy, forces), expected = (
            each(state["positions"], state["box"], **rung) for each in (on_openmm, reference)
        )
        assert energy == pytest.approx(expected[0], abs=0.1)
        assert relative_error(forces, expected[1]) < 1e-4
