"""How a System is evaluated, whatever format it came from: its constraints, and PME or no cutoff at all."""

import math
from collections.abc import Callable

import numpy as np
import openmm

from openmm_tss.errors import InputError
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.elements import describe, is_hydrogen
from openmm_tss.molecules.system.forces import bonded_forces, nonbonded_force
from openmm_tss.molecules.system.lennard_jones import LennardJonesTable, install_table, read_lennard_jones
from openmm_tss.molecules.system.model import Model
from openmm_tss.molecules.system.plain import bond_lengths, constraint_lengths, forces_of, number, ordered
from openmm_tss.molecules.system.pressure import drop_ensemble

# σ and ε of the hydrogens of CHARMM's water, which mark its force field in any format.
_CHARMM_HYDROGEN = (0.0400014, 0.192464)


def configure_forces(model: Model, options: SystemOptions, record: Record) -> None:
    """PME if the model has a box, and otherwise no cutoff."""
    system, periodic = model.system, model.box is not None
    drop_ensemble(system, record)
    nonbonded = nonbonded_force(system)
    nonbonded.setUseDispersionCorrection(periodic)
    nonbonded.setExceptionsUsePeriodicBoundaryConditions(False)
    if periodic:
        _use_pme(nonbonded, options, record)
    else:
        nonbonded.setNonbondedMethod(nonbonded.NoCutoff)
        nonbonded.setUseSwitchingFunction(False)
        record.notes.append("Nothing is periodic, and no interaction is cut off.")
    table = read_lennard_jones(system)
    if periodic and (model.force_switched or _has_charmm_hydrogen(table)):
        record.notes.append(
            "Lennard-Jones has a potential switch at system.cutoff and a dispersion correction, not the "
            "force switch from 1.0 to 1.2 nm that CHARMM36 was fitted with. The closest settings are "
            "system.cutoff=1.2nm and system.switch_width=0.2nm."
        )
    if table.custom_forces:
        install_table(system, table)
    for force in bonded_forces(system):
        force.setUsesPeriodicBoundaryConditions(False)
    record.notes.append(f"Bonds to hydrogen are constrained{' and water is rigid' * periodic}.")


def _has_charmm_hydrogen(table: LennardJonesTable) -> bool:
    own = np.column_stack([table.sigma.diagonal(), table.epsilon.diagonal()])
    return bool(np.isclose(own, _CHARMM_HYDROGEN, rtol=1e-3).all(axis=1).any())


def _use_pme(nonbonded: openmm.NonbondedForce, options: SystemOptions, record: Record) -> None:
    if nonbonded.getNonbondedMethod() == nonbonded.LJPME:
        record.warnings.append("The input's LJPME was replaced by a cutoff with a dispersion correction.")
    nonbonded.setNonbondedMethod(nonbonded.PME)
    nonbonded.setCutoffDistance(options.cutoff)
    nonbonded.setUseSwitchingFunction(options.switch_width > 0)
    nonbonded.setSwitchingDistance(options.cutoff - options.switch_width if options.switch_width else -1)
    nonbonded.setEwaldErrorTolerance(options.ewald_tolerance)
    nonbonded.setPMEParameters(0, 0, 0, 0)
    switch = (
        f"switched off over the last {options.switch_width:g} nm" if options.switch_width else "not switched"
    )
    record.notes.append(
        f"Electrostatics use PME with tolerance {options.ewald_tolerance:g}. Lennard-Jones is cut at "
        f"{options.cutoff:g} nm, {switch}, with a dispersion correction."
    )


def constrain(model: Model) -> None:
    """Add the missing constraints, and drop the harmonic terms that they make constant."""
    system, topology = model.system, model.topology
    molecules = find_molecules(topology, system)
    lengths, held = bond_lengths(system), constraint_lengths(system)
    if len(held) < system.getNumConstraints():
        raise InputError("a pair of atoms is constrained twice.")
    in_water = molecules.is_water[molecules.labels].tolist()
    atoms = list(topology.atoms())
    wanted = {}
    water_hydrogens: dict[int, list[int]] = {}
    for bond in topology.bonds():
        heavy, light = sorted(bond, key=is_hydrogen)
        if not is_hydrogen(light) or heavy.element is None:
            continue
        pair = ordered(heavy.index, light.index)
        if pair not in lengths:
            raise InputError(
                f"the bond from {describe(heavy)} to {describe(light)} is neither harmonic nor "
                "constrained, so it has no length to be held at. Constrain it in the input."
            )
        wanted[pair] = lengths[pair]
        if in_water[heavy.index] and not is_hydrogen(heavy):
            water_hydrogens.setdefault(heavy.index, []).append(light.index)
    angles = _rest_angles(system)
    for oxygen, (first, second) in water_hydrogens.items():
        pair = ordered(first, second)
        if pair in held or (pair in lengths and pair not in angles):
            wanted[pair] = lengths[pair]
        elif pair in angles:
            a, b = wanted[ordered(oxygen, first)], wanted[ordered(oxygen, second)]
            wanted[pair] = math.sqrt(a * a + b * b - 2 * a * b * math.cos(angles[pair]))
        else:
            raise InputError(f"the water with {describe(atoms[oxygen])} has no angle to be held rigid at.")
    for pair, length in wanted.items():
        if pair not in held:
            system.addConstraint(*pair, length)
    fixed = wanted.keys() | held.keys()

    def in_one_water(members: list[int]) -> bool:
        return in_water[members[0]] and len(set(molecules.labels[members].tolist())) == 1

    _drop_terms(system, "Bond", lambda term: ordered(*term[:2]) in fixed or in_one_water(term[:2]))
    _drop_terms(system, "Angle", lambda term: in_one_water(term[:3]))


def _rest_angles(system: openmm.System) -> dict[tuple[int, int], float]:
    """Harmonic angles, by their outer atoms."""
    angles = {}
    for force in forces_of(system, openmm.HarmonicAngleForce):
        for index in range(force.getNumAngles()):
            first, _, last, angle, stiffness = force.getAngleParameters(index)
            if number(stiffness):
                angles[ordered(first, last)] = number(angle)
    return angles


def _drop_terms(system: openmm.System, word: str, is_constant: Callable[[list], bool]) -> None:
    """Replace the harmonic bond or angle forces by one without the constant terms."""
    kind = getattr(openmm, f"Harmonic{word}Force")
    kept = kind()
    indices = np.flatnonzero([isinstance(force, kind) for force in system.getForces()]).tolist()
    for force in forces_of(system, kind):
        for index in range(getattr(force, f"getNum{word}s")()):
            term = getattr(force, f"get{word}Parameters")(index)
            if not is_constant(term):
                getattr(kept, f"add{word}")(*term)
    for index in reversed(indices):
        system.removeForce(index)
    if indices:
        system.addForce(kept)
