import copy
from dataclasses import replace

import numpy as np
import openmm
import pytest
from membrane_models import KT, TEMPERATURE, TetheredGas
from support.molecular import ROOM, Oracle, ideal_gas, relative_error, small

from openmm_tss.errors import CalculationError
from openmm_tss.md import barostats
from openmm_tss.md.barostats import MembraneBarostat
from openmm_tss.md.cv_engine import CvTracking
from openmm_tss.md.engine import Dynamics, starting_snapshot
from openmm_tss.md.platforms import Backend
from openmm_tss.molecules.system.pressure import Membrane
from openmm_tss.sampling.walkers.actor import frames_of, packed, unpacked
from openmm_tss.variables.definition import Variable

KERNELS, STOCK = Backend("CPU", kernels=True), Backend("CPU", {"Threads": "1"})
either_engine = pytest.mark.parametrize("backend", [KERNELS, STOCK], ids=["kernels", "openmm"])


def errors_of_the_gas(membrane, moves):
    """How many standard errors the means and variances of the area and the volume are off."""
    gas, rng = TetheredGas(), np.random.default_rng(0)
    membrane = replace(membrane, surface_tension=gas.tension)
    barostat = MembraneBarostat(gas.system, Dynamics(TEMPERATURE, 0.0, 1.0, gas.pressure, 1, membrane))
    barostat.restore(gas.start)
    positions, box, rows = gas.start["positions"], gas.start["box"], []

    def energy(_, box):
        return KT * ((box[0, 0] * box[1, 1] - gas.area) / gas.spread) ** 2 / 2

    for _ in range(moves):
        barostat.attempt(energy, energy(positions, box), positions, box, rng)
        rows.append((box[0, 0] * box[1, 1], box.diagonal().prod()))
    assert np.linalg.norm(positions[0] - positions[1]) == pytest.approx(0.1)
    exact, (area, volume) = np.array(gas.exact()), np.transpose(rows)
    moments = np.column_stack([area, (area - exact[0]) ** 2, volume, (volume - exact[2]) ** 2])
    blocks = moments.reshape(20, -1, 4).mean(axis=1)
    return np.abs(blocks.mean(axis=0) - exact) / (blocks.std(axis=0, ddof=1) / np.sqrt(20))


def test_a_tethered_gas_has_the_exact_area_and_volume(monkeypatch):
    monkeypatch.setattr(barostats, "_LONGEST_STEP", 1.0)  # A gas mixes sooner.
    assert errors_of_the_gas(Membrane(), 6000).max() < 4
    monkeypatch.setattr(MembraneBarostat, "_log_jacobian", lambda self, step: self.molecules * step)
    assert errors_of_the_gas(Membrane(), 4000).max() > 4


def gas_engine(backend, membrane, tracking=None, **changes):
    system = ideal_gas(30, 3.0)
    dynamics = replace(ROOM, pressure=47.0, barostat_interval=1, membrane=membrane, **changes)
    engine = backend.cv_engine(system, dynamics, tracking) if tracking else backend.engine(system, dynamics)
    engine.restore(starting_snapshot(np.random.default_rng(0).uniform(0, 3, (30, 3)), 3.0 * np.eye(3)), [1])
    return engine


@either_engine
@pytest.mark.parametrize(
    ("membrane", "kept"),
    [
        (Membrane(), {"x/y"}),
        (Membrane(xy="anisotropic", z="fixed"), {"z"}),
        (Membrane(z="constant volume"), {"x/y", "volume"}),
        (Membrane(xy="fixed"), {"x", "x/y"}),
    ],
    ids=["free", "fixed height", "fixed volume", "fixed area"],
)
def test_each_mode_keeps_only_what_it_should(backend, membrane, kept):
    engine = gas_engine(backend, membrane)
    engine.step(30)
    x, y, z = engine.configuration()[1].diagonal() / 3
    ratios = {"x": x, "z": z, "x/y": x / y, "x/z": x / z, "volume": x * y * z}
    assert {name for name, ratio in ratios.items() if abs(ratio - 1) < 1e-9} == kept


def depth_below(count):
    groups, weights = [list(range(count)), [count]], [[1 / count] * count, [1.0]]
    return CvTracking([Variable("depth", "projection", "nm", 0.0, groups, weights, [0.0, 0.0, 1.0])])


@either_engine
def test_the_molecules_of_a_variable_are_still_scaled_one_by_one(backend):
    """OpenMM's barostat would take these 30 for one, and keep their distances."""
    engine = gas_engine(backend, Membrane(), depth_below(29), timestep=1e-7)
    before = engine.save()["positions"]
    engine.run(3, 10)
    scales = engine.save()["box"].diagonal() / 3
    assert np.abs(scales - 1).max() > 0.005
    assert engine.save()["positions"] == pytest.approx(before * scales, abs=1e-4)


def test_a_box_too_low_for_its_variables_stops_the_run_unless_it_has_no_shape():
    narrow = Membrane(least_widths=(0, 0, 2.99))
    engine = gas_engine(KERNELS, narrow, depth_below(1))
    with pytest.raises(CalculationError, match="along z"):
        for _ in range(200):
            engine.run(1, 2)
    engine = gas_engine(KERNELS, replace(narrow, shapeless=True), depth_below(1))
    for _ in range(200):
        engine.run(1, 2)


@pytest.fixture(scope="module")
def squeezed():
    """Water in a triclinic box, whose area and height have been driven apart."""
    system, _, state = small(box_shape="dodecahedron")
    engine = KERNELS.engine(system, replace(ROOM, barostat_interval=2, membrane=Membrane(2000.0)))
    engine.restore(state, [1])
    engine.step(101)
    return system, engine, state["box"]


def test_forces_stay_right_as_a_triclinic_box_changes_shape(squeezed):
    system, engine, first = squeezed
    positions, box = engine.configuration()
    x, _, z = box.diagonal() / first.diagonal()
    assert abs(x / z - 1) > 0.005 and box == pytest.approx(first * (x, x, z), rel=1e-12)
    oracle = Oracle(copy.deepcopy(system), "CPU")
    # As a trial move finds the pair list and the mesh, and as a rejected one leaves them.
    for scales in ((1, 1, 1), (1.02, 1.02, 1), (1, 1, 1), (1, 1, 0.985)):
        energy = engine.system_forces.compute(positions * scales, box * scales, with_energy=True)
        expected, forces = oracle(positions * scales, box * scales)
        assert energy == pytest.approx(expected, abs=0.1)
        assert relative_error(engine.system_forces.forces, forces) < 1e-4


def test_a_walkers_row_continues_bit_for_bit(squeezed):
    system, engine, _ = squeezed
    row, state = packed(engine.save()), engine.save()
    assert state["area_step"] != state["height_step"]
    assert np.array_equal(frames_of(row[None], [0])[0, 1:], state["box"].astype(np.float32))
    ends = []
    for start in (state, unpacked(row)):
        again = KERNELS.engine(system, engine._dynamics)
        again.restore(start, [1])
        again.step(20)
        ends.append(packed(again.save()))
    engine.step(20)
    assert ends[0].tobytes() == ends[1].tobytes() == packed(engine.save()).tobytes()


def test_an_isotropic_row_keeps_its_layout():
    state = unpacked(row := np.arange(24.0))
    assert state["box"][0, 0] == 12 and state["velocities"].shape == (2, 3)
    assert {name: state[name] for name in state if not np.ndim(state[name])} == {
        "steps": 21,
        "volume_step": 22,
        "volume_attempts": 23,
    }
    assert np.array_equal(packed(state), row)


def test_openmm_gets_the_surface_tension():
    engine = gas_engine(Backend("Reference"), Membrane(123.0))
    assert engine.context.getParameter(openmm.MonteCarloMembraneBarostat.SurfaceTension()) == 123
