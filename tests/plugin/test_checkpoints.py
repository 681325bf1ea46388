import io
import subprocess
import sys
from dataclasses import dataclass, make_dataclass
from pathlib import Path

import numpy as np
import openmm
import pytest
from openmm import app
from plugin_cases import springs, tempered_wells

from openmm_tss import InputError, RunError, TimesSquareSampler
from openmm_tss.sams import GainOptions, SamsOptions
from openmm_tss.tss import TssOptions, line_graph

BOTH_MOVES = pytest.mark.parametrize("on_device", [False, True], ids=["python", "device"])
# springs(10).start() after 1,502 steps, from simulation.saveState.
FORMAT_1 = Path(__file__).with_name("sampler-format-1.xml")


def outcome(simulation, sampler):
    profile = sampler.analysis().profiles["mbar"]
    return [*sampler.states_at(np.arange(1, simulation.currentStep + 1)), *profile.values, *profile.errors]


@pytest.fixture
def saved(tmp_path):
    simulation, _ = springs().start()
    simulation.step(100)
    simulation.saveCheckpoint(str(tmp_path / "run.chk"))
    return tmp_path / "run.chk"


@pytest.mark.parametrize(
    ("on_device", "options"),
    [(False, None), (False, TssOptions(moves_per_update=4)), (False, SamsOptions()), (True, None)],
)
@pytest.mark.parametrize(("interval", "place"), [(200, 0), (200, 1), (210, 0), (213, 1)])
def test_a_resumed_run_equals_an_uninterrupted_one(on_device, options, interval, place, tmp_path):
    case = tempered_wells(10)
    if on_device:
        case.friction = 1e-30  # On Reference, each energy asked of a CustomIntegrator uses up random numbers.
    simulation, sampler = case.start(on_device, options=options)
    simulation.reporters.insert(place, app.CheckpointReporter(str(tmp_path / "run.chk"), interval))
    simulation.step(390)
    expected = outcome(simulation, sampler)

    simulation, sampler = case.start(on_device, seed=2, options=options)
    simulation.loadCheckpoint(str(tmp_path / "run.chk"))
    simulation.step(390 - simulation.currentStep)
    np.testing.assert_allclose(outcome(simulation, sampler), expected, atol=1e-9)


def test_a_new_process_resumes(saved):
    script = (
        "import sys; from plugin_cases import springs; simulation, sampler = springs().start(seed=5); "
        "simulation.loadCheckpoint(sys.argv[1]); simulation.step(100); "
        "print(*sampler.states_at(range(1, 201)))"
    )
    folder = Path(__file__).parents[1] / "validation"
    printed = subprocess.check_output([sys.executable, "-c", script, saved], cwd=folder, encoding="utf-8")
    assert list(map(int, printed.split())) == springs().run(40).states_at(range(1, 201)).tolist()


@BOTH_MOVES
@pytest.mark.parametrize(("kind", "buffer"), [("Checkpoint", io.BytesIO), ("State", io.StringIO)])
def test_going_back_in_one_process_forgets_the_later_samples(on_device, kind, buffer):
    simulation, sampler = springs().start(on_device)
    simulation.step(207)
    expected, file = outcome(simulation, sampler), buffer()
    getattr(simulation, f"save{kind}")(file)
    simulation.step(100)
    file.seek(0)
    getattr(simulation, f"load{kind}")(file)
    np.testing.assert_allclose(outcome(simulation, sampler), expected, atol=1e-9)
    simulation.step(50)


def test_the_first_format_still_loads_and_runs_on():
    case = springs(10)
    simulation, sampler = case.start()
    simulation.loadState(FORMAT_1)
    assert simulation.currentStep == 1502
    found = sampler.analysis().headline
    assert abs(found.value - case.exact[-1]) < 3 * found.error < 1
    simulation.step(100)


def test_an_option_that_was_added_since_a_checkpoint_counts_as_its_default(tmp_path):
    simulation, _ = springs().start(options=SamsOptions())
    simulation.step(100)
    simulation.saveCheckpoint(str(tmp_path / "run.chk"))

    @dataclass(frozen=True)
    class LaterGain(GainOptions):
        added: int = 0

    later = make_dataclass(
        "SamsOptions", [("gain", LaterGain, LaterGain())], bases=(SamsOptions,), frozen=True
    )
    simulation, _ = springs().start(options=later())
    simulation.loadCheckpoint(str(tmp_path / "run.chk"))
    assert simulation.currentStep == 100
    for changed, message in (
        ({"added": 1}, "added = 0, not 1"),
        ({"exponent": 0.7}, "exponent = 0.6, not 0.7"),
    ):
        simulation, _ = springs().start(options=later(gain=LaterGain(**changed)))
        with pytest.raises(InputError, match=f"gain.{message}"):
            simulation.loadCheckpoint(str(tmp_path / "run.chk"))


def test_openmm_alone_still_reads_the_files(saved):
    simulation = springs().simulation()
    simulation.loadCheckpoint(str(saved))
    assert simulation.currentStep == 100
    assert openmm.XmlSerializer.deserialize(FORMAT_1.read_text("utf-8")).getStepCount() == 1502


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (lambda: springs(stiffest=900).start(), "in state 1, k was 158"),
        (lambda: springs(7).start(), "there were 6, not 7"),
        (lambda: tempered_wells(6).start(), "only one of the two lists sets 'k'"),
        (lambda: springs().start(graph=line_graph(6, 2)), "different rungs or windows"),
        (lambda: springs().start(options=SamsOptions()), "options = TssOptions, not SamsOptions"),
        (lambda: springs().start(options=TssOptions(epochs=8)), "epochs = 32, not 8"),
        (lambda: springs().start(True), "TimesSquareIntegrator = False"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_with_nothing_changed(saved, start, message):
    simulation, _ = start()
    with pytest.raises(InputError, match=f"run.chk: .*{message}"):
        simulation.loadCheckpoint(saved)
    assert simulation.currentStep == 0


def test_another_thermostat_setting_is_refused(saved):
    simulation, _ = springs().start()
    simulation.integrator.setTemperature(310)
    with pytest.raises(InputError, match="temperature was 300, not 310"):
        simulation.loadCheckpoint(saved)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-100], "cut short"),
        (lambda data: data[:-3000] + b"AAAAAAAA/" + data[-2991:], "damaged"),
        (lambda data: data.replace(b"format 1:", b"format 2:"), "Upgrade"),
    ],
)
def test_a_damaged_or_newer_checkpoint_is_named(saved, damage, message):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(InputError, match=message):
        springs().start()[0].loadCheckpoint(saved)


def test_a_checkpoint_without_a_sampler_can_start_a_run_but_not_enter_one():
    plain = springs().simulation()
    plain.step(33)
    simulation, sampler = springs().start()
    simulation.loadCheckpoint(io.BytesIO(plain.context.createCheckpoint()))
    simulation.step(20)
    assert sampler.states_at([34]).tolist() == [0]
    with pytest.raises(InputError, match="without a sampler"):
        simulation.loadCheckpoint(io.BytesIO(plain.context.createCheckpoint()))


def test_loading_before_the_sampler_is_made_is_named_and_loses_nothing(saved):
    case, original = springs(), saved.read_bytes()
    simulation = case.simulation()
    simulation.loadCheckpoint(str(saved))
    TimesSquareSampler(case.states, simulation, 5)
    simulation.step(20)
    with pytest.warns(RuntimeWarning, match="make the sampler first"):
        simulation.saveCheckpoint(str(saved))
    assert saved.with_name("run.chk.step100").read_bytes() == original != saved.read_bytes()


def test_a_failed_write_leaves_the_last_checkpoint(saved, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    simulation, _ = springs().start()
    simulation.step(200)
    original = saved.read_bytes()
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(RunError, match="No space"):
        simulation.saveCheckpoint(str(saved))
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [original]
