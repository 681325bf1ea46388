import csv
import json
import re

import mdtraj
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from support.cv_systems import GPU_PLATFORMS, backend, external, write_particles
from support.molecular import ALANINE, SYSTEMS
from support.runs import export

import openmm_tss
from openmm_tss.api import resume_observed
from openmm_tss.arrays import part_of
from openmm_tss.errors import InputError, RunError
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.md.walker_batch import WalkerBatch
from openmm_tss.runs import lifecycle as runs
from openmm_tss.sampling.walkers.actor import WalkerActor
from openmm_tss.sampling.walkers.paths import Paths
from openmm_tss.settings.yaml_reader import Document
from openmm_tss.store.reader import StoredRun

pytestmark = pytest.mark.usefixtures("no_pictures")
IONS = SYSTEMS / "separated-ions" / "separated-ions.pdb"
KT = 0.00831446 * 298.15


def protocol(**changes):
    """Alanine dipeptide from its extended form to C7eq, which takes a few picoseconds."""
    return {
        "job": "rate",
        "structure": ALANINE,
        "variables": "dihedral(4,6,8,14)",
        "source": "-170:-140",
        "sink": "-80:-50",
        "system": {"solvent": "vacuum"},
        "dynamics": {"equilibration": "1 ps"},
        "walkers": {"count": 8, "repeats": 2, "source_states": 8, "lookahead": "0.05 ps", "transitions": 3},
        "time": "100 ps",
        "seed": 1,
        "compute": {"workers": 1, "platform": "CPU", "commit_interval": "0 s"},
        **changes,
    }


def genealogy(directory):
    chunks = list(StoredRun(directory).calculations[0].sample_chunks())
    return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    directory = tmp_path_factory.mktemp("rate") / "run"
    return directory, openmm_tss.run(protocol(), directory)


@pytest.mark.parametrize("method", ["ensemble", "splitting"])
def test_an_overdamped_particle_crosses_a_barrier_in_the_time_that_quadrature_gives(tmp_path, method):
    height, friction = 3.5 * KT, 20.0
    toy = write_particles(tmp_path, [[-0.2, 0, 0]], external(f"{height} * (25 * x^2 - 1)^2"))
    settings = protocol(
        structure=toy, variables="projection(0, x)", source=":-0.17", sink="0.17:", method=method
    )
    settings |= {"time": "2 ns", "walkers": {"segment": "0.2 ps"}}
    settings["dynamics"] = {"integrator": "overdamped", "friction": f"{friction}/ps", "timestep": "5 fs"}
    settings["compute"]["commit_interval"] = "10 s"
    found = openmm_tss.run(settings, tmp_path / "run").results[0]

    x = np.linspace(-0.5, 0.17, 4001)
    density = np.exp(-height / KT * (25 * x**2 - 1) ** 2)
    climb = cumulative_trapezoid(cumulative_trapezoid(density, x, initial=0) / density, x, initial=0)
    times = (climb[-1] - climb) / (KT / (10 * friction)) / 1000
    expected = np.average(times[x <= -0.17], weights=density[x <= -0.17])
    assert found.unit == "ns" and found.error < 0.25 * expected
    assert found.value == pytest.approx(expected, abs=3 * found.error)


def test_the_result_has_the_time_first_and_masses_are_left_alone(finished):
    directory, result = finished
    time, constant = result.results
    low, high = time.diagnostics["interval_95"]
    assert (time.unit, constant.unit) == ("ns", "1/ns") and constant.value == 1 / time.value
    assert 0 < low < time.value < high and "from the source -170:-140 to the sink -80:-50" in time.quantity
    assert result.steps * 2e-6 == pytest.approx(result.simulated_ns) == pytest.approx(0.1, rel=0.03)
    assert 'mass="1.008"' in (directory / "calculations" / "000" / "system.xml").read_text()
    assert (directory / "flux.png").read_bytes().startswith(b"\x89PNG")


def test_walkers_start_in_the_source_and_weights_sum_to_one(finished):
    records = genealogy(finished[0])
    totals = np.bincount(2 * records["round"] + records["repeat"], records["weight"])
    assert totals == pytest.approx(1, abs=1e-12)
    starts = part_of(StoredRun(finished[0]).calculations[0].checkpoint, "source")["values"][:, 0]
    assert len(set(starts)) > 3 and np.all((starts >= -170) & (starts <= -140))
    twins = records["parent"][1:] == records["parent"][:-1]
    assert twins.sum() > 20 and np.all(
        np.diff(records["coordinates"][:, 0])[twins & ~records["arrived"][1:]] != 0
    )


@pytest.mark.parametrize("suffix", ["xtc", "dcd"])
def test_transitions_are_continuous_and_follow_the_genealogy(finished, tmp_path, suffix):
    export(finished[0], suffix, tmp_path / "paths")
    records, files = genealogy(finished[0]), list((tmp_path / "paths").glob(f"*.{suffix}"))
    assert len(files) == 3
    for path in files:
        phi = np.degrees(
            mdtraj.compute_phi(mdtraj.load(path, top=tmp_path / "paths" / "topology.pdb"))[1][:, 0]
        )
        assert -171 < phi[0] < -139 and -81 < phi[-1] < -70
        segment = int(path.stem.partition("-")[2])
        for angle in phi[:0:-1]:
            assert angle == pytest.approx(records["coordinates"][segment, 0], abs=1.5)
            segment = records["parent"][segment]


def test_the_tables_can_be_exported(finished, tmp_path):
    rows = list(csv.DictReader(export(finished[0], "csv", tmp_path / "out").read_text().splitlines()))
    assert [int(row["parent"]) for row in rows] == genealogy(finished[0])["parent"].tolist()
    flux = np.loadtxt(tmp_path / "out" / "flux.csv", delimiter=",", skiprows=1)
    assert pytest.approx(np.array(finished[1].flux["by_repeat"])) == flux[:, 1:].T


def test_an_interrupted_run_on_two_workers_equals_an_uninterrupted_one(finished, tmp_path):
    class Cut(Exception):
        pass

    def cut_at(stage, simulated=0):
        def observer(progress):
            if progress.stage.startswith(stage) and progress.simulated >= simulated:
                raise Cut

        return observer

    with pytest.raises(Cut):
        runs.start(protocol_from(Document(protocol(), "test")), tmp_path / "cut", cut_at("filling"))
    assert openmm_tss.analyze(tmp_path / "cut").results[0].value is None
    with pytest.raises(Cut):
        resume_observed(tmp_path / "cut", {}, cut_at("sampling", 60))
    assert (
        resume_observed(tmp_path / "cut", {"compute.workers": (2, "test")}, lambda progress: None)
        == finished[1]
    )
    for directory in (finished[0], tmp_path / "cut"):
        export(directory, "xtc", tmp_path / f"from-{directory.name}")
    paths = [
        {path.name: path.read_bytes() for path in folder.glob("*.xtc")} for folder in tmp_path.glob("from-*")
    ]
    assert paths[0] == paths[1]


@pytest.mark.parametrize("method", ["ensemble", "splitting"])
def test_a_source_that_spans_a_barrier_draws_a_warning(tmp_path, method):
    walkers = {"lookahead": "0 ps", "source_states": 32}
    settings = protocol(source="-100:80", sink="-175:-110", time="400 ps", walkers=walkers, method=method)
    settings["compute"]["commit_interval"] = "10 s"
    result = openmm_tss.run(settings | {"dynamics": {"equilibration": "4 ps"}}, tmp_path / "run")
    assert not result.converged and any(
        re.search("source (may )?spans? a barrier", each) for each in result.warnings
    )


def test_no_arrivals_give_advice_and_no_number(tmp_path):
    result = openmm_tss.run(protocol(sink="50:80", time="10 ps"), tmp_path / "run")
    assert [each.value for each in result.results] == [None, None] and not result.converged
    assert "No transition seen" in result.warnings[0] and "Run longer" in result.warnings[0]
    with pytest.raises(InputError, match="no transition"):
        export(tmp_path / "run", "xtc", tmp_path / "paths")
    assert not (tmp_path / "paths").exists()


def test_a_walker_that_blows_up_in_a_batch_is_retried_alone(finished, tmp_path, monkeypatch):
    real, failures = WalkerBatch.run, [1]

    def failing(crowd, states, *arguments):
        if failures and failures.pop():
            states[2, 1, 3] = np.nan
        return real(crowd, states, *arguments)

    monkeypatch.setattr(WalkerBatch, "run", failing)
    assert openmm_tss.run(protocol(), tmp_path / "run").results[0].diagnostics["retries"] == 1
    ours, undisturbed = (genealogy(each)["coordinates"][:16, 0] for each in (tmp_path / "run", finished[0]))
    assert np.flatnonzero(ours != undisturbed).tolist() == [2] and np.isfinite(ours).all()


def test_a_walker_that_blows_up_is_retried_and_keeps_its_weight(tmp_path, monkeypatch):
    real, failures = WalkerActor._segment, [1, 1]

    def failing(actor):
        if failures and failures.pop():
            actor.engine._velocities[3] = np.nan
        return real(actor)

    monkeypatch.setattr(WalkerActor, "_segment", failing)
    result = openmm_tss.run(protocol(time="10 ps", system={"solvent": "implicit"}), tmp_path / "twice")
    records = genealogy(tmp_path / "twice")
    assert result.results[0].diagnostics["retries"] == 2 and "restarted" in " ".join(result.warnings)
    assert np.bincount(records["round"], records["weight"]) == pytest.approx(2)
    failures += [1] * 10
    with pytest.raises(RunError, match="blew up 4 times"):
        openmm_tss.run(protocol(system={"solvent": "implicit"}), tmp_path / "always")


@pytest.mark.parametrize("platform", ["kernels", *GPU_PLATFORMS])
def test_ions_meet_in_water(tmp_path, monkeypatch, brief_minimising, platform):
    if platform != "kernels":  # The ions start in the source, and these steps would be most of the run.
        monkeypatch.setattr("openmm_tss.sampling.walkers.source._FEWEST_LEGS", 3)
        monkeypatch.setattr("openmm_tss.sampling.walkers.source._FORGETTING", 0)
    settings = protocol(structure=IONS, variables="distance(0,1)")
    settings |= {
        "source": "0.66:0.74",
        "sink": ":0.65",
        "time": "1.6 ps",
        "dynamics": {"equilibration": "0 ps"},
    }
    settings |= {"system": {"cutoff": "0.6 nm", "image_gap": "0.9 nm"}}
    settings["walkers"] = {"count": 4, "repeats": 1, "source_states": 2, "segment": "0.05 ps"}
    settings["compute"]["platform"] = backend(platform).platform
    result = openmm_tss.run(settings, tmp_path / "run")
    records = genealogy(tmp_path / "run")
    assert "mol/L" in " ".join(result.warnings)
    assert result.atoms > 300 and result.steps == 800 and len(records["arrived"]) == 32
    assert np.array_equal(records["arrived"], records["coordinates"][:, 0] <= 0.65)
    assert (
        json.loads((tmp_path / "run" / "result.json").read_text())["platform"] == backend(platform).platform
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sink": "170:-175"}, "starts at 180, inside the sink"),
        ({"sink": "-150:-50"}, "overlap"),
        ({"sink": "100:200"}, "overlap"),
        ({"sink": "50:80,0:1"}, "sink: .* 2 range"),
        ({"source": ":-50"}, "source: .*both ends"),
        ({"dynamics": {"timestep": "4 fs"}}, "too long for its atoms of 1.01 Da"),
        ({"dynamics": {"friction": "1000/ps"}}, "diffuse too fast"),
        (
            {"structure": IONS, "variables": "distance(0,1)", "source": "0.6:0.8", "sink": ":0.3"},
            "drift apart for ever",
        ),
        ({"method": "splitting"}, "lookahead needs weighted ensemble"),
        ({"walkers": {"count": 50_000, "repeats": 4}}, "limit of 100,000"),
        ({"walkers": {"count": 4}, "ensemble": {"edges": [list(range(9))]}}, "bins need as many walkers"),
        ({"target_error": "0.1 kcal/mol"}, "target_error"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        openmm_tss.run(protocol(**changes), tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_a_walker_that_never_returns_keeps_a_bounded_path():
    paths, frame = Paths(1, walkers=10**6, frame_bytes=1000), np.zeros((1, 4, 3), np.float32)
    paths.start_at(frame)
    for segment in range(200):
        paths.extend(np.array([segment]), np.array([segment - 1]), frame, np.array([False]))
        paths.keep(np.array([segment]))
    kept = [each.segment for each in paths.tips[199].path()]
    assert 10 <= len(kept) <= 20 and kept == list(range(200 - len(kept), 200))
    assert len(paths.save()["segments"]) == len(kept) + 1


def test_transitions_are_drawn_in_proportion_to_their_weights():
    rng, heavy = np.random.default_rng(1), 0
    for _ in range(1000):
        paths = Paths(1, 2, 48)
        paths.start_at(np.zeros((2, 4, 3), np.float32))
        for segment, weight in ((-1, 1e-300), (-2, 3e-300)):
            paths.offer(np.array([segment]), np.array([weight]), rng)
        heavy += paths.transitions[0].end.segment == -2
    assert heavy == pytest.approx(750, abs=3 * np.sqrt(1000 * 0.75 * 0.25))
