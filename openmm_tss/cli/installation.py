"""Whether each platform that is installed gives the energies and forces of OpenMM's Reference platform."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import openmm

from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.alchemy.window_energies import WindowEnergies
from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.kernels.reading import box_of
from openmm_tss.kernels.system_forces import SystemForces
from openmm_tss.md.engine import GAS_CONSTANT
from openmm_tss.md.platforms import GPU_PLATFORMS, choose_backend
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.plain import plain

PLATFORMS = ("Reference", "CPU", *GPU_PLATFORMS)
# The total energy and the forces are relative, and the differences between rungs are in kT.
LIMITS = {"energy": 1e-4, "differences": 0.01, "forces": 1e-4}

_THERMAL_ENERGY = GAS_CONSTANT * 298.15
_RUNGS = decoupling_path(2, 2)
# Reference can miss pairs in a triclinic box.
_SMALL_CUBE = SystemOptions(cutoff=0.6, image_gap=1.1, box_shape="cube")

# The energy and the forces at each rung.
_Values = tuple[Floats, Floats]


@dataclass(frozen=True)
class Check:
    platform: str
    device: str | None
    status: str
    """`agrees` or `disagrees`; `fails` or `unavailable`, for a `reason`; `standard` for Reference itself."""
    deviations: dict[str, float | None] | None = None
    reason: str | None = None


def check_installation(molecule: Path, requested: str | None = None) -> list[Check]:
    """Solvate the molecule, and decouple it on every device of one platform or of all."""
    names = [name for name in PLATFORMS if requested is None or name.lower() == requested.lower()]
    if not names:
        raise InputError(f"There is no platform named {requested!r}. Choose from {', '.join(PLATFORMS)}.")
    if requested is not None:
        choose_backend(names[0])  # Raises if it is missing.
    prepared = prepare_solvated(MoleculeSource(molecule), _SMALL_CUBE)
    system, positions = decouple(prepared.system, prepared.solute), prepared.positions
    expected = _on_platform(system, positions, "Reference", {})
    checks = []
    for name in names:
        if name == "Reference":
            checks.append(Check(name, None, "standard"))
            continue
        candidates = list(_candidates(name, system, positions))
        checks += [_compare(name, device, evaluate, expected) for device, evaluate in candidates]
        if not candidates:
            checks.append(Check(name, None, "unavailable", reason=_why_missing(name)))
    return checks


def _candidates(
    name: str, system: openmm.System, positions: Floats
) -> Iterator[tuple[str | None, Callable[[], _Values]]]:
    if name == "CPU":
        yield "the kernels of openmm-tss", partial(_on_kernels, system, positions)
    try:
        devices = openmm.Platform.getPlatformByName(name).getDevices()
    except openmm.OpenMMException:
        return
    for device in devices:
        properties = {key: device[key] for key in list(device) if key.endswith("Index")}
        if name in GPU_PLATFORMS:
            properties["Precision"] = "mixed"
        label = f"{device['DeviceIndex']}: {device['DeviceName']}" if name in GPU_PLATFORMS else None
        yield label, partial(_on_platform, system, positions, name, properties)


def _compare(name: str, device: str | None, evaluate: Callable[[], _Values], expected: _Values) -> Check:
    try:
        (energies, forces), (true_energies, true_forces) = evaluate(), expected
    except openmm.OpenMMException as error:
        return Check(name, device, "fails", reason=str(error))
    misses = energies - true_energies
    found = {
        "energy": np.abs(misses / true_energies).max(),
        "differences": np.ptp(misses) / _THERMAL_ENERGY,
        "forces": (
            np.linalg.norm(forces - true_forces, axis=(1, 2)) / np.linalg.norm(true_forces, axis=(1, 2))
        ).max(),
    }
    agrees = all(found[key] <= limit for key, limit in LIMITS.items())
    deviations = {key: float(value) if np.isfinite(value) else None for key, value in found.items()}
    return Check(name, device, "agrees" if agrees else "disagrees", deviations)


def _on_platform(system: openmm.System, positions: Floats, name: str, properties: dict[str, str]) -> _Values:
    platform = openmm.Platform.getPlatformByName(name)
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), platform, properties)
    context.setPositions(positions)
    energies, forces = [], []
    for rung in _RUNGS:
        for parameter, value in rung.items():
            context.setParameter(parameter, value)
        state = context.getState(energy=True, forces=True)
        energies.append(plain(state.getPotentialEnergy()))
        forces.append(plain(state.getForces(asNumpy=True)))
    return np.array(energies), np.array(forces)


def _on_kernels(system: openmm.System, positions: Floats) -> _Values:
    """As a run uses them: a rung's energy is the first rung's plus the difference of window energies."""
    kernels, box, forces = SystemForces(system), box_of(system), []
    first = kernels.compute(positions, box, with_energy=True)
    for rung in _RUNGS:
        kernels.set_parameters(rung)
        kernels.compute(positions, box)
        forces.append(kernels.forces.copy())
    energies = WindowEnergies(system, _RUNGS)(positions, box, np.arange(len(_RUNGS)))
    return first + energies - energies[0], np.array(forces)


def _why_missing(name: str) -> str:
    failures = [line for line in openmm.Platform.getPluginLoadFailures() if f"OpenMM{name}." in line]
    try:
        choose_backend(name)
    except InputError as error:
        return " ".join([str(error), *failures])
    return " ".join(failures) or "OpenMM finds no device."
