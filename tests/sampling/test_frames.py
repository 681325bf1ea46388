import csv

import ladder_cases as cases
import mdtraj
import numpy as np
import pytest
from support.molecular import ALANINE
from support.runs import export, tiny_protocol

import openmm_tss
from openmm_tss.arrays import joined_rows
from openmm_tss.errors import InputError
from openmm_tss.runs.settings import FrameSettings
from openmm_tss.sampling.frames.recording import FrameRecorder
from openmm_tss.store.reader import StoredRun

pytestmark = pytest.mark.usefixtures("no_pictures")


def exported(run, state=None, leg=""):
    folder = run.with_name(f"xtc-{state}")
    export(run, "xtc", folder, state)
    folder = next(folder.glob(f"*{leg}")) if leg else folder
    with (folder / "frames.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    table = {key: np.array([float(row[key]) for row in rows]) for key in ("time (ps)", "replica", "state")}
    return mdtraj.load(folder / "trajectory.xtc", top=folder / "topology.pdb"), table


def stored_frames(run):
    return joined_rows(list(StoredRun(run).calculations[0].frame_chunks()))


def test_a_frame_is_the_sample_of_the_rung_that_it_is_labelled_with(tmp_path):
    moves = {"move_interval": "0.1 ps", "moves_per_update": 2, "replicas": 2}
    settings = cases.umbrellas(tmp_path, time="40 ps", tss=moves, frames={"interval": "0.4 ps"})
    openmm_tss.run(settings, tmp_path / "run")
    trajectory, table = exported(tmp_path / "run")
    samples = joined_rows(list(StoredRun(tmp_path / "run").calculations[0].sample_chunks()))
    last = (samples["cycle"] % 2 == 1) & (samples["move"] == 1)
    assert len(trajectory) == 100 and np.array_equal(table["state"], samples["rung"][last])
    assert np.array_equal(table["replica"], samples["replica"][last]) and len(set(table["state"])) > 2
    assert mdtraj.compute_distances(trajectory, [[0, 1]])[:, 0] == pytest.approx(
        samples["value"][last], abs=2e-3
    )
    assert trajectory.time == pytest.approx(0.2 * (samples["cycle"][last] + 1))
    one, _ = exported(tmp_path / "run", str(state := int(table["state"][-1])))
    assert np.array_equal(one.xyz, trajectory.xyz[table["state"] == state])

    openmm_tss.run(settings | {"time": "13 ps"}, tmp_path / "resumed")
    openmm_tss.resume(tmp_path / "resumed", time="40 ps")
    np.testing.assert_equal(stored_frames(tmp_path / "resumed"), stored_frames(tmp_path / "run"))

    (chunk,) = (tmp_path / "run").rglob("frames-000000.parquet")
    chunk.write_bytes(b"")
    assert openmm_tss.analyze(tmp_path / "run").finished
    with pytest.raises(InputError, match="frames-000000"):
        StoredRun(tmp_path / "run").calculations[0].verify()


def test_a_windows_frames_are_its_samples(tmp_path):
    variable = {"cv": "distance(0,1)", "range": "0.2:0.6", "windows": 5}
    settings = cases.chain(tmp_path, 2, 1, "100 ps", job="pmf", variables=[variable])
    openmm_tss.run(settings, tmp_path / "run")
    trajectory, table = exported(tmp_path / "run", "3")
    samples = joined_rows(list(StoredRun(tmp_path / "run").calculations[0].sample_chunks()))
    chains = [
        samples["values"][(samples["window"] == 3) & (samples["chain"] == chain), 0] for chain in (0, 1)
    ]
    frames = zip(table["replica"], table["time (ps)"], strict=True)
    expected = [chains[int(chain)][round(time / 0.1) - 1] for chain, time in frames]
    assert len(expected) > 2
    assert mdtraj.compute_distances(trajectory, [[0, 1]])[:, 0] == pytest.approx(expected, abs=2e-3)


def test_water_is_kept_on_request_with_every_molecule_whole(tmp_path):
    openmm_tss.run(
        tiny_protocol(time="2 ps", frames={"atoms": "all", "interval": "0.2 ps"}), tmp_path / "run"
    )
    trajectory, table = exported(tmp_path / "run")
    bonds = [[first.index, second.index] for first, second in trajectory.topology.bonds]
    assert trajectory.n_atoms == openmm_tss.analyze(tmp_path / "run").atoms and len(bonds) > 100
    assert 0.09 < mdtraj.compute_distances(trajectory, bonds, periodic=False).max() < 0.115
    middle = trajectory.unitcell_vectors.sum(axis=1) / 2
    assert trajectory.xyz[:, :5].mean(axis=1) == pytest.approx(middle, abs=2e-3) and len(table["state"]) == 10
    with pytest.raises(InputError, match=r"no state 'wet'.* 0 to 31, or a name: 'coupled', 'decoupled'"):
        exported(tmp_path / "run", "wet")


def test_an_end_state_of_a_hybrid_is_that_molecule_alone(tmp_path):
    settings = {
        "job": "mutate",
        "structure": ALANINE,
        "residue": 2,
        "to": ["SER", "GLY"],
        "time": "24 ps",
        "seed": 1,
        "system": {"solvent": "implicit"},
        "alchemy": {"rungs_per_edge": 6},
        "dynamics": {"equilibration": "0 ps"},
        "tss": {"move_interval": "0.02 ps", "moves_per_update": 1},
        "frames": {"interval": "0.02 ps"},
        "compute": {"workers": 1, "platform": "CPU"},
    }
    openmm_tss.run(settings, tmp_path / "run")
    trajectory, table = exported(tmp_path / "run", "ser", "vacuum")
    assert [(each.name, each.n_atoms) for each in trajectory.topology.residues] == [
        ("ACE", 6),
        ("SER", 11),
        ("NME", 6),
    ]
    bonds = [[first.index, second.index] for first, second in trajectory.topology.bonds]
    assert len(bonds) == 22 and mdtraj.compute_distances(trajectory, bonds).max() < 0.18
    assert set(table["state"]) == {11}


def test_runs_without_frames_say_so_and_the_default_grows_with_the_logarithm(tmp_path):
    for name, frames, words in (
        ("off", {"atoms": "none"}, "frames.atoms: none"),
        ("short", {}, "shorter than"),
    ):
        openmm_tss.run(cases.tempering(tmp_path, time="2 ps", frames=frames), tmp_path / name)
        with pytest.raises(InputError, match=f"has no frames: .*{words}"):
            exported(tmp_path / name)
        assert not (tmp_path / "xtc-None").exists()
    recorder = FrameRecorder(FrameSettings(), StoredRun(tmp_path / "off").calculations[0], 0.004, replicas=2)
    due = np.cumsum([recorder.is_due(steps, steps + 500) for steps in range(0, 500 * 63_000, 500)])
    assert due[[999, 2999, 6999, 62_999]].tolist() == [1000, 2000, 3000, 6000]
