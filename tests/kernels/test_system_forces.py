import itertools

import numpy as np
import openmm
import pytest
from numpy.polynomial.polynomial import polyval
from scipy import stats
from scipy.special import erf
from support import brute_force
from support.molecular import ALANINE, Oracle, nonbonded_of, relative_error, small, solvated

from openmm_tss.kernels.direct_space.interactions import MAX_SCREENING, NUMERATOR_TERMS, fit_interactions
from openmm_tss.kernels.integration.langevin import Noise
from openmm_tss.kernels.reading import NotCoveredError
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.kernels.virtual_sites import place_sites
from openmm_tss.molecules.system.plain import particle_parameters

# Single precision, a fiftieth of the default PME tolerance.
FORCE_ERROR = 1e-5
ENERGY_ERROR = 0.05


def assert_matches(system, positions, box, expected=None):
    kernels = SystemForces(system)
    energy, forces = expected or Oracle(system)(positions, box)
    assert kernels.compute(positions, box, with_energy=True) == pytest.approx(energy, abs=ENERGY_ERROR)
    assert relative_error(kernels.forces, forces) < FORCE_ERROR
    kernels.compute(positions, box)
    assert relative_error(kernels.forces, forces) < FORCE_ERROR


@pytest.mark.parametrize(
    "options", [{}, {"switch_width": 0.0}, {"water": "tip4pew"}, {"water": "opc"}, {"path": ALANINE}], ids=str
)
def test_energy_and_forces_equal_reference(options):
    system, _, state = solvated(box_shape="cube", **options)
    assert_matches(system, state["positions"], state["box"])


@pytest.mark.parametrize("shape", ["octahedron", "dodecahedron"])
def test_triclinic_boxes_equal_a_plain_lattice_sum(shape):
    system, _, state = small(box_shape=shape)
    nonbonded_of(system).setUseDispersionCorrection(False)
    positions, box = state["positions"], state["box"]
    assert_matches(system, positions, box, brute_force.energy_and_forces(system, positions, box))


@pytest.mark.parametrize("mesh", [(6, 7, 9), (8, 6, 10), (25, 18, 33)], ids=str)
def test_any_mesh_will_do_in_a_triclinic_box(mesh):
    system, _, state = small(box_shape="octahedron")
    force = nonbonded_of(system)
    force.setUseDispersionCorrection(False)
    force.setPMEParameters(force.getPMEParameters()[0], *mesh)
    positions, box = state["positions"], state["box"]
    assert_matches(system, positions, box, brute_force.energy_and_forces(system, positions, box))


@pytest.mark.parametrize("cutoff", [0.5, 0.9, 2.0])
def test_the_screening_fit_holds_at_every_tolerance(cutoff):
    r = np.linspace(0.02, 1, 2000) * cutoff
    for alpha in np.linspace(0.5, MAX_SCREENING, 40) / cutoff:
        above, below = np.split(fit_interactions(cutoff, cutoff, alpha).force_ratio, [NUMERATOR_TERMS])
        exact = (erf(alpha * r) / r - 2 * alpha / np.sqrt(np.pi) * np.exp(-((alpha * r) ** 2))) / r**2
        assert (polyval(r**2, below) / below[0]).min() > 0.5
        assert np.abs((polyval(r**2, above) / polyval(r**2, below) - exact) * r**3).max() < 3e-5


@pytest.mark.parametrize("tolerance", [5e-4, 1e-5])
def test_a_liquid_of_unlike_molecules_with_lennard_jones_on_every_atom(tolerance):
    system, _, state = small(box_shape="cube")
    force, rng = nonbonded_of(system), np.random.default_rng(0)
    for atom, (charge, sigma, epsilon) in enumerate(particle_parameters(force)):
        force.setParticleParameters(atom, charge, sigma if epsilon else 0.05, epsilon + rng.uniform(0, 0.1))
    force.setPMEParameters(np.sqrt(-np.log(2 * tolerance)) / 0.6, 20, 20, 20)
    assert SystemForces(system).pair_list.groups.solvent_count == 1
    assert_matches(system, state["positions"], state["box"])


def test_the_noise_is_normal_and_independent():
    source, rng = Noise(1001), np.random.default_rng(1)
    noise = np.array([source.draw(rng).flatten() for _ in range(300)], float)
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.001
    assert noise.var() == pytest.approx(1, abs=4 * np.sqrt(2 / noise.size))
    assert np.mean(noise**4) == pytest.approx(3, abs=4 * np.sqrt(96 / noise.size))
    for values, axis, lag in itertools.product((noise, (noise**2 - 1) / np.sqrt(2)), (0, 1), (1, 2, 3)):
        assert abs(np.mean(values * np.roll(values, lag, axis))) < 4 / np.sqrt(noise.size)


def test_the_default_mesh_is_as_accurate_as_openmms():
    system, _, state = solvated(box_shape="cube")
    force = nonbonded_of(system)
    force.setPMEParameters(0, 0, 0, 0)
    kernels, tolerance = SystemForces(system), force.getEwaldErrorTolerance()
    kernels.compute(state["positions"], state["box"])
    _, by_openmm = Oracle(system)(state["positions"], state["box"])
    assert relative_error(kernels.forces, by_openmm) < tolerance
    force.setEwaldErrorTolerance(1e-7)
    _, exact = Oracle(system)(state["positions"], state["box"])
    assert relative_error(kernels.forces, exact) < relative_error(by_openmm, exact) + FORCE_ERROR


def test_molecules_far_outside_the_box_lose_no_precision():
    system, _, state = small()
    expected = Oracle(system)(state["positions"], state["box"])
    assert_matches(
        system, state["positions"] + np.array([700, -300, 41]) @ state["box"], state["box"], expected
    )


def test_a_net_charge_gets_the_neutralising_background():
    system, solute, state = small()
    _, sigma, epsilon = nonbonded_of(system).getParticleParameters(int(solute[0]))
    nonbonded_of(system).setParticleParameters(int(solute[0]), 1.0, sigma, epsilon)
    assert_matches(system, state["positions"], state["box"])


def test_out_of_plane_and_two_particle_sites():
    system, _, state = small(water="tip4pew")
    sites = [index for index in range(system.getNumParticles()) if system.isVirtualSite(index)]
    for index in sites[::2]:
        system.setVirtualSite(index, openmm.OutOfPlaneSite(index - 3, index - 2, index - 1, 0.1, 0.15, 2.0))
    system.setVirtualSite(sites[1], openmm.TwoParticleAverageSite(sites[1] - 3, sites[1] - 2, 0.8, 0.2))
    oracle, positions = Oracle(system), state["positions"]
    oracle.context.setPositions(positions)
    oracle.context.computeVirtualSites()
    place_sites(*SystemForces(system).sites, positions)
    assert positions == pytest.approx(
        oracle.context.getState(positions=True).getPositions(asNumpy=True)._value
    )
    assert_matches(system, positions, state["box"])


def test_sites_in_a_local_frame():
    system, _, state = small(water="tip4pew")
    sites = [index for index in range(system.getNumParticles()) if system.isVirtualSite(index)]
    frames = [
        ([1, 0], [-1, 1], [0, 0], (-0.03, 0, 0)),
        ([0.8, 0.1, 0.1], [-1, 0.4, 0.6], [0, -1, 1], (0.01, 0.02, -0.03)),
        ([0.7, 0.2, 0.1], [0, 0, 0], [0, 0, 0], (0, 0, 0)),
    ]
    for number, index in enumerate(sites):
        origin, x, y, place = frames[number % 3]
        parents = [index - 3, index - 2, index - 1][: len(origin)]
        system.setVirtualSite(index, openmm.LocalCoordinatesSite(parents, origin, x, y, place))
    # The fourth atom is one of the solute's.
    parents, frame = [sites[0] - 3, sites[0] - 2, sites[0] - 1, 0], ([-1, 1, 0, 0], [-1, 0, 0.9, 0.1])
    system.setVirtualSite(
        sites[0], openmm.LocalCoordinatesSite(parents, [0.99, 0, 0, 0.01], *frame, (0.01, 0.01, 0.02))
    )
    oracle, positions = Oracle(system), state["positions"]
    oracle.context.setPositions(positions)
    oracle.context.computeVirtualSites()
    place_sites(*SystemForces(system).sites, positions)
    assert positions == pytest.approx(
        oracle.context.getState(positions=True).getPositions(asNumpy=True)._value
    )
    assert_matches(system, positions, state["box"])


def test_forces_without_a_kernel_are_added_by_openmm():
    system, _, state = small()
    umbrella = openmm.CustomTorsionForce("k*cos(theta-1)")
    umbrella.addGlobalParameter("k", 10.0)
    umbrella.addTorsion(0, 1, 2, 8)
    system.addForce(umbrella)
    kernels = SystemForces(system)
    kernels.set_parameters({"k": 400.0})
    energy, forces = Oracle(system)(state["positions"], state["box"], k=400.0)
    assert kernels.compute(state["positions"], state["box"], True) == pytest.approx(energy, abs=ENERGY_ERROR)
    assert relative_error(kernels.forces, forces) < FORCE_ERROR
    with pytest.raises(KeyError, match="kk"):
        kernels.set_parameters({"kk": 1.0})


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda system: system.addForce(openmm.CustomNonbondedForce("r")), "CustomNonbondedForce"),
        (lambda system: system.addForce(openmm.MonteCarloBarostat(1, 300)), "MonteCarloBarostat"),
        (lambda system: nonbonded_of(system).setNonbondedMethod(openmm.NonbondedForce.LJPME), "PME"),
        (lambda system: nonbonded_of(system).setPMEParameters(7.0, 32, 32, 32), "tolerance"),
    ],
)
def test_what_is_not_covered_is_named(change, reason):
    system, _, _ = small()
    change(system)
    with pytest.raises(NotCoveredError, match=reason):
        SystemForces(system)
