"""What is kept of a PDB or mmCIF structure, which is chosen before anything is repaired."""

import itertools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from openmm import app

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.options import Environment
from openmm_tss.molecules.reading.pdb import Structure
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.repair.chains import molecules_once_repaired
from openmm_tss.molecules.repair.residues import Residue, build_topology, cross_links, describe_link
from openmm_tss.molecules.selection import (
    Choice,
    choose_contents,
    choose_solute,
    holds_lipids_in_water,
    holds_water_box,
    is_solvated,
    list_molecules,
    one_molecule,
    select_atoms,
)
from openmm_tss.molecules.system.box import lattice_shifts
from openmm_tss.molecules.system.connectivity import Molecules, find_molecules, gather, links, make_whole
from openmm_tss.molecules.system.elements import describe, describe_residue, is_hydrogen, list_some

# In nm. Names can imply a longer bond across a gap in the chain, and that must not move anything.
_LONGEST_BOND = 0.3


def chosen(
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
            _single_solute(structure, residues, topology, molecules, selection, solvated, record),
        )
    assert environment.solvent is not None
    selected = None if selection is None else _selected(structure, residues, selection)
    choice = choose_contents(topology, molecules, cell, selected, environment.solvent, record)
    if solvated and cell is not None:
        positions = gather(positions, molecules, choice.solute, cell, record)
    return topology, positions, choice


def _single_solute(
    structure: Structure,
    residues: list[Residue],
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
        selected = _in_order(residues, select_atoms(structure.topology, selection))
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


def _in_order(residues: list[Residue], selected: Ints) -> Ints:
    """The structure's atoms by their places among the residues, which may have been reordered."""
    origins = [atom.origin for residue in residues for atom in residue.atoms]
    return np.flatnonzero(np.isin(origins, selected))


def kept_residues(residues: list[Residue], positions: Floats, keep: Bools, solute: Bools) -> list[Residue]:
    """With their kept atoms, at these positions."""
    kept = []
    starts = itertools.accumulate((len(residue.atoms) for residue in residues), initial=0)
    for residue, start in zip(residues, starts, strict=False):
        if members := [i for i in range(start, start + len(residue.atoms)) if keep[i]]:
            atoms = [residue.atoms[i - start]._replace(position=positions[i]) for i in members]
            kept.append(replace(residue, atoms=atoms, in_solute=bool(solute[members].any())))
    return kept


def warn_of_cut_links(topology: app.Topology, keep: Bools, record: Record) -> None:
    if cut := [describe_link(a, b) for a, b in cross_links(topology) if keep[a.index] != keep[b.index]]:
        record.warnings.append(f"The choice of solute cuts the covalent link from {list_some(cut)}.")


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
