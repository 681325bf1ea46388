import openmm
import pytest
from support.molecular import small

from openmm_tss.errors import InputError
from openmm_tss.md import platforms
from openmm_tss.md.platforms import choose_backend
from openmm_tss.runs.stored_system import checked_system_xml


@pytest.fixture
def machine(monkeypatch):
    """Pretend to have devices, each named `gpu`, `cpu` or `broken`."""

    def install(**devices):
        def listed(name):
            kinds = enumerate(devices.get(name, ()))
            return [{"DeviceIndex": str(index), "DeviceName": kind} for index, kind in kinds]

        def opened(name, device):
            if device["DeviceName"] == "broken":
                raise openmm.OpenMMException("old driver")
            return device

        monkeypatch.setattr(platforms, "devices_of", listed)
        monkeypatch.setattr(platforms, "is_cpu_device", lambda device: device["DeviceName"] == "cpu")
        monkeypatch.setattr(platforms, "open_device", opened)

    return install


@pytest.mark.parametrize(
    ("devices", "expected"),
    [
        ({"CUDA": ["gpu"], "OpenCL": ["gpu"]}, "CUDA"),
        ({"HIP": ["gpu"], "OpenCL": ["gpu"]}, "HIP"),
        ({"CUDA": ["broken"], "OpenCL": ["cpu", "gpu"]}, "OpenCL"),
        ({"OpenCL": ["cpu"]}, "CPU"),
        ({}, "CPU"),
    ],
)
def test_the_fastest_working_platform_is_chosen(machine, devices, expected):
    machine(**devices)
    backend = choose_backend()
    assert (backend.platform, backend.kernels) == (expected, expected == "CPU")
    assert backend.device_name == ("" if expected == "CPU" else "gpu")


def test_a_platform_that_cannot_run_is_refused_with_its_cause(machine):
    machine(CUDA=["broken"])
    with pytest.raises(InputError, match=r"CUDA.*old driver.*pip install"):
        choose_backend("CUDA")


def test_a_device_can_be_named(machine):
    machine(CUDA=["gpu", "gpu"])
    assert choose_backend(device=1).properties["DeviceIndex"] == "1"
    with pytest.raises(InputError, match="no device 2"):
        choose_backend(device=2)


def test_real_opencl_on_a_processor_is_recognised_and_asked_for_mixed_precision():
    try:
        devices = openmm.Platform.getPlatformByName("OpenCL").getDevices()
    except openmm.OpenMMException:
        devices = []
    if len(devices) != 1 or not devices[0]["DeviceName"].startswith(("pthread", "cpu")):
        pytest.skip("PoCL is not the only OpenCL device")
    assert choose_backend().platform != "OpenCL"
    assert choose_backend("OpenCL").properties["Precision"] == "mixed"


def test_a_system_without_kernels_falls_back_and_says_why():
    system, _, _ = small()
    assert choose_backend("CPU").for_system(system).kernels
    system.addForce(openmm.CustomNonbondedForce("r"))
    backend = choose_backend("CPU").for_system(system)
    assert not backend.kernels
    assert "CustomNonbondedForce" in backend.describe()


def test_reference_is_refused_a_triclinic_box():
    assert choose_backend("Reference").for_system(small(box_shape="cube")[0]).platform == "Reference"
    with pytest.raises(InputError, match="triclinic"):
        choose_backend("Reference").for_system(small(box_shape="octahedron")[0])


def test_a_stored_system_with_code_in_it_is_refused(tmp_path):
    system = openmm.System()
    system.addForce(openmm.PythonForce(print))
    with pytest.raises(InputError, match="PythonForce"):
        checked_system_xml(openmm.XmlSerializer.serialize(system).encode(), tmp_path)
