"""The real command, with real worker processes and real signals."""

import json
import os
import signal
import time
from pathlib import Path

import pytest
from support.molecular import METHANE
from support.runs import TINY_FLAGS, launch, wait_for_commit

from openmm_tss.store.manifest import read_manifest

pytestmark = pytest.mark.skipif(not Path("/proc/self").exists(), reason="finds workers through /proc")
FLAGS = [*TINY_FLAGS, "--time", "60ps", "--workers", 2, "--platform", "CPU", "--json"]


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    """Made by one worker, with other commit times, in a process as fresh as those it is compared with."""
    process = launch("hydration", METHANE, "-o", tmp_path_factory.mktemp("run"), *FLAGS, "--workers", 1)
    result = json.loads(process.communicate()[0])
    assert result["results"][0]["value"] is not None
    return result


def start(directory, interval="0s"):
    return launch(
        "hydration", METHANE, "-o", directory, *FLAGS, "--set", f"compute.commit_interval={interval}"
    )


def running():
    """Parent by process, without zombies."""
    parents = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, parent = path.read_text().rpartition(")")[2].split()[:2]
        except OSError:
            continue
        if state != "Z":
            parents[int(path.parent.name)] = int(parent)
    return parents


def workers_of(process):
    workers = [pid for pid, parent in running().items() if parent == process.pid]
    assert len(workers) == 2
    return workers


def assert_gone(pids):
    deadline = time.monotonic() + 30
    while running().keys() & pids:
        assert time.monotonic() < deadline
        time.sleep(0.05)


def finish(directory):
    process = launch("resume", directory, "--json")
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    return json.loads(output)


def test_kill_9_twice_then_resume_gives_the_uninterrupted_result(tmp_path, uninterrupted):
    process = start(tmp_path)
    for commit in (3, 80):
        wait_for_commit(process, tmp_path, commit)
        workers = workers_of(process)
        process.kill()
        process.communicate()
        assert_gone(workers)
        process = launch("resume", tmp_path, "--json")
    assert json.loads(process.communicate()[0]) == uninterrupted


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_every_process_commits_and_exits(tmp_path, uninterrupted, number):
    process = start(tmp_path, interval="1h")
    for line in process.stderr:
        if "0.00 ns" in line:
            break
    workers = workers_of(process)
    assert read_manifest(tmp_path).calculations[0].checkpoint is None
    for pid in (*workers, process.pid):
        os.kill(pid, number)
    output, errors = process.communicate()
    assert process.returncode == 128 + number
    assert "openmm-tss resume" in errors and "Traceback" not in errors
    assert json.loads(output)["steps"] > 0 and not json.loads(output)["finished"]
    assert_gone(workers)
    assert finish(tmp_path) == uninterrupted


def test_a_live_run_can_be_read_but_not_written_and_a_dead_worker_is_named(tmp_path, uninterrupted):
    process = start(tmp_path)
    wait_for_commit(process, tmp_path, 30)
    workers = workers_of(process)
    os.kill(workers[0], signal.SIGSTOP)
    try:
        status = json.loads(launch("status", tmp_path, "--json").communicate()[0])
        second = launch("resume", tmp_path)
        assert "another process" in second.communicate()[1] and second.returncode == 2
    finally:
        os.kill(workers[0], signal.SIGKILL)
    assert status["state"] == "running" and status["steps"] > 0
    assert "killed by signal 9" in process.communicate()[1]
    assert process.returncode == 1
    assert_gone(workers)
    assert finish(tmp_path) == uninterrupted
