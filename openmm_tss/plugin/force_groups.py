"""Which forces read which parameters, and which force groups the dynamics feels."""

import re
from collections.abc import Collection, Iterator

import openmm

from openmm_tss.errors import InputError
from openmm_tss.md.kernel_system import KERNEL_FORCE

N_GROUPS = 32


def parameters_of(force: openmm.Force) -> set[str]:
    """The global parameters that a force and the forces inside it declare."""
    if isinstance(force, openmm.PythonForce):
        return set(force.getGlobalParameters())
    count = force.getNumGlobalParameters() if hasattr(force, "getNumGlobalParameters") else 0
    return {force.getGlobalParameterName(i) for i in range(count)}.union(*map(parameters_of, _inside(force)))


def reads(force: openmm.Force, names: Collection[str]) -> bool:
    """Whether the force's energy may depend on one of these parameters."""
    is_python = isinstance(force, openmm.PythonForce) and force.getName() != KERNEL_FORCE
    is_foreign = type(force) is openmm.Force or not type(force).__module__.startswith("openmm.")
    if names and (is_python or is_foreign):
        return True
    return not parameters_of(force).isdisjoint(names) or any(reads(part, names) for part in _inside(force))


def groups_of(force: openmm.Force) -> set[int]:
    """The groups that hold the force's energy. Barostats and the like have none."""
    if hasattr(force, "Temperature") or isinstance(force, openmm.CMMotionRemover):
        return set()
    reciprocal = force.getReciprocalSpaceForceGroup() if isinstance(force, openmm.NonbondedForce) else -1
    return {force.getForceGroup(), reciprocal} - {-1}


def used_groups(system: openmm.System) -> set[int]:
    return {group for force in system.getForces() for group in groups_of(force)}


def changing_groups(system: openmm.System, names: Collection[str]) -> set[int]:
    return {group for force in system.getForces() if reads(force, names) for group in groups_of(force)}


def spare_group(system: openmm.System) -> int:
    if not (spare := set(range(N_GROUPS)) - used_groups(system)):
        raise InputError("The integrator needs a force group of its own, but the System uses all 32.")
    return max(spare)


def integrated_groups(integrator: openmm.Integrator) -> set[int]:
    """The groups whose forces move the atoms."""
    mask = integrator.getIntegrationForceGroups()
    by_default = {group for group in range(N_GROUPS) if mask >> group & 1}
    if not isinstance(integrator, openmm.CustomIntegrator):
        return by_default
    program = " ".join(integrator.getComputationStep(i)[2] for i in range(integrator.getNumComputations()))
    named = set(re.findall(r"\bf(\d*)\b", program))
    return {int(group) for group in named if group} | (by_default if "" in named or not named else set())


def group_mask(groups: Collection[int]) -> int:
    """As the signed 32-bit number that OpenMM takes."""
    mask = sum(1 << group for group in groups)
    return mask - (mask >> (N_GROUPS - 1) << N_GROUPS)


def _inside(force: openmm.Force) -> Iterator[openmm.Force]:
    if isinstance(force, openmm.CustomCVForce):
        yield from map(force.getCollectiveVariable, range(force.getNumCollectiveVariables()))
    elif isinstance(force, openmm.ATMForce):
        yield from map(force.getForce, range(force.getNumForces()))
