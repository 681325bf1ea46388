import gc
import os

import pytest
from hypothesis import settings

from openmm_tss.workers.resources import ONE_THREAD

os.environ.update(ONE_THREAD)
os.environ["OPENMM_TSS_REPORT"] = "0"
settings.register_profile("suite", derandomize=True, deadline=None, database=None)
settings.load_profile("suite")

# Long files go first, so that the workers end together. The first two compile different kernels.
FIRST = (
    "runs/test_lifecycle",
    "jobs/test_rate",
    "faults/",
    "workers/",
    "cli/",
    "jobs/",
    "sampling/",
    "alchemy/",
    "molecules/",
)


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would begin with the files that have the most tests.


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [f"tests/{start}" not in item.nodeid for start in FIRST])


def pytest_collection_finish():
    """Parsing force fields and compiling make many objects, and each collection would walk every module."""
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """It matters only in a power cut. Commands that run in processes of their own still wait."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda descriptor: None)
        yield


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    os.environ["OPENMM_TSS_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def no_pictures():
    from support.runs import without_pictures  # It loads numpy, which must come after ONE_THREAD.

    with without_pictures():
        yield


@pytest.fixture
def brief_minimising(monkeypatch):
    """Enough to remove clashes. On a processor's OpenCL every evaluation is slow."""
    monkeypatch.setattr("openmm_tss.md.engine._STEPS", 50)
