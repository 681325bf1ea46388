"""Slurm's commands are stood in for by scripts that run a job on this machine, on loopback."""

import os
import sys
from pathlib import Path

import pytest

from openmm_tss.errors import InputError
from openmm_tss.runs.placement import cluster_of
from openmm_tss.runs.settings import ComputeSettings

pytest.importorskip("dask_jobqueue")
import psutil
from support.dask_cluster import wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="The stand-ins need setsid and 'lo'.")

SBATCH = """cp "$1" script.sh
setsid bash script.sh >job.log 2>&1 </dev/null &
echo $! >job.pid
echo "Submitted batch job $!"
"""
SLURM = {
    "interface": "lo",
    "gpus": 2,
    "queue": "short",
    "account": "chem",
    "walltime": "1:30:00",
    "memory": "3 GiB",
    "directives": "--constraint=a100",
    "prologue": ["export MARK=prologue"],
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def write(name, text):
        (tmp_path / name).write_text(f"#!/bin/bash\n{text}", "utf-8")
        (tmp_path / name).chmod(0o755)

    write("scancel", 'kill -KILL -- "-$1"')
    return write


def test_a_job_is_submitted_used_and_cancelled_and_listens_on_loopback_alone(install):
    install("sbatch", SBATCH)
    with cluster_of(ComputeSettings(slurm=SLURM, worker_timeout="2 min")) as cluster:
        assert cluster.expected() == 1 and not Path("script.sh").exists()
        cluster.wait()
        assert cluster.take(1).everywhere(os.getenv, "MARK") == ["prologue"]
        job = psutil.Process(int(Path("job.pid").read_text("utf-8")))
        processes = [job, *job.children(recursive=True)]
        listening = [
            connection.laddr.ip
            for process in (psutil.Process(), *processes)
            for connection in process.net_connections()
            if connection.status == psutil.CONN_LISTEN
        ]
        assert len(listening) >= 4 and set(listening) == {"127.0.0.1"}
    wait_until(lambda: not any(map(is_alive, processes)))
    lines = Path("script.sh").read_text("utf-8").splitlines()
    asked = ["-p short", "-A chem", "-t 1:30:00", "--mem=3G", "--gres=gpu:2", "--constraint=a100"]
    assert {f"#SBATCH {option}" for option in asked} <= set(lines)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_refusal_is_passed_on(install):
    install("sbatch", "echo 'invalid partition specified' >&2; exit 1")
    with (
        pytest.raises(InputError, match="invalid partition"),
        cluster_of(ComputeSettings(slurm=SLURM)) as cluster,
    ):
        cluster.wait()


def test_with_no_sbatch_the_same_settings_run_here(monkeypatch, caplog):
    monkeypatch.setenv("PATH", "")
    with cluster_of(ComputeSettings(slurm=SLURM)) as cluster:
        assert cluster is None and "no sbatch" in caplog.text
