import json

import openmm
import pytest
from support.molecular import platform_or_skip

from openmm_tss.cli import installation
from openmm_tss.cli.main import main


@pytest.fixture
def doctor(capfd):
    def call(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["doctor", *arguments])
        output = capfd.readouterr()
        assert stop.value.code == status, output
        return output

    return call


@pytest.fixture
def no_gpus(monkeypatch):
    def by_name(name, found=openmm.Platform.getPlatformByName):
        return found(name if name in ("Reference", "CPU") else "none")

    monkeypatch.setattr(openmm.Platform, "getPlatformByName", by_name)


def test_every_platform_is_checked_or_explained(doctor, no_gpus):
    report = json.loads(doctor("--json").out)
    assert report["passed"]
    assert report["versions"]["openmm"]
    statuses = [(check["platform"], check["status"]) for check in report["checks"]]
    assert statuses[:4] == [
        ("Reference", "standard"),
        ("CPU", "agrees"),
        ("CPU", "agrees"),
        ("CUDA", "unavailable"),
    ]
    assert 0 < report["checks"][1]["deviations"]["forces"] < 1e-4
    assert "pip install" in report["checks"][3]["reason"]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda energies, forces: (energies * 1.001, forces),
        lambda energies, forces: (energies + 0.05 * (energies == energies[-1]), forces),
        lambda energies, forces: (energies, forces * 1.001),
        lambda energies, forces: (energies * float("nan"), forces),
    ],
    ids=["energy", "one rung", "forces", "nan"],
)
def test_a_platform_that_is_slightly_wrong_fails(doctor, monkeypatch, spoil):
    def evaluate(system, positions, name, properties, honest=installation._on_platform):
        values = honest(system, positions, name, properties)
        return spoil(*values) if name == "CPU" else values

    monkeypatch.setattr(installation, "_on_platform", evaluate)
    printed = doctor("--platform", "cpu", status=1).out
    assert "CPU: disagrees" in printed
    assert "CPU (the kernels of openmm-tss): agrees" in printed


@pytest.mark.parametrize("name", ["CUDA", "HIP", "OpenCL"])
def test_a_real_device_agrees(doctor, name):
    platform_or_skip(name)
    checks = json.loads(doctor("--platform", name, "--json").out)["checks"]
    assert {check["status"] for check in checks} == {"agrees"}


@pytest.mark.parametrize(("name", "message"), [("CUDA", "pip install"), ("Vulkan", "no platform named")])
def test_a_platform_that_is_missing(doctor, no_gpus, name, message):
    assert message in doctor("--platform", name, status=2).err
