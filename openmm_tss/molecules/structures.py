"""A PDB or mmCIF structure on its way to parameters: what is kept of it is repaired, then matched to XML."""

import functools
import itertools
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from openmm import app

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.assembly import Assembly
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
from openmm_tss.molecules.repair.heavy_atoms import molecules_once_repaired, repair
from openmm_tss.molecules.repair.hydrogens import complete
from openmm_tss.molecules.repair.residues import (
    Residue,
    build_topology,
    check_bonds,
    list_residues,
    trace_atoms,
)
from openmm_tss.molecules.selection import (
    Choice,
    check_solute_size,
    choose_contents,
    choose_solute,
    holds_lipids_in_water,
    holds_water_box,
    is_solvated,
    list_molecules,
    one_molecule,
    select_atoms,
)
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.box import lattice_shifts
from openmm_tss.molecules.system.checks import check_system
from openmm_tss.molecules.system.connectivity import Molecules, find_molecules, gather, links, make_whole
from openmm_tss.molecules.system.elements import describe, describe_residue, is_hydrogen, list_some
from openmm_tss.molecules.system.forces import take_implicit_forces
from openmm_tss.molecules.system.model import Model, subset_topology
from openmm_tss.molecules.system.plain import as_quantity, nanometres
from openmm_tss.molecules.system.water import Water, ion_file

_DEFAULT_FORCEFIELD = ("amber14-all.xml",)
# The same model as the default one, but as a custom force, which is slower.
_OBC2_FILE = "implicit/obc2.xml"
# In nm. Names can imply a longer bond across a gap in the chain, and that must not move anything.
_LONGEST_BOND = 0.3


def assembly_from_structure(
    source: MoleculeSource, options: SystemOptions, environment: Environment, record: Record
) -> Assembly:
    structure = read_structure(source.path, record, environment.model)
    if structure.input_topology is not structure.topology:
        record.notes.append("In atom indices, an atom with alternate locations counts once.")
    if structure.lists_bonds:
        record.notes.append("Bonds come from atom names and distances; the file's own list is not used.")
    if environment.decoupling:
        # Repairs go by residues' names. A solute that fits the force field as it is must stay that molecule.
        notes, warnings = len(record.notes), len(record.warnings)
        with suppress(InputError):
            return _parameterised(source, structure, options, environment, record, mend=False)
        del record.notes[notes:], record.warnings[warnings:]
    return _parameterised(source, structure, options, environment, record, mend=True)


def _parameterised(
    source: MoleculeSource,
    structure: Structure,
    options: SystemOptions,
    environment: Environment,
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
        topology, positions, (keep, solute, box) = _chosen(
            structure, residues, source.solute, environment, record, mend
        )
        residues, in_solute = _kept(residues, positions, keep, solute)
        if mend:
            topology, positions = repair(residues, box, options.seed, record)
        else:
            topology, positions = subset_topology(topology, keep), positions[keep]
            check_bonds(topology, positions)

        forcefield, water = _with_water(forcefield, names, residues, options, environment, record, mend)
        modeller, variants = app.Modeller(topology, as_quantity(positions)), [r.variant for r in residues]
        system = complete(
            modeller, forcefield, variants, options.seed, record, environment.ph, not decoupling
        )
        implicit = () if decoupling else take_implicit_forces(system)
        model = Model(system, modeller.topology, nanometres(modeller.positions), box)
        check_system(system)
        check_terms(forcefield, system, model.topology, record)
        if water is not None:
            model.own_water, model.parameterise = water, functools.partial(build_system, forcefield)
        atoms = np.flatnonzero([in_solute[atom.residue.index] for atom in model.topology.atoms()])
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


def _chosen(
    structure: Structure,
    residues: list[Residue],
    selection: str | None,
    environment: Environment,
    record: Record,
    mend: bool,
) -> tuple[app.Topology, Floats, Choice]:
    """All the atoms with their bonds, their positions with molecules made whole, and which are kept."""
    cell = structure.coordinates.box
    topology, positions = build_topology(residues, None)
    if environment.decoupling:
        solvated = is_solvated(sum(residue.name == "HOH" for residue in residues), cell)
        solvated = solvated or holds_lipids_in_water(topology, find_molecules(topology), cell)
    else:
        solvated = holds_water_box(topology, find_molecules(topology), cell)
    if solvated:
        topology, positions = build_topology(residues, cell)
    molecules, pairs = find_molecules(topology), links(topology)
    offsets = positions[pairs[:, 0]] - positions[pairs[:, 1]]
    if cell is not None:
        offsets -= lattice_shifts(offsets, cell)
    bonds = pairs[np.linalg.norm(offsets, axis=1) < _LONGEST_BOND]
    if cell is not None:
        positions = make_whole(positions, bonds, cell)

    if environment.decoupling:
        if mend:
            molecules = molecules_once_repaired(residues, topology, bonds)
        return (
            topology,
            positions,
            _single_solute(structure, topology, molecules, selection, solvated, record),
        )
    assert environment.solvent is not None
    selected = None if selection is None else _selected(structure, residues, selection)
    choice = choose_contents(topology, molecules, cell, selected, environment.solvent, record)
    if solvated and cell is not None:
        positions = gather(positions, molecules, choice.solute, cell, record)
    return topology, positions, choice


def _single_solute(
    structure: Structure,
    topology: app.Topology,
    molecules: Molecules,
    selection: str | None,
    solvated: bool,
    record: Record,
) -> Choice:
    """All of a solvated structure is kept, or else the solute alone."""
    atoms, cell = list(topology.atoms()), structure.coordinates.box
    afresh = np.zeros(len(atoms), dtype=bool)
    if selection is None:
        _require_connected(topology.residues(), molecules)
        members = choose_solute(topology, molecules, None)
    else:
        selected = select_atoms(structure.topology, selection)
        hydrogen = np.array([is_hydrogen(atom) for atom in atoms])
        if not hydrogen[selected].any():
            afresh = hydrogen & np.isin(molecules.labels, molecules.labels[selected])
        members = one_molecule(topology, molecules, np.union1d(selected, np.flatnonzero(afresh)), selection)
        _require_connected(dict.fromkeys(atoms[index].residue for index in members), molecules)
    solute = molecules.labels == molecules.labels[members[0]]
    if solvated:
        return Choice(~afresh, solute, cell)
    if cell is not None:
        record.notes.append("The structure is not solvated, so its cell is not used as the box.")
    if len(others := np.unique(molecules.labels[~solute])):
        record.notes.append(
            f"Left out, as no part of the solute: {list_molecules(topology, molecules, others)}."
        )
    return Choice(solute & ~afresh, solute, None)


def _kept(
    residues: list[Residue], positions: Floats, keep: Bools, solute: Bools
) -> tuple[list[Residue], list[bool]]:
    """The residues with their kept atoms at these positions, and whether each belongs to the solute."""
    kept, in_solute = [], []
    starts = itertools.accumulate((len(residue.atoms) for residue in residues), initial=0)
    for residue, start in zip(residues, starts, strict=False):
        if members := [i for i in range(start, start + len(residue.atoms)) if keep[i]]:
            atoms = [residue.atoms[i - start]._replace(position=positions[i]) for i in members]
            kept.append(replace(residue, atoms=atoms))
            in_solute.append(bool(solute[members].any()))
    return kept, in_solute


def _selected(structure: Structure, residues: list[Residue], selection: str) -> Bools:
    """Whole residues, though hydrogens may be left out to have them added afresh."""
    numbers, flags = set(select_atoms(structure.input_topology, selection).tolist()), []
    for residue in residues:
        touched = any(atom.number in numbers for atom in residue.atoms)
        for atom in residue.atoms:
            flags.append(touched and (atom.number in numbers or atom.number < 0))
            if touched and atom.is_heavy and not flags[-1]:
                raise InputError(
                    f"the solute {selection!r} is only part of a residue: it leaves out {atom.name} of "
                    f"{describe_residue(residue)} (index {atom.number})."
                )
    return np.array(flags)


def _require_connected(residues: Iterable[app.Residue], molecules: Molecules) -> None:
    for residue in residues:
        first, *others = residue.atoms()
        for atom in others:
            if molecules.labels[atom.index] != molecules.labels[first.index]:
                raise InputError(
                    f"no chain of bonds leads from {describe(first)} to {describe(atom)}. An atom between "
                    "them is missing or misplaced, or two molecules share one residue number."
                )


def _require_one_molecule(model: Model, solute: Ints) -> None:
    """The solute was chosen before its bonds and its number of atoms were final."""
    molecules = find_molecules(model.topology, model.system)
    if not np.array_equal(molecules.atoms(molecules.labels[solute[0]]), solute):
        listed = list_molecules(model.topology, molecules, np.unique(molecules.labels[solute]))
        raise InputError(
            f"once repaired, the solute is not one whole molecule but {listed}. Supply it complete."
        )
    check_solute_size(len(solute))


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
