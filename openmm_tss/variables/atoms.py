"""Tying a written variable to atoms of the prepared System. Numbers are always those of the input file."""

import itertools
import math
from pathlib import Path

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.assembly import Assembly
from openmm_tss.molecules.reading.pdb import read_structure
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.elements import describe
from openmm_tss.variables.definition import CUSTOM, Variable

Groups = tuple[tuple[int, ...] | str, ...]


def centroid_variable(
    name: str, kind: str, unit: str, written: Groups, axis: tuple[float, ...], assembly: Assembly
) -> Variable:
    """A distance, projection, angle or dihedral between centres of mass."""
    groups = [select(group, assembly) for group in written]
    if any(set(first) == set(second) for first, second in itertools.combinations(groups, 2)):
        raise InputError("it names the same atoms twice.")
    if kind == "projection" and len(groups) == 1:
        groups.insert(0, [])
    weights = [_mass_weights(group, assembly) for group in groups]
    return Variable(name, kind, unit, 360.0 * (kind == "dihedral"), groups, weights, list(axis))


def shape_variable(
    name: str, kind: str, written: Groups, reference: Path | None, assembly: Assembly, record: Record
) -> Variable:
    """An RMSD or a radius of gyration. Atoms count alike, and by default are the solute's heavy ones."""
    atoms = list(assembly.topology.atoms())
    chosen = sorted({index for group in written for index in select(group, assembly)}) or [
        index for index in assembly.solute.tolist() if getattr(atoms[index].element, "atomic_number", 0) > 1
    ]
    if len(chosen) < (least := 3 if kind == "rmsd" else 2):
        raise InputError(f"it needs at least {least} atoms, and has {len(chosen)}.")
    positions = (
        _reference_positions(reference, chosen, assembly, record) if reference else assembly.positions[chosen]
    )
    weights = [1 / len(chosen)] * len(chosen)
    return Variable(
        name, kind, "nm", 0.0, [chosen], [weights], reference=positions.tolist() * (kind == "rmsd")
    )


def custom_variable(name: str, force_xml: str, period: float, assembly: Assembly) -> Variable:
    if not np.array_equal(assembly.index_of, np.arange(len(assembly.index_of))):
        raise InputError(
            "preparation adds or removes atoms, and the atom numbers inside a force cannot follow. "
            "Supply a complete structure, with its hydrogens."
        )
    return Variable(name, CUSTOM, "", period, force_xml=force_xml)


def describe_variable(variable: Variable, assembly: Assembly) -> str:
    atoms = list(assembly.topology.atoms())
    parts = [
        describe(atoms[group[0]])
        if len(group) == 1
        else f"{len(group)} atoms from {describe(atoms[group[0]])}"
        for group in filter(None, variable.groups)
    ]
    return f"{variable.name} is measured on {'; '.join(parts) or 'the force that was given'}."


def select(group: tuple[int, ...] | str, assembly: Assembly) -> list[int]:
    return _by_selection(group, assembly) if isinstance(group, str) else _by_number(group, assembly)


def _by_number(numbers: tuple[int, ...], assembly: Assembly) -> list[int]:
    count = len(assembly.index_of)
    for number in numbers:
        if number >= count:
            raise InputError(
                f"there is no atom {number}: the file's atoms are numbered from 0 to {count - 1}."
            )
        if assembly.index_of[number] < 0:
            atom = list(assembly.input_topology.atoms())[number]
            raise InputError(f"{describe(atom)} was left out in preparation.")
    return assembly.index_of[list(dict.fromkeys(numbers))].tolist()


def _by_selection(selection: str, assembly: Assembly) -> list[int]:
    """Atoms that preparation added can be selected too, by anything but an index."""
    import mdtraj  # Slow to import, and most runs need no selection.
    from mdtraj.core.selection import parse_selection

    topology, given = mdtraj.Topology.from_openmm(assembly.topology), list(assembly.input_topology.atoms())
    atoms = list(topology.atoms)
    for part in (*atoms, *topology.residues, *topology.chains):
        part.index = math.nan  # No comparison holds for it.
    for number in np.flatnonzero(assembly.index_of >= 0):
        atom, original = atoms[assembly.index_of[number]], given[number]
        atom.index, atom.residue.index = original.index, original.residue.index
        atom.residue.chain.index = original.residue.chain.index
    try:
        holds = parse_selection(selection).expr
        selected = [index for index, atom in enumerate(atoms) if holds(atom)]
    except Exception:
        raise InputError(
            f"{selection!r} is not an MDTraj selection, such as 'resname LIG' or 'resid 1 and name CA'."
        ) from None
    if not selected:
        names = list(dict.fromkeys(residue.name for residue in assembly.topology.residues()))
        raise InputError(f"{selection!r} selects no atoms. Residue names: {', '.join(names[:12])}.")
    return selected


def _mass_weights(group: list[int], assembly: Assembly) -> list[float]:
    masses = assembly.masses[group] if len(group) > 1 else np.ones(len(group))
    if group and not masses.sum() > 0:
        raise InputError("one of its groups has no mass.")
    return (masses / masses.sum()).tolist() if group else []


def _reference_positions(path: Path, chosen: list[int], assembly: Assembly, record: Record) -> Floats:
    structure = read_structure(path, record)
    theirs, ours = list(structure.topology.atoms()), list(assembly.input_topology.atoms())
    if [atom.name for atom in theirs] != [atom.name for atom in ours]:
        raise InputError(f"the reference {path} must list the same {len(ours)} atoms as the input, in order.")
    number_of = {index: number for number, index in enumerate(assembly.index_of.tolist())}
    if added := [index for index in chosen if index not in number_of]:
        atom = list(assembly.topology.atoms())[added[0]]
        raise InputError(f"{describe(atom)} was added in preparation, so the reference {path} lacks it.")
    return structure.coordinates.positions[[number_of[index] for index in chosen]]
