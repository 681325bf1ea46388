"""The one road from a user's files to a System: read, repair, parameterise, solvate.

`read_assembly` takes the first three stages and `finish_assembly` the last, because the size of a box can
depend on variables that are defined on the atoms. The same input gives the same bits.
"""

import copy
from dataclasses import replace

import numpy as np
import openmm

from openmm_tss.arrays import Ints
from openmm_tss.errors import InputError, Problems
from openmm_tss.molecules.assembly import Assembly, PreparedSystem, solute_facts
from openmm_tss.molecules.cofactors.joining import with_cofactors
from openmm_tss.molecules.cofactors.records import Cofactors
from openmm_tss.molecules.ligands.programs import require_rdkit
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.parameters.conditions import configure_forces
from openmm_tss.molecules.parameters.own_system import assembly_as_given
from openmm_tss.molecules.reading.formats import check_source, read_system_files, read_topology
from openmm_tss.molecules.reading.sdf import chosen_entry
from openmm_tss.molecules.reading.system_xml import join_structure
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.selection import (
    choose_contents,
    choose_solute,
    holds_lipids_in_water,
    holds_water_box,
    is_solvated,
    require_bare,
    select_atoms,
    whole_molecules,
)
from openmm_tss.molecules.solvation.kept_water import matching_water
from openmm_tss.molecules.solvation.liquids import inserted
from openmm_tss.molecules.solvation.new_water import taken_out
from openmm_tss.molecules.solvation.solvent import add_implicit, surround
from openmm_tss.molecules.solvation.supplied_box import keep_as_given
from openmm_tss.molecules.source import STRUCTURES, MoleculeSource, is_ligand, stem_of, suffix_of
from openmm_tss.molecules.structures import assembly_from_structure
from openmm_tss.molecules.system.box import set_box
from openmm_tss.molecules.system.checks import check_accepted, check_separable, check_system, settle_geometry
from openmm_tss.molecules.system.connectivity import find_molecules, gather
from openmm_tss.molecules.system.elements import describe_residue
from openmm_tss.molecules.system.forces import net_charge, place_virtual_sites, take_implicit_forces
from openmm_tss.molecules.system.masses import physical_masses, repartition
from openmm_tss.molecules.system.model import Model, copy_of, subset_model, subset_parameters
from openmm_tss.molecules.system.pressure import drop_ensemble

_DECOUPLING = Environment("water", decoupling=True)
# In e. Files that round their charges miss a whole number by less.
_CHARGE_TOLERANCE = 0.02


def prepare_solvated(
    source: MoleculeSource, options: SystemOptions, environment: Environment = _DECOUPLING
) -> PreparedSystem:
    """Both steps. By default, for one molecule that is to be decoupled from water."""
    return finish_assembly(read_assembly(source, options, environment), options, environment)


def read_assembly(
    source: MoleculeSource, options: SystemOptions, environment: Environment, record: Record | None = None
) -> Assembly:
    """The checked atoms that are kept, with their parameters."""
    record = record or Record()
    if source.cofactors and environment.decoupling:
        raise InputError(
            f"{source.path}: a solute that is decoupled alone takes no cofactors. Leave them out."
        )
    cofactors = Cofactors()
    with Problems() as problems:
        with problems.noting():
            cofactors.read(source.cofactors, record)
        assembly = _parameterised(source, options, environment, cofactors, record)
    if source.cofactors and (assembly.as_given or assembly.implicit_forces):
        raise InputError(
            f"{source.path}: cofactors cannot join a System that is simulated as it is, or one with an "
            "implicit solvent of its own. Build them into it, or supply a plain force field."
        )
    if assembly.as_given:
        return assembly
    with naming(source.path):
        settle_geometry(assembly.model, assembly.record)
        # A structure was cut down before its repair, since what is left out may have no parameters.
        if assembly.forcefield is None:
            assembly = (_with_one_solute if environment.decoupling else _cut)(assembly, source.solute)
        if environment.decoupling:
            check_separable(assembly.model, assembly.solute)
            first = list(assembly.topology.atoms())[assembly.solute[0]]
            assembly.record.notes.append(
                f"The solute is the molecule that starts with {describe_residue(first.residue)} "
                f"(index {first.index} to {assembly.solute[-1]})."
            )
    return with_cofactors(assembly, cofactors, options) if source.cofactors else assembly


def read_model(
    source: MoleculeSource, options: SystemOptions, record: Record, environment: Environment = _DECOUPLING
) -> Model:
    """For a ligand or a liquid that will join other molecules. Its coordinates are not yet checked."""
    if source.cofactors:
        raise InputError(
            f"{source.path}: only a receptor takes cofactors, not a ligand or a liquid. Leave them out."
        )
    return _parameterised(source, options, environment, Cofactors(), record).model


def into_liquid(
    assembly: Assembly, liquid: MoleculeSource, options: SystemOptions, environment: Environment
) -> Assembly:
    """A bare solute, among copies of a periodic box."""
    if len(assembly.solute) < len(assembly.positions):
        raise InputError(f"{assembly.path}: it holds more than the solute, so it cannot go into another box.")
    record = copy.deepcopy(assembly.record)
    # A structure is read around a solute, and any molecule will do.
    cell = read_model(replace(liquid, solute=liquid.solute or "resid 0"), options, record, environment)
    with naming(liquid.path):
        model, copies = inserted(assembly.model, cell, options, record)
    record.notes.append(
        f"The solute was put into {' × '.join(map(str, copies))} copies of {liquid.path.name}."
    )
    return replace(assembly, model=model, record=record)


def into_new_water(assembly: Assembly, molecule: Ints, record: Record) -> Assembly:
    """One molecule alone, with the parameters that it has in the assembly."""
    with naming(assembly.path):
        model = taken_out(assembly.model, molecule)
    return replace(assembly, model=model, solute=np.arange(len(molecule)), solvent="water", record=record)


def finish_assembly(assembly: Assembly, options: SystemOptions, environment: Environment) -> PreparedSystem:
    """Add the solvent after the assembly's atoms, which move to the centre of a new box, and set the forces.

    The assembly itself is left as it was.
    """
    model, record = copy_of(assembly.model), copy.deepcopy(assembly.record)
    record.facts |= solute_facts(model, assembly.solute)
    if environment.ionic_strength and (assembly.solvent != "water" or model.box is not None):
        record.warnings.append("The setting ionic_strength was not applied: ions come only with added water.")
    with naming(assembly.path):
        if assembly.as_given:
            keep_as_given(model, options, replace(environment, solvent=assembly.solvent), record)
            drop_ensemble(model.system, record)
        else:
            _solvate(model, assembly, options, replace(environment, solvent=assembly.solvent), record)
        masses = physical_masses(model.system, model.topology)
        repartition(model, None if assembly.as_given else options.hydrogen_mass, record)
        if model.box is not None:
            set_box(model.system, model.topology, model.box)
        check_accepted(model.system)
        positions = place_virtual_sites(model.system, model.positions)
    return PreparedSystem(
        name=stem_of(assembly.path),
        system=model.system,
        topology=model.topology,
        positions=positions,
        box=model.box,
        masses=masses,
        solute=assembly.solute,
        solvent=assembly.solvent,
        input_topology=assembly.input_topology,
        index_of=assembly.index_of,
        as_given=assembly.as_given,
        notes=tuple(record.notes),
        warnings=tuple(record.warnings),
        input_files=tuple(record.files),
        facts=record.facts,
    )


def _parameterised(
    source: MoleculeSource,
    options: SystemOptions,
    environment: Environment,
    cofactors: Cofactors,
    record: Record,
) -> Assembly:
    """Of any format but a structure, all the atoms are still there, and count as the solute."""
    check_source(source, record)
    if suffix_of(source.path) in STRUCTURES:
        return assembly_from_structure(source, options, environment, cofactors, record)
    implicit: tuple[openmm.Force, ...] = ()
    if is_ligand(source.path):
        model = _ligand(source, options, environment, record)
    elif suffix_of(source.path) == ".xml":
        any_forces = not environment.decoupling
        system, structure = read_system_files(source, record, environment.model, any_forces)
        with naming(source.path):
            if any_forces and (
                own := assembly_as_given(source, system, structure, environment.solvent, record)
            ):
                return own
        implicit = take_implicit_forces(system)
        model = join_structure(source.path, system, structure)
    else:
        model = read_topology(source, record, environment.model)
    solvent = environment.solvent or ("implicit" if implicit else "water")
    if implicit and solvent != "implicit":
        record.notes.append(f"The input's implicit solvent was removed: the solvent is set to {solvent}.")
        implicit = ()
    with naming(source.path):
        check_system(model.system)
    atoms = np.arange(len(model.positions))
    return Assembly(source.path, model, atoms, solvent, model.topology, atoms, record, implicit)


def _ligand(
    source: MoleculeSource, options: SystemOptions, environment: Environment, record: Record
) -> Model:
    if environment.model is not None:
        raise InputError(f"{source.path}: choose among its molecules with 'record', not with 'model'.")
    entry = chosen_entry(source.path, source.record, record)
    require_rdkit(source.path)
    from openmm_tss.molecules.ligands.chemistry import read_ligand
    from openmm_tss.molecules.ligands.parameters import ligand_models

    return ligand_models([read_ligand(entry, record)], options, record)[0]


def _cut(assembly: Assembly, selection: str | None) -> Assembly:
    model, topology, record = assembly.model, assembly.topology, assembly.record
    molecules, selected = find_molecules(topology, model.system), None
    if selection is not None:
        selected = whole_molecules(topology, molecules, select_atoms(topology, selection), selection)
    keep, solute, box = choose_contents(topology, molecules, model.box, selected, assembly.solvent, record)
    if model.box is not None and holds_water_box(topology, molecules, model.box):
        model.positions = gather(model.positions, molecules, solute, model.box, record)
    if not keep.all():
        model = subset_model(model, keep)
    if box is None and assembly.solvent == "water" and model.own_water is None:
        model = replace(model, own_water=matching_water(model, record))
    return replace(
        assembly,
        model=replace(model, box=box),
        solute=np.flatnonzero(solute[keep]),
        index_of=np.where(keep, np.cumsum(keep) - 1, -1),
        implicit_forces=tuple(subset_parameters(force, keep) for force in assembly.implicit_forces),
    )


def _with_one_solute(assembly: Assembly, selection: str | None) -> Assembly:
    """Nothing is left out: what else there is must be the solvent."""
    model = assembly.model
    molecules = find_molecules(model.topology, model.system)
    solute = choose_solute(model.topology, molecules, selection)
    in_bilayer = holds_lipids_in_water(model.topology, molecules, model.box)
    if assembly.solvent == "water" and not (
        in_bilayer or is_solvated(int(molecules.is_water.sum()), model.box)
    ):
        require_bare(model.topology, molecules, solute, model.box)
        model = replace(model, box=None)
    return replace(assembly, model=model, solute=solute)


def _solvate(
    model: Model, assembly: Assembly, options: SystemOptions, environment: Environment, record: Record
) -> None:
    charge = 0 if environment.decoupling else _whole_charge(model, record)
    surround(model, assembly.solute, charge, options, environment, record)
    if charge and assembly.box is not None:
        record.warnings.append(
            f"The box has a net charge of {charge:+d}, which PME offsets by a uniform background. "
            "Supply it with counter-ions, or supply the solute alone."
        )
    configure_forces(model, options, record)
    if assembly.solvent == "vacuum":
        record.notes.append("There is no solvent.")
    elif assembly.solvent == "implicit":
        add_implicit(model, assembly.implicit_forces, record)


def _whole_charge(model: Model, record: Record) -> int:
    charge = net_charge(model.system)
    if abs(charge - round(charge)) > _CHARGE_TOLERANCE:
        record.warnings.append(f"The charges add up to {charge:+.3f}, which is not a whole number.")
    record.notes.append(f"The input's {len(model.positions):,} atoms have a net charge of {round(charge)}.")
    return round(charge)
