"""Dealing workers over devices, and what crosses from a device in a cycle."""

import openmm
import pytest
from support.molecular import METHANE, ROOM, small
from support.numbered import Numbered
from support.runs import tiny_protocol

from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.errors import InputError
from openmm_tss.jobs.catalog import protocol_from
from openmm_tss.md import platforms
from openmm_tss.md.platforms import Backend, choose_backend
from openmm_tss.runs import lifecycle as runs
from openmm_tss.sampling.ladder.actor import ReplicaActor, ReplicaPlan
from openmm_tss.settings.yaml_reader import Document
from openmm_tss.tss import Coordinator, TssOptions, line_graph
from openmm_tss.workers.pool import Pool


@pytest.fixture
def four_gpus(monkeypatch):
    devices = [{"DeviceIndex": str(n), "DeviceName": name} for n, name in enumerate(["A", "B", "A", "A"])]
    monkeypatch.setattr(platforms, "devices_of", lambda name: devices if name == "CUDA" else [])
    monkeypatch.setattr(platforms, "open_device", lambda name, device: device)


@pytest.mark.parametrize(
    ("compute", "dealt"),
    [({}, "023"), ({"device": 1}, "1"), ({"device": [3, 1]}, "31"), ({"workers": 5}, "02302")],
)
def test_workers_are_dealt_over_the_devices_of_one_model(four_gpus, compute, dealt):
    protocol = protocol_from(Document(tiny_protocol(time="10 ns", compute=compute), "test"))
    backend = runs._backend(protocol)
    workers = range(runs._workers(protocol, backend))
    assert "".join(backend.for_worker(number).properties["DeviceIndex"] for number in workers) == dealt


def test_every_device_that_is_listed_must_exist(four_gpus):
    with pytest.raises(InputError, match="no device 7"):
        choose_backend(device=[0, 7])


def test_each_worker_knows_its_number():
    with Pool(2) as pool:
        pool.create(Numbered, [()] * 3)
        assert pool.call("number", [()] * 3) == [0, 1, 0]


def test_a_cycle_fetches_positions_once_per_move_and_nothing_else(monkeypatch):
    system, solute, state = small(METHANE)
    xml, volume = openmm.XmlSerializer.serialize(decouple(system, solute)), state["box"].diagonal().prod()
    plan = ReplicaPlan(xml, decoupling_path(1, 2), ROOM, 1, Backend("CPU", {"Threads": "1"}), volume)
    actor = ReplicaActor(plan, state, (1,))
    actor.equilibrate(0, 1)
    real, fetched = openmm.Context.getState, []
    monkeypatch.setattr(
        openmm.Context, "getState", lambda context, **what: fetched.append(what) or real(context, **what)
    )
    (order,) = Coordinator(line_graph(4), TssOptions(moves_per_update=2), [0], 1).orders()
    report, *_ = actor.recorded_cycle(order)
    assert fetched == [{"positions": True}] * 2
    assert report.reduced_potentials[0, -1] != report.reduced_potentials[1, -1]
