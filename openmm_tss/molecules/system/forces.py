"""A System's forces: which ones a molecule can be decoupled from, and which atoms they join."""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Any

import openmm

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.system.plain import forces_of, nanometres, particle_parameters

# Per bonded force: its word for a term, and where the atoms are in a term's parameters.
_BONDED: dict[str, tuple[str, slice | int]] = {
    "HarmonicBondForce": ("Bond", slice(2)),
    "CustomBondForce": ("Bond", slice(2)),
    "HarmonicAngleForce": ("Angle", slice(3)),
    "CustomAngleForce": ("Angle", slice(3)),
    "PeriodicTorsionForce": ("Torsion", slice(4)),
    "RBTorsionForce": ("Torsion", slice(4)),
    "CustomTorsionForce": ("Torsion", slice(4)),
    "CMAPTorsionForce": ("Torsion", slice(1, 9)),
    "CustomCompoundBondForce": ("Bond", 0),
}
_ENSEMBLE = (
    "AndersenThermostat",
    "CMMotionRemover",
    "MonteCarloBarostat",
    "MonteCarloAnisotropicBarostat",
    "MonteCarloFlexibleBarostat",
    "MonteCarloMembraneBarostat",
)
SUPPORTED = frozenset({"NonbondedForce", "CustomNonbondedForce", *_BONDED, *_ENSEMBLE})
_PURPOSES = {
    "GB": "implicit solvent",
    "LCPO": "implicit solvent",
    "Amoeba": "a polarisable force field",
    "Hippo": "a polarisable force field",
    "Drude": "a polarisable force field",
    "External": "a restraint or an external field",
    "ManyParticle": "a many-body potential",
    "Python": "Python code, which is never run from an input file",
}
_IMPLICIT = ("GBSAOBCForce", "CustomGBForce", "LCPOForce")


def unsupported(kind: str) -> str:
    """Why a System that holds this kind of force is refused."""
    purpose = next((f" ({words})" for mark, words in _PURPOSES.items() if mark in kind), "")
    return (
        f"the System's {kind}{purpose} is refused. Only fixed charges, 12-6 Lennard-Jones and bonded "
        "terms within molecules are supported."
    )


def check_forces(system: openmm.System) -> None:
    """Refuse whatever would still couple a molecule once its charges and Lennard-Jones are off."""
    for force in system.getForces():
        kind = type(force).__name__
        if kind not in SUPPORTED:
            raise InputError(unsupported(kind))
        for index in range(getattr(force, "getNumGlobalParameters", int)()):
            name = force.getGlobalParameterName(index)
            if name.lower().startswith("lambda"):
                raise InputError(f"the {kind} already has the parameter {name}. Supply the plain System.")
        if kind.endswith("NonbondedForce") and force.getNumParticles() != system.getNumParticles():
            raise InputError(
                f"the {kind} has {force.getNumParticles()} particles and the System "
                f"{system.getNumParticles()}."
            )
    nonbonded = nonbonded_force(system)
    if nonbonded.getNumParticleParameterOffsets() or nonbonded.getNumExceptionParameterOffsets():
        raise InputError("the NonbondedForce already has parameter offsets. Supply the plain System.")
    if not nonbonded.getIncludeDirectSpace():
        raise InputError("the NonbondedForce leaves out direct space. Supply the plain System.")


def nonbonded_force(system: openmm.System) -> openmm.NonbondedForce:
    found = forces_of(system, openmm.NonbondedForce)
    if len(found) != 1:
        raise InputError(f"the System holds {len(found)} NonbondedForces; exactly one is needed.")
    return found[0]


def remove_ensemble_forces(system: openmm.System) -> list[str]:
    """Remove thermostats, barostats and motion removers, and return their kinds."""
    kinds = [type(force).__name__ for force in system.getForces()]
    for index in reversed(range(len(kinds))):
        if kinds[index] in _ENSEMBLE:
            system.removeForce(index)
    return [kind for kind in kinds if kind in _ENSEMBLE]


def bonded_forces(system: openmm.System) -> list[Any]:
    return [force for force in system.getForces() if type(force).__name__ in _BONDED]


def term_atoms(force: Any) -> Iterator[tuple[int, ...]]:
    """The atoms of each term of a bonded force."""
    word, place = _BONDED[type(force).__name__]
    parameters = getattr(force, f"get{word}Parameters")
    for index in range(getattr(force, f"getNum{word}s")()):
        yield tuple(parameters(index)[place])


def add_periodic_torsion(
    force: openmm.PeriodicTorsionForce, atoms: Sequence[int], periodicity: int, phase: float, height: float
) -> None:
    """Add height·(1 + cos(periodicity·φ − phase)) for any periodicity. OpenMM takes only positive ones."""
    if periodicity:
        force.addTorsion(*atoms, abs(periodicity), phase if periodicity > 0 else -phase, height)
    elif constant := height * (1 + math.cos(phase)):
        # Two opposite cosines keep the constant energy, in a form that every platform and kernel has.
        force.addTorsion(*atoms, 1, 0.0, constant / 2)
        force.addTorsion(*atoms, 1, math.pi, constant / 2)


def joined_atoms(system: openmm.System) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Every group of atoms that something other than the ordinary pair interaction joins."""
    for force in bonded_forces(system):
        for atoms in term_atoms(force):
            yield f"{type(force).__name__} term", atoms
    for index in range(system.getNumConstraints()):
        yield "constraint", tuple(system.getConstraintParameters(index)[:2])
    for site, parents in virtual_site_parents(system).items():
        yield "virtual site", (site, *parents)
    nonbonded = nonbonded_force(system)
    for index in range(nonbonded.getNumExceptions()):
        yield "NonbondedForce exception", tuple(nonbonded.getExceptionParameters(index)[:2])


def virtual_site_parents(system: openmm.System) -> dict[int, list[int]]:
    sites = {i: system.getVirtualSite(i) for i in range(system.getNumParticles()) if system.isVirtualSite(i)}
    return {i: [site.getParticle(k) for k in range(site.getNumParticles())] for i, site in sites.items()}


def net_charge(system: openmm.System) -> float:
    return float(particle_parameters(nonbonded_force(system))[:, 0].sum())


def take_implicit_forces(system: openmm.System) -> tuple[Any, ...]:
    """Remove the System's implicit solvent, and return its forces."""
    indices = [i for i, force in enumerate(system.getForces()) if type(force).__name__ in _IMPLICIT]
    taken = tuple(copy.deepcopy(system.getForce(index)) for index in indices)
    for index in reversed(indices):
        system.removeForce(index)
    return taken


def place_virtual_sites(system: openmm.System, positions: Floats) -> Floats:
    if not any(system.isVirtualSite(i) for i in range(system.getNumParticles())):
        return positions
    skeleton = copy.deepcopy(system)
    while skeleton.getNumForces():
        skeleton.removeForce(0)
    try:
        context = openmm.Context(
            skeleton, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference")
        )
    except openmm.OpenMMException as error:
        raise InputError(f"the virtual sites cannot be placed: {error}.") from None
    context.setPositions(positions)
    context.computeVirtualSites()
    return nanometres(context.getState(positions=True).getPositions(asNumpy=True))
