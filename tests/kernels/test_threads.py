import threading

import numpy as np
import pytest
from support.molecular import ROOM, Oracle, relative_error, small

from openmm_tss.kernels.direct_space import pair_list
from openmm_tss.kernels.system_forces import StepThreads
from openmm_tss.md.platforms import Backend
from openmm_tss.runs import placement
from openmm_tss.runs.settings import ComputeSettings


def test_a_list_in_parts_gives_the_same_bits_on_any_number_of_threads(monkeypatch):
    system, _, state = small(box_shape="cube")
    monkeypatch.setattr(pair_list, "_GROUPS_PER_PART", 25)
    ends = []
    for threads in (1, 2, 3):
        engine = Backend("CPU", kernels=True, threads=threads).engine(system, ROOM)
        engine.restore(state, [1])
        engine.step(60)
        ends.append(np.concatenate(engine.configuration()).tobytes())
    assert len(set(ends)) == 1
    kernels, (energy, forces) = engine.system_forces, Oracle(system)(*engine.configuration())
    assert kernels.pair_list.parts > 3
    assert kernels.compute(*engine.configuration(), True) == pytest.approx(energy, abs=0.05)
    assert relative_error(kernels.forces, forces) < 1e-5


def test_a_helper_works_meanwhile_and_its_error_is_raised():
    started = threading.Event()

    def fail(_):
        started.set()
        if threading.current_thread() is not threading.main_thread():
            raise MemoryError
        return 0.0

    with pytest.raises(MemoryError):
        StepThreads(2).sum(lambda: float(started.wait(60)), fail, 4)


@pytest.mark.parametrize(
    ("asked", "replicas", "expected"),
    [({}, 8, (8, 1)), ({}, 3, (3, 2)), ({"workers": 2}, 8, (2, 1)), ({"threads": 4}, 8, (2, 4))],
)
def test_eight_cores_go_to_workers_first_and_to_threads_on_request(monkeypatch, asked, replicas, expected):
    monkeypatch.setattr(placement, "affordable_workers", lambda: 8)
    compute = ComputeSettings(platform="CPU", **asked)
    backend = placement.backend_for(compute, False, None)
    workers = min(placement.local_capacity(compute, backend), replicas)
    assert (workers, placement.with_spare_cores(compute, backend, workers).threads) == expected
