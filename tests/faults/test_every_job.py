"""Each fault, for every job in the registry. A resumed run has to equal an uninterrupted one to the bit."""

import errno
import json
import os
import re
import shutil
import subprocess
import threading
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from faults.forking import ForkedWorker
from support.runs import state_of, tree

import openmm_tss
from openmm_tss.api import resume_observed
from openmm_tss.campaigns.manifest import CAMPAIGN, is_campaign
from openmm_tss.errors import InputError, RunError
from openmm_tss.md.cv_kernels import CvKernelEngine
from openmm_tss.md.kernel_engine import KernelEngine
from openmm_tss.md.walker_batch import WalkerBatch
from openmm_tss.store import writer
from openmm_tss.store.manifest import MANIFEST
from openmm_tss.store.reader import StoredRun
from openmm_tss.workers import pool

pytestmark = pytest.mark.usefixtures("no_pictures")


def assert_resumes(directory, stages):
    assert resume(directory).finished
    assert state_of(directory) == stages.whole


def resume(directory, workers=1):
    changes = {"compute.workers": (workers, "test")}
    return resume_observed(directory, changes, lambda progress: None)


def committed(directory):
    return {
        (path.parent.name if is_campaign(directory) else "", chunk.sha256)
        for path in directory.rglob(MANIFEST)
        for calculation in StoredRun(path.parent).calculations
        for chunk in calculation.record.samples
    }


class Killed(BaseException):
    pass


def test_a_run_that_is_killed_and_moved_after_every_commit(stages, tmp_path, monkeypatch):
    run, real = shutil.copytree(stages.prepared, tmp_path / "run"), writer.RunWriter.commit

    def commit_and_die(*arguments, **changes):
        real(*arguments, **changes)
        raise Killed

    assert not openmm_tss.analyze(run).finished
    monkeypatch.setattr(writer.RunWriter, "commit", commit_and_die)
    for kills in range(200):
        with suppress(Killed):
            resume(run)
            break
        run = run.rename(tmp_path / f"else whére {kills}")
    assert kills > 3 and state_of(run) == stages.whole


def test_a_kill_at_each_step_of_a_commit(stages, run, tmp_path, monkeypatch):
    """A kill runs no handler, so what it leaves is a copy of the directory at that moment."""
    before, remains = committed(run), {}
    # A kill stops every thread at once, and a campaign writes from several.
    standstill = threading.Lock()

    def copy_first(real):
        def step(path, *arguments, **options):
            with standstill:
                if (remains or path.name.startswith("checkpoint")) and path.is_relative_to(run):
                    remains[len(remains)] = copy = shutil.copytree(run, tmp_path / f"killed-{len(remains)}")
                    for partial in copy.rglob("*.partial"):
                        partial.write_bytes(partial.read_bytes()[: partial.stat().st_size // 2])
                return real(path, *arguments, **options)

        return step

    with monkeypatch.context() as patch:
        for name in ("replace", "unlink"):
            patch.setattr(Path, name, copy_first(getattr(Path, name)))
        resume(run)
    assert before and len(remains) >= 5
    for copy in remains.values():
        assert before <= committed(copy)
        assert_resumes(copy, stages)
        assert not list(copy.rglob("*.partial"))


def test_a_full_disk_is_named_wherever_it_strikes(stages, run, monkeypatch):
    before, real = committed(run), Path.open
    for name in (MANIFEST, "samples-", "result.json"):

        def open_on_full_disk(path, mode="r", *arguments, name=name, **options):
            if "w" in mode and path.name.startswith(name):
                real(path, mode).close()
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return real(path, mode, *arguments, **options)

        with monkeypatch.context() as patch, pytest.raises(RunError, match=f"{name}.*No space left"):
            patch.setattr(Path, "open", open_on_full_disk)
            resume(run)
        assert before <= committed(run) and not list(run.rglob("*.partial"))
    assert_resumes(run, stages)


def test_a_damaged_file_is_named_and_the_run_resumes_once_it_is_restored(stages, run):
    for pattern in ("samples-*", "checkpoint-*"):
        path = max(run.rglob(pattern))
        data = path.read_bytes()
        for damaged in (data[:-3], data[:50] + bytes([data[50] ^ 1]) + data[51:]):
            path.write_bytes(damaged)
            before = tree(path.parent)
            with pytest.raises((InputError, RunError), match=f"{re.escape(path.name)}.*Restore it"):
                resume(run)
            assert tree(path.parent) == before
        path.write_bytes(data)
    assert_resumes(run, stages)


def test_a_second_writer_is_refused_and_a_reader_is_not(stages, run, monkeypatch):
    real, seen = writer.RunWriter.commit, []

    def commit(*arguments, **changes):
        with pytest.raises(InputError, match="another process is writing"):
            resume(run)
        seen.append(openmm_tss.analyze(run))
        real(*arguments, **changes)

    monkeypatch.setattr(writer, "_LOCK_WAIT", 0)
    monkeypatch.setattr(writer.RunWriter, "commit", commit)
    assert_resumes(run, stages)
    assert seen[0].steps > 0 and not seen[0].finished


@pytest.mark.skipif(not hasattr(os, "fork"), reason="workers are forked")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_dead_worker_is_named_or_replaced_and_none_is_left(stages, run, monkeypatch):
    started, killed, real = [], [], pool.Subprocess.send

    def fork(*arguments, **options):
        started.append(ForkedWorker())
        return started[-1]

    def send(worker, request):
        if isinstance(request[0], str) and not killed:
            killed.append(worker._process.kill())
        real(worker, request)

    monkeypatch.setattr(pool, "subprocess", SimpleNamespace(Popen=fork, PIPE=subprocess.PIPE))
    monkeypatch.setattr(pool.Subprocess, "send", send)
    if not is_campaign(run):
        with pytest.raises(RunError, match=r"killed by signal 9.*openmm-tss resume"):
            resume(run, workers=2)
    assert resume(run, workers=2).finished and state_of(run) == stages.whole
    assert killed and len(started) > 2 and all(each.returncode is not None for each in started)


def inject_nans(patch, times):
    """Into a velocity, before each of the next so many stretches of dynamics."""
    hits = iter(range(times, 0, -1))

    def poison(owner, name, velocities_of):
        real = getattr(owner, name)

        def poisoned(*arguments):
            if next(hits, 0):
                velocities_of(*arguments)[0, 0] = np.nan
            return real(*arguments)

        patch.setattr(owner, name, poisoned)

    poison(KernelEngine, "step", lambda engine, *_: engine._velocities)
    poison(CvKernelEngine, "run", lambda engine, *_: engine._velocities)
    poison(WalkerBatch, "run", lambda crowd, points, *_: points[0, 1])


@pytest.mark.parametrize("stage", ["prepared", "late"])
def test_a_nan_is_retried_counted_and_kept_out_of_the_samples(stages, tmp_path, monkeypatch, stage):
    run = shutil.copytree(getattr(stages, stage), tmp_path / "run")
    inject_nans(monkeypatch, 1)
    result = resume(run)
    assert result.finished and "restarted from its last good state 1 time" in result.to_json()
    # Only splitting's rounds vary in size with what the walkers do.
    slack = 0.15 if '"splitting"' in result.to_json() else 0
    assert result.steps == pytest.approx(json.loads(stages.whole["result.json"])["steps"], rel=slack)
    for path in run.rglob(MANIFEST):
        for calculation in StoredRun(path.parent).calculations:
            for chunk in calculation.sample_chunks():
                assert not any(np.isnan(column).any() for column in chunk.values())


def test_a_nan_that_persists_stops_the_run_resumably(stages, run, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(RunError, match=r"blew up 4 times.*timestep"):
        inject_nans(patch, 1000)
        resume(run)
    assert not openmm_tss.analyze(run).converged
    assert_resumes(run, stages)


def test_a_newer_format_is_refused_untouched(run):
    path = run / (CAMPAIGN if is_campaign(run) else MANIFEST)
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"format": 99, "novelty": 1}), "utf-8")
    (run / "writer.lock").unlink(missing_ok=True)
    before = tree(run)
    for action in (openmm_tss.resume, openmm_tss.analyze):
        with pytest.raises(InputError, match=r"format 99.*Upgrade"):
            action(run)
    assert tree(run) == before
