import copy
from types import SimpleNamespace

import numpy as np
import openmm
import pytest
from support.cv_systems import BATH, GPU_PLATFORMS, PHI, alanine, engine_for, external

from openmm_tss.estimators.correlation import variance_of_sum
from openmm_tss.kernels.variables import NOWHERE, Stops
from openmm_tss.md.engine import Dynamics
from openmm_tss.variables.definition import CUSTOM, Variable
from openmm_tss.variables.forces import KernelMeter, variable_force

KT = BATH.thermal_energy
X = Variable("x", "projection", "nm", 0.0, [[], [0]], [[], [1.0]], [1.0, 0.0, 0.0])


def offsets(trace, center):
    return (trace - center + 180) % 360 - 180


def particle(force=None):
    system = openmm.System()
    system.addParticle(10.0)
    system.addForce(force or external("0"))
    return SimpleNamespace(system=system, positions=np.zeros((1, 3)), box=None)


@pytest.mark.parametrize(
    ("name", "solvent", "custom"),
    [
        ("kernels", "vacuum", False),
        ("kernels", "vacuum", True),
        ("kernels", "water", False),
        ("Reference", "vacuum", False),
    ],
)
def test_a_restraint_holds_across_the_periodic_boundary(name, solvent, custom):
    xml = openmm.XmlSerializer.serialize(variable_force(PHI, 22, False))
    engine = engine_for(
        name, alanine(solvent), [Variable("phi", CUSTOM, "", 360.0, force_xml=xml) if custom else PHI]
    )
    engine.restrain(np.array([179.0]), np.array([KT / 2**2]))
    engine.minimize()
    engine.run(1, 500)
    trace = engine.run(150, 7).trace
    assert trace.min() < -179 and trace.max() > 179
    assert abs(offsets(trace, 179).mean()) < 2 and 1 < offsets(trace, 179).std() < 3


def test_the_compiled_loop_samples_what_the_reference_platform_does():
    moments = []
    for name, samples in (("kernels", 4000), ("Reference", 2000)):
        engine = engine_for(name, alanine("vacuum"), [PHI])
        engine.restrain(np.array([200.0]), np.array([KT / 5**2]))
        engine.run(1, 3000)
        series = offsets(engine.run(samples, 25).trace, 200) ** [1, 2]
        moments.append((series.mean(axis=0), variance_of_sum(series[None])[0] / samples**2))
    (ours, our_variance), (theirs, their_variance) = moments
    assert np.all(np.abs(ours - theirs) < 3 * np.sqrt(our_variance + their_variance))


@pytest.mark.parametrize(
    ("name", "solvent"),
    [
        ("kernels", "vacuum"),
        ("kernels", "water"),
        ("Reference", "vacuum"),
        ("CPU", "vacuum"),
        *((name, "vacuum") for name in GPU_PLATFORMS),
    ],
)
def test_a_walker_is_held_at_the_first_step_in_the_sink(name, solvent):
    # The second box wraps round the period; the first is out of reach.
    stops = Stops(np.array([[0.0], [185.0]]), np.array([[10.0], [250.0]]))
    engine = engine_for(name, alanine(solvent), [PHI], stops=stops)
    start = engine.save()
    stretch = engine.run(2000, 1)
    *before, last = stretch.trace[:, 0] % 360
    assert (stretch.region, stretch.steps) == (1, len(before) + 1) and max(before) < 185 <= last

    engine.restore(start, [2])
    held = engine.run(1, 2000)
    state = engine.save()
    found = KernelMeter([PHI], False).measure(state["positions"], state["box"])
    assert held.steps < 2000 and 185 <= found[0] % 360 < 190
    assert held.trace[0] == pytest.approx(found, abs=1e-3)


@pytest.mark.parametrize("name", ["kernels", "Reference"])
def test_the_sink_is_looked_at_only_at_its_interval(name):
    stops = Stops(np.array([[-np.inf]]), np.array([[np.inf]]), interval=7)
    assert engine_for(name, alanine("vacuum"), [PHI], stops=stops).run(1, 100).steps == 7


@pytest.mark.parametrize("name", ["kernels", "Reference", "CPU"])
def test_two_clones_diverge_within_a_segment(name):
    engine = engine_for(name, alanine("vacuum"), [PHI], stops=Stops(np.array([[0.0]]), np.array([[1.0]])))
    start, ends = copy.deepcopy(engine.save()), []
    for clone in (1, 2):
        engine.restore(start, [5, clone])
        stretch = engine.run(1, 50)
        ends.append(stretch.trace[0, 0])
        assert (stretch.region, stretch.steps) == (NOWHERE, 50)
    assert abs(ends[0] - ends[1]) > 1e-3


@pytest.mark.parametrize("overdamped", [False, True])
def test_the_integrators_with_stops_have_the_right_temperature_and_diffusion(overdamped):
    dynamics, far = Dynamics(300.0, 0.002, friction=20.0), Stops(np.array([[1e3]]), np.array([[np.inf]]))
    well = engine_for(
        "Reference", particle(external("500*x^2")), [X], dynamics, stops=far, overdamped=overdamped
    )
    assert well.run(1500, 100).trace.var() == pytest.approx(KT / 1000, rel=0.15)
    free = engine_for("Reference", particle(), [X], dynamics, stops=far, overdamped=overdamped)
    # Over 0.4 ps, inertia leaves 1 - 1/(γt) of the overdamped spread.
    expected = 2 * KT / (10 * 20) * 0.4 * (1 if overdamped else 1 - 1 / 8)
    assert np.diff(free.run(2500, 200).trace[:, 0]).var() == pytest.approx(expected, rel=0.09)
