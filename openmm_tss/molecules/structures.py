"""A PDB or mmCIF structure on its way to parameters: what is kept of it is repaired, then matched to XML."""

import functools
from contextlib import suppress
from dataclasses import replace

import numpy as np
from openmm import app

from openmm_tss.arrays import Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.assembly import Assembly
from openmm_tss.molecules.cofactors.records import Cofactors
from openmm_tss.molecules.contents import chosen, kept_residues, warn_of_cut_links
from openmm_tss.molecules.options import Environment, Solvent, SystemOptions
from openmm_tss.molecules.parameters.forcefield import (
    build_system,
    check_terms,
    extend_templates,
    load_forcefield,
    own_water_of,
    with_solvent,
)
from openmm_tss.molecules.reading.parsing import parsing
from openmm_tss.molecules.reading.pdb import Structure, read_structure
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.repair.chains import thread
from openmm_tss.molecules.repair.hydrogens import complete
from openmm_tss.molecules.repair.misplaced import rename_hydrogens
from openmm_tss.molecules.repair.modified import name_by_parents
from openmm_tss.molecules.repair.residues import Residue, check_bonds, given_atoms, list_residues, trace_atoms
from openmm_tss.molecules.repair.steps import Setting, repair
from openmm_tss.molecules.repair.strain import relieve
from openmm_tss.molecules.selection import check_solute_size, list_molecules
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.checks import check_system
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.elements import describe_residue, is_hydrogen, list_some
from openmm_tss.molecules.system.forces import take_implicit_forces
from openmm_tss.molecules.system.model import Model, subset_topology
from openmm_tss.molecules.system.plain import as_quantity, nanometres
from openmm_tss.molecules.system.water import Water, ion_file

_DEFAULT_FORCEFIELD = ("amber14-all.xml",)
# The same model as the default one, but as a custom force, which is slower.
_OBC2_FILE = "implicit/obc2.xml"


def assembly_from_structure(
    source: MoleculeSource,
    options: SystemOptions,
    environment: Environment,
    cofactors: Cofactors,
    record: Record,
) -> Assembly:
    """Without the hetero groups that are `cofactors`, which take their poses from here."""
    structure = read_structure(source.path, record, environment.model)
    if structure.input_topology is not structure.topology:
        record.notes.append("In atom indices, an atom with alternate locations counts once.")
    if structure.lists_bonds:
        record.notes.append(
            "Bonds come from atom names and distances; the file's own list adds only links between residues."
        )
    if environment.decoupling:
        # Repairs go by residues' names. A solute that fits the force field as it is must stay that molecule.
        notes, warnings = len(record.notes), len(record.warnings)
        with suppress(InputError):
            return _parameterised(source, structure, options, environment, cofactors, record, mend=False)
        del record.notes[notes:], record.warnings[warnings:]
    return _parameterised(source, structure, options, environment, cofactors, record, mend=True)


def _parameterised(
    source: MoleculeSource,
    structure: Structure,
    options: SystemOptions,
    environment: Environment,
    cofactors: Cofactors,
    record: Record,
    mend: bool,
) -> Assembly:
    decoupling, given = environment.decoupling, source.forcefields or _DEFAULT_FORCEFIELD
    names = tuple(name for name in given if decoupling or name != _OBC2_FILE) or _DEFAULT_FORCEFIELD
    forcefield = load_forcefield(names, record)
    with parsing(source.path, "a structure for this force field"), naming(source.path):
        solvent = environment.solvent or "water"
        if not decoupling:
            solvent = _solvent(forcefield, given, environment.solvent)
        environment, residues = replace(environment, solvent=solvent), list_residues(structure, mend)
        if mend:
            name_by_parents(residues)
            rename_hydrogens(residues, record)
            residues = thread(residues, record)
        topology, positions, (keep, solute, box) = chosen(
            structure, residues, source.solute, environment, record, mend
        )
        warn_of_cut_links(topology, keep, record)
        keep = keep & ~cofactors.claim(topology, positions, _numbers(residues), keep, record)
        if not (residues := kept_residues(residues, positions, keep, solute)):
            raise InputError("it holds nothing but cofactors. Give their file as the molecule instead.")
        forcefield, water = _with_water(forcefield, names, residues, options, environment, record, mend)
        if mend:
            setting = Setting(forcefield, names, structure.sequences, cofactors.metals, box)
            residues, topology, positions = repair(residues, setting, options, environment, record)
        else:
            topology, positions = subset_topology(topology, keep), positions[keep]
            check_bonds(topology, positions)

        modeller = app.Modeller(topology, as_quantity(positions))
        system = complete(
            modeller, forcefield, residues, options.seed, record, environment.ph, not decoupling
        )
        implicit = () if decoupling else take_implicit_forces(system)
        model = Model(system, modeller.topology, nanometres(modeller.positions), box)
        check_system(system)
        check_terms(forcefield, system, model.topology, record)
        if water is not None:
            model.own_water, model.parameterise = water, functools.partial(build_system, forcefield)
        atoms = np.flatnonzero([residues[atom.residue.index].in_solute for atom in model.topology.atoms()])
        if decoupling:
            _require_one_molecule(model, atoms)
    _note_disulfides(model.topology, record)
    if environment.ph != Environment.ph and _hydrogens(model.topology) == _hydrogens(topology):
        record.warnings.append(
            "The setting ph was not applied, because no hydrogens were missing. To have them added afresh, "
            "use --solute 'not element H'."
        )
    numbering = structure.input_topology
    index_of = trace_atoms(residues, model.topology, numbering.getNumAtoms())
    if mend:
        relieve(model, given_atoms(residues, model.topology), record)
    return Assembly(
        source.path, model, atoms, solvent, numbering, index_of, record, implicit, forcefield=forcefield
    )


def _with_water(
    forcefield: app.ForceField,
    names: tuple[str, ...],
    residues: list[Residue],
    options: SystemOptions,
    environment: Environment,
    record: Record,
    mend: bool,
) -> tuple[app.ForceField, Water | None]:
    """The force field, with the water and ions that it needs, and the water that it would add."""
    has_water = any(residue.name == "HOH" for residue in residues)
    if not mend:
        if (water := own_water_of(forcefield)) is None and has_water:
            forcefield = load_forcefield(names := (*names, ion_file(options.water)), record)
        record.notes.append(f"The force field is {' with '.join(names)}.")
        return forcefield, water
    record.notes.append(f"The force field is {' with '.join(names)}.")
    has_ions = any(len(residue.heavy_names) == len(residue.atoms) == 1 for residue in residues)
    # A solute to decouple gets no ions, and the same water whether or not it was repaired.
    if has_water or has_ions or (environment.solvent == "water" and not environment.decoupling):
        forcefield = with_solvent(forcefield, names, options.water, record)
    extend_templates(forcefield, names)
    return forcefield, own_water_of(forcefield) if environment.solvent in ("water", "liquid") else None


def _solvent(forcefield: app.ForceField, names: tuple[str, ...], wanted: Solvent | None) -> Solvent:
    implicit = (
        _OBC2_FILE in names
        or any("GB" in type(generator).__name__ for generator in forcefield.getGenerators())
        or any("customgbforces" in script for script in forcefield._scripts)
    )
    if implicit and wanted not in (None, "implicit"):
        raise InputError(
            f"the force field ({', '.join(names)}) includes implicit solvent, but the solvent is set to "
            f"{wanted}. Drop one of the two."
        )
    return wanted or ("implicit" if implicit else "water")


def _require_one_molecule(model: Model, solute: Ints) -> None:
    """The solute was chosen before its bonds and its number of atoms were final."""
    molecules = find_molecules(model.topology, model.system)
    if not np.array_equal(molecules.atoms(molecules.labels[solute[0]]), solute):
        listed = list_molecules(model.topology, molecules, np.unique(molecules.labels[solute]))
        raise InputError(
            f"once repaired, the solute is not one whole molecule but {listed}. Supply it complete."
        )
    check_solute_size(len(solute))


def _numbers(residues: list[Residue]) -> Ints:
    return np.array([atom.number for residue in residues for atom in residue.atoms])


def _hydrogens(topology: app.Topology) -> int:
    return sum(map(is_hydrogen, topology.atoms()))


def _note_disulfides(topology: app.Topology, record: Record) -> None:
    bridges = [
        f"{describe_residue(first.residue)} to {describe_residue(second.residue)}"
        for first, second in topology.bonds()
        if first.name == second.name == "SG"
    ]
    if bridges:
        record.notes.append(f"Disulfide bonds, found by distance: {list_some(bridges)}.")
