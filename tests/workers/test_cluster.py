"""Runs on a real Dask scheduler, compared to the last bit with local ones."""

import json
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest
import yaml
from faults.smallest import TWO_REPLICAS, network
from support.molecular import METHANE
from support.runs import launch, state_of, tiny_protocol, tree, wait_for_commit

import openmm_tss
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.md.platforms import Backend
from openmm_tss.runs import lifecycle as runs
from openmm_tss.runs import placement
from openmm_tss.runs.settings import ComputeSettings
from openmm_tss.settings.yaml_reader import Document
from openmm_tss.store.reader import StoredRun
from openmm_tss.workers.pool import Pool, WorkerLostError
from openmm_tss.workers.resources import worker_number

dask = pytest.importorskip("dask")
pytest.importorskip("distributed")
from support.dask_cluster import LoopbackCluster, wait_until  # noqa: E402


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with LoopbackCluster(tmp_path_factory.mktemp("dask"), 0) as started:
        yield started


@pytest.fixture
def cluster(shared_cluster):
    while len(shared_cluster.workers) < 2:
        shared_cluster.add_worker()
    return shared_cluster.wait()


def samples_of(directory):
    (calculation,) = StoredRun(directory).calculations
    chunks = list(calculation.sample_chunks())
    samples = {key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]}
    return {key: value.tobytes() for key, value in (calculation.checkpoint | samples).items()}


def on(cluster, **compute):
    return {"scheduler": str(cluster.file), "platform": "CPU", "commit_interval": "0 s", **compute}


def test_workers_on_one_machine_get_a_device_each_and_a_crash_is_a_loss(cluster):
    with placement.cluster_of(ComputeSettings(**on(cluster))) as supply:
        assert supply.expected() == 2
        pool = supply.take(2)
        assert sorted(pool.everywhere(worker_number)) == [0, 1]
        cluster.actors()[0].kill()
        with pytest.raises(WorkerLostError, match="signal 9"):
            pool.everywhere(worker_number)
        supply.give_back(pool)
        assert supply.free() == 2
        assert sorted(supply.take(2).everywhere(worker_number)) == [0, 1]
    wait_until(lambda: not cluster.actors())


def test_the_backend_is_the_workers_choice(cluster, monkeypatch):
    gpus = Backend("CUDA", devices=({"DeviceIndex": "0"}, {"DeviceIndex": "1"}))
    with placement.cluster_of(compute := ComputeSettings(scheduler=str(cluster.file))) as supply:
        monkeypatch.setattr(Pool, "everywhere", lambda *arguments: [gpus, gpus])
        assert placement.backend_for(compute, False, supply) == gpus
        assert placement.backend_for(compute, True, supply).platform == "CPU"
        monkeypatch.setattr(Pool, "everywhere", lambda *arguments: [gpus, Backend("CPU")])
        with pytest.raises(openmm_tss.InputError, match="CPU and CUDA"):
            placement.backend_for(compute, False, supply)


def test_a_run_outlives_a_worker_and_equals_a_local_one(cluster, tmp_path):
    def kill_once(progress):
        if progress.simulated > 1 and len(cluster.workers) == 2:
            cluster.kill_worker()

    # With few commits, the lost worker takes uncommitted samples with it.
    protocol = protocol_from(Document(tiny_protocol(compute=on(cluster, commit_interval="1 h")), "test"))
    runs.start(protocol, tmp_path / "spread", kill_once)
    openmm_tss.run(tiny_protocol(), tmp_path / "local")
    assert samples_of(tmp_path / "spread") == samples_of(tmp_path / "local")
    log = (tmp_path / "spread" / "run.log").read_text("utf-8")
    assert log.index("Using 2 of") < log.index("was lost") < log.index("Using 1 of")


def test_a_network_runs_its_stars_side_by_side_outlives_a_worker_and_equals_a_local_one(cluster, tmp_path):
    def kill_once(progress):
        if progress.simulated > 0.1 and len(cluster.workers) == 2:
            cluster.kill_worker()

    # With one replica to a star, each worker is a team.
    settings = network(tmp_path) | {"time": "1.2 ps", "tss": TWO_REPLICAS | {"replicas": 1}}
    protocol = protocol_from(Document(settings | {"compute": on(cluster)}, "test"))
    runs.start(protocol, tmp_path / "spread", kill_once)
    openmm_tss.run(settings | {"compute": {"workers": 1, "platform": "CPU"}}, tmp_path / "local")
    assert state_of(tmp_path / "spread") == state_of(tmp_path / "local")
    log = (tmp_path / "spread" / "run.log").read_text("utf-8")
    assert log.index("Using 2 of") < log.index("was lost") < log.index("Using 1 of")


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="It needs a path that differs by process.")
def test_a_killed_driver_leaves_no_actor_and_its_campaign_resumes(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for name in ("a", "b"):
        for suffix in (".prmtop", ".inpcrd"):
            shutil.copy(METHANE.with_suffix(suffix), f"in/{name}{suffix}")
    # The workers run in another directory, so to them this path leads nowhere.
    protocol = tiny_protocol(molecules=None, campaign="/proc/self/cwd/in", time="6 ps")
    Path("c.yaml").write_text(yaml.safe_dump(protocol | {"compute": on(cluster)}), "utf-8")
    driver = launch("run", "c.yaml", "-o", "spread")
    wait_for_commit(driver, Path("spread/runs/0002"), 12)
    assert len(cluster.actors()) == 2
    driver.kill()
    driver.communicate()
    left = tree(Path("spread"))
    wait_until(lambda: not cluster.actors())
    assert tree(Path("spread")) == left
    so_far = openmm_tss.analyze("spread")
    assert not so_far.finished and 0 < so_far.simulated_ns < 0.012

    from openmm_tss.campaigns import lifecycle

    here = {"compute.scheduler": ("local", "test"), "compute.workers": (1, "test")}
    resumed = lifecycle.resume(Path("spread"), here, lambda progress: None)
    assert resumed.results == openmm_tss.run(protocol, "local").results
    for run in ("runs/0001", "runs/0002"):
        assert samples_of(Path("spread", run)) == samples_of(Path("local", run))


def test_a_scheduler_that_is_not_there_is_bad_input(tmp_path):
    with socket.socket() as reserved, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        reserved.bind(("127.0.0.1", 0))
        (tmp_path / "wrong.json").write_text(json.dumps([1]), "utf-8")
        for scheduler, cause in (
            (f"tcp://127.0.0.1:{reserved.getsockname()[1]}", "no Dask scheduler"),
            (str(tmp_path / "missing.json"), "cannot be read"),
            (str(tmp_path / "wrong.json"), "no address"),
        ):
            with pytest.raises(openmm_tss.InputError, match=cause):
                openmm_tss.run(tiny_protocol(compute={"scheduler": scheduler}), tmp_path / "run")
    assert not (tmp_path / "run").exists()
