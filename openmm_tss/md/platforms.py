"""Choosing what runs the dynamics."""

import ctypes
import ctypes.util
from collections.abc import Mapping
from dataclasses import dataclass, field

import openmm

from openmm_tss.errors import InputError
from openmm_tss.kernels.reading import NotCoveredError
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.md.engine import Dynamics, Engine
from openmm_tss.md.kernel_engine import KernelEngine
from openmm_tss.md.stock_engine import StockEngine

GPU_PLATFORMS = ("CUDA", "HIP", "OpenCL")
_MIXED = {"Precision": "mixed"}
_INSTALL_HINTS = {
    "CUDA": "Install it with: pip install 'openmm[cuda12]' (or cuda13, to match the driver).",
    "HIP": "Install it with: pip install 'openmm[hip6]' (or hip7, to match ROCm).",
    "OpenCL": "It needs an OpenCL driver with double precision.",
}
_CL_DEVICE_TYPE, _CL_DEVICE_TYPE_CPU, _CL_DEVICE_TYPE_ALL = 0x1000, 2, 0xFFFFFFFF


@dataclass(frozen=True)
class Backend:
    platform: str
    properties: dict[str, str] = field(default_factory=dict)
    kernels: bool = False
    reason: str = ""  # Why the kernels are not used, when they were wanted.

    def engine(self, system: openmm.System, dynamics: Dynamics) -> Engine:
        if self.kernels:
            return KernelEngine(system, dynamics)
        return StockEngine(system, dynamics, self.platform, self.properties)

    def for_system(self, system: openmm.System) -> "Backend":
        """This backend, or OpenMM's CPU platform if the kernels do not cover the System."""
        if self.kernels:
            try:
                SystemForces(system)
            except NotCoveredError as error:
                return Backend(self.platform, self.properties, reason=str(error))
        return self

    def describe(self) -> str:
        if self.kernels:
            return "the CPU kernels"
        precision = f" in {self.properties['Precision']} precision" if "Precision" in self.properties else ""
        reason = f" (the kernels cannot run this system: {self.reason})" if self.reason else ""
        return f"OpenMM's {self.platform} platform{precision}{reason}"


def choose_backend(requested: str = "auto", kernels: bool = True) -> Backend:
    """The platform asked for, or with `auto` the fastest that works here."""
    if requested == "auto":
        for name in GPU_PLATFORMS:
            for device in _devices(name):
                if not (name == "OpenCL" and _is_cpu_device(device)) and not _failure(name, device):
                    return Backend(name, device)
        requested = "CPU"
    if requested == "CPU":
        # Replicas run side by side, which uses cores better than threads within one replica.
        return Backend("CPU", {"Threads": "1"}, kernels)
    if requested == "Reference":
        return Backend("Reference")
    devices = _devices(requested)
    if requested == "OpenCL":
        devices.sort(key=_is_cpu_device)
    failure = "OpenMM finds no such device with mixed precision"
    for device in devices:
        if not (failure := _failure(requested, device)):
            return Backend(requested, device)
    raise InputError(f"The {requested} platform cannot be used here: {failure}. {_INSTALL_HINTS[requested]}")


def _devices(name: str) -> list[dict[str, str]]:
    try:
        found = openmm.Platform.getPlatformByName(name).getDevices(_MIXED)
    except openmm.OpenMMException:
        return []
    return [{key: device[key] for key in list(device) if key.endswith("Index")} | _MIXED for device in found]


def _failure(name: str, properties: Mapping[str, str]) -> str:
    """Why no Context can be made, or nothing. A plug-in loads even when its driver is too old."""
    system = openmm.System()
    system.addParticle(1.0)
    try:
        openmm.Context(
            system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatformByName(name), properties
        )
    except openmm.OpenMMException as error:
        return str(error).rstrip(".")
    return ""


def _is_cpu_device(device: Mapping[str, str]) -> bool:
    """OpenMM does not tell an OpenCL device's type, so ask OpenCL with the same indices."""
    opencl = ctypes.CDLL(ctypes.util.find_library("OpenCL") or "libOpenCL.so.1")
    platforms, devices, kind = (ctypes.c_void_p * 64)(), (ctypes.c_void_p * 64)(), ctypes.c_uint64()
    opencl.clGetPlatformIDs(64, platforms, None)
    platform = ctypes.c_void_p(platforms[int(device["OpenCLPlatformIndex"])])
    opencl.clGetDeviceIDs(platform, ctypes.c_uint64(_CL_DEVICE_TYPE_ALL), 64, devices, None)
    chosen = ctypes.c_void_p(devices[int(device["DeviceIndex"])])
    opencl.clGetDeviceInfo(chosen, _CL_DEVICE_TYPE, ctypes.c_size_t(8), ctypes.byref(kind), None)
    return bool(kind.value & _CL_DEVICE_TYPE_CPU)
