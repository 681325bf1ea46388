"""Choosing what runs the dynamics: the CPU kernels, or one of OpenMM's platforms and its GPUs."""

import ctypes
import ctypes.util
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import openmm

from openmm_tss.errors import InputError
from openmm_tss.kernels.reading import NotCoveredError, box_of
from openmm_tss.md.cv_engine import CvEngine, CvTracking
from openmm_tss.md.cv_kernels import CvKernelEngine
from openmm_tss.md.cv_openmm import CvOpenMMEngine
from openmm_tss.md.engine import Dynamics, Engine
from openmm_tss.md.kernel_engine import KernelEngine, forces_for
from openmm_tss.md.local_engine import LocalEngine
from openmm_tss.md.openmm_engine import OpenMMEngine

GPU_PLATFORMS = ("CUDA", "HIP", "OpenCL")
# Up to so many atoms, threads and GPUs spend longer on starting a step than one core does on making it.
TINY_SYSTEM = 100

_INSTALL_HINTS = {
    "CUDA": "Install it with: pip install 'openmm[cuda12]' (or cuda13, to match the driver).",
    "HIP": "Install it with: pip install 'openmm[hip6]' (or hip7, to match ROCm).",
    "OpenCL": "It needs an OpenCL driver with double precision.",
}
_MIXED = {"Precision": "mixed"}
_CL_DEVICE_TYPE, _CL_DEVICE_TYPE_CPU, _CL_DEVICE_TYPE_ALL = 0x1000, 2, 0xFFFFFFFF


@dataclass(frozen=True)
class Backend:
    platform: str
    properties: dict[str, str] = field(default_factory=dict)
    kernels: bool = False
    device_name: str = ""
    reason: str = ""  # Why the kernels are not used, when they were wanted.
    devices: tuple[dict[str, str], ...] = ()  # The properties of each GPU. `properties` is one of them.
    threads: int = 1  # For each replica on the kernels.

    def for_worker(self, number: int) -> "Backend":
        """Workers are dealt over the devices in turn."""
        return replace(self, properties=self.devices[number % len(self.devices)]) if self.devices else self

    def engine(self, system: openmm.System, dynamics: Dynamics) -> Engine:
        if self.kernels:
            return (LocalEngine if dynamics.local else KernelEngine)(system, dynamics, self.threads)
        return OpenMMEngine(system, dynamics, self.platform, self.properties)

    def cv_engine(self, system: openmm.System, dynamics: Dynamics, tracking: CvTracking) -> CvEngine:
        if self.kernels:
            return CvKernelEngine(system, dynamics, tracking, self.threads)
        return CvOpenMMEngine(system, dynamics, tracking, self.platform, self.properties)

    def for_system(self, system: openmm.System) -> "Backend":
        """This backend, or OpenMM's own on a processor if the kernels do not cover the System."""
        if (
            self.platform == "Reference"
            and system.usesPeriodicBoundaryConditions()
            and np.tril(box_of(system), -1).any()
        ):
            raise InputError(
                "OpenMM's Reference platform can miss pairs in a triclinic box. "
                "Use --platform CPU, or --set system.box_shape=cube."
            )
        if self.kernels:
            try:
                forces_for(system)
            except NotCoveredError as error:
                return self.without_kernels(system, str(error))
        return self

    def without_kernels(self, system: openmm.System, reason: str) -> "Backend":
        if system.getNumParticles() <= TINY_SYSTEM and not system.usesPeriodicBoundaryConditions():
            return Backend("Reference", reason=reason)
        return Backend(self.platform, self.properties, reason=reason)

    def describe(self) -> str:
        if self.kernels:
            return "the CPU kernels"
        several = f" (up to {len(self.devices)} devices)" if len(self.devices) > 1 else ""
        device = f" on {self.device_name}{several}, in mixed precision" if self.device_name else ""
        reason = f" (the kernels cannot run this system: {self.reason})" if self.reason else ""
        return f"OpenMM's {self.platform} platform{device}{reason}"


def choose_backend(
    requested: str = "auto", kernels: bool = True, device: int | Sequence[int] | None = None
) -> Backend:
    """The platform asked for, or with `auto` the fastest that works here, on the devices asked for."""
    if requested == "Reference":
        return Backend(requested)
    wanted = [device] if isinstance(device, int) else list(device or ())
    failure = ""
    for name in GPU_PLATFORMS:
        if requested not in ("auto", name):
            continue
        candidates = [
            found for found in devices_of(name) if not wanted or int(found["DeviceIndex"]) in wanted
        ]
        gpus = [found for found in candidates if name != "OpenCL" or not is_cpu_device(found)]
        try:
            return _backend_on(name, gpus if gpus or requested == "auto" else candidates, wanted)
        except openmm.OpenMMException as error:
            failure = str(error).rstrip(".") if candidates or not failure else failure
    if requested in GPU_PLATFORMS:
        raise InputError(
            f"The {requested} platform cannot be used here: {failure}. {_INSTALL_HINTS[requested]}"
        )
    if requested == "auto" and wanted:
        raise InputError(
            f"compute.device is {', '.join(map(str, wanted))}, but that cannot be used: {failure}."
        )
    # Replicas run side by side, which uses cores better than threads within one replica.
    return Backend("CPU", {"Threads": "1"}, kernels)


def devices_of(name: str) -> list[dict[str, str]]:
    """The properties that select each device with mixed precision, OpenMM's own favourite first."""
    try:
        found = openmm.Platform.getPlatformByName(name).getDevices(_MIXED)
    except openmm.OpenMMException:
        return []
    devices = [{key: each[key] for key in list(each) if key.endswith("Index")} | _MIXED for each in found]
    if len(devices) > 1:
        with suppress(openmm.OpenMMException):
            favourite = open_device(name, _MIXED)
            devices.sort(key=lambda device: not device.items() <= favourite.items())
    return devices


def open_device(name: str, properties: Mapping[str, str]) -> dict[str, str]:
    """The properties of a trial Context. A plug-in loads even when its driver is too old to make one."""
    system, platform = openmm.System(), openmm.Platform.getPlatformByName(name)
    system.addParticle(1.0)
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), platform, properties)
    return {key: platform.getPropertyValue(context, key) for key in platform.getPropertyNames()}


def is_cpu_device(device: Mapping[str, str]) -> bool:
    """OpenMM does not tell an OpenCL device's type, so ask OpenCL with the same indices."""
    opencl = ctypes.CDLL(ctypes.util.find_library("OpenCL") or "libOpenCL.so.1")
    platforms, devices, kind = (ctypes.c_void_p * 64)(), (ctypes.c_void_p * 64)(), ctypes.c_uint64()
    opencl.clGetPlatformIDs(64, platforms, None)
    platform = ctypes.c_void_p(platforms[int(device["OpenCLPlatformIndex"])])
    opencl.clGetDeviceIDs(platform, ctypes.c_uint64(_CL_DEVICE_TYPE_ALL), 64, devices, None)
    chosen = ctypes.c_void_p(devices[int(device["DeviceIndex"])])
    opencl.clGetDeviceInfo(chosen, _CL_DEVICE_TYPE, ctypes.c_size_t(8), ctypes.byref(kind), None)
    return bool(kind.value & _CL_DEVICE_TYPE_CPU)


def _backend_on(name: str, candidates: list[dict[str, str]], wanted: list[int]) -> Backend:
    """Raises OpenMMException unless every device that is wanted works, or with none wanted, any."""
    working: dict[int, tuple[dict[str, str], str]] = {}
    failure, driver = None, None
    for properties in candidates:
        # Indices count within one OpenCL driver, and two drivers may show the same GPU.
        if working and properties.get("OpenCLPlatformIndex") != driver:
            continue
        try:
            working[int(properties["DeviceIndex"])] = properties, open_device(name, properties)["DeviceName"]
            driver = properties.get("OpenCLPlatformIndex")
        except openmm.OpenMMException as error:
            failure = error
    missing = "".join([f" {index}" for index in wanted if index not in working][:1])
    if missing or not working:
        raise failure or openmm.OpenMMException(f"OpenMM finds no device{missing} with mixed precision")
    # Replicas wait for each other, so a slower model would hold the others back.
    models = [model for _, model in working.values()]
    chosen = [working[index] for index in wanted] or [
        each for each in working.values() if each[1] == models[0]
    ]
    names = " and ".join(dict.fromkeys(model for _, model in chosen))
    return Backend(name, chosen[0][0], device_name=names, devices=tuple(each for each, _ in chosen))
