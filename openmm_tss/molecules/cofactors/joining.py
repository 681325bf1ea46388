"""Gives cofactors their parameters and puts them after a receptor's atoms, one residue each."""

from collections import Counter
from dataclasses import replace
from functools import reduce

import numpy as np
from openmm import app
from scipy.spatial import KDTree

from openmm_tss.arrays import Bools, Floats
from openmm_tss.errors import InputError, Problems
from openmm_tss.molecules.assembly import Assembly, without
from openmm_tss.molecules.cofactors.records import Cofactors, HeteroGroup, Ion
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.record import naming
from openmm_tss.molecules.selection import count_residues
from openmm_tss.molecules.system.box import with_images
from openmm_tss.molecules.system.checks import settle_geometry
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.elements import describe, describe_residue, list_some
from openmm_tss.molecules.system.model import Model, joined
from openmm_tss.molecules.system.water import OPENMM_DATA, ion_file

# In nm, between heavy atoms: a water that is overlapped, a clash, and a cofactor that touches nothing.
_OVERLAP, _CLASH, _APART = 0.22, 0.12, 0.6
_ADDED = "COF"


def with_cofactors(assembly: Assembly, cofactors: Cofactors, options: SystemOptions) -> Assembly:
    from openmm_tss.molecules.ligands.chemistry import positions_of
    from openmm_tss.molecules.ligands.parameters import ligand_models

    record, ligands, groups = assembly.record, cofactors.ligands, cofactors.groups
    added = [index for index in range(len(ligands)) if index not in cofactors.spent]
    poses = [(ion.place, ion.position[None]) for ion in cofactors.ions]
    water = assembly.model.own_water.name if assembly.model.own_water else options.water
    # Charges take long, so all that can be refused is refused first.
    with Problems() as problems:
        for ligand in (ligands[index] for index in added):
            heavy = [atom.GetAtomicNum() > 1 for atom in ligand.molecule.GetAtoms()]
            if ligand.posed:
                poses.append((ligand.place, positions_of(ligand.molecule)[heavy]))
            else:
                problems.found.append(
                    f"{ligand.place}: it has no 3-D coordinates, and is no hetero group of "
                    f"{assembly.path.name}. Supply it in its pose."
                )
        with problems.noting():
            _check_poses(assembly, cofactors, poses)
        ions = []
        for ion in cofactors.ions:
            with problems.noting():
                ions.append(_ion_model(ion, water))
    used = sorted({*added, *(group.source for group in groups)})
    # Published series often have charges for their ligands and none for their cofactors.
    uncharged = [index for index in used if options.charges == "file" and ligands[index].charges is None]
    record.warnings += [
        f"{ligands[i].place}: it has no partial charges, and gets AM1-BCC." for i in uncharged
    ]
    models: dict[int, Model] = {}
    for some, how in (
        (sorted({*used} - {*uncharged}), options),
        (uncharged, replace(options, charges="am1bcc")),
    ):
        models |= zip(some, ligand_models([ligands[i] for i in some], how, record), strict=True)
    parts = [_as_group(models[group.source], group) for group in groups]
    parts += [_as_residue(models[index], _ADDED, str(k), "", "") for k, index in enumerate(added, start=1)]
    parts += [
        _as_residue(ion, next(ion.topology.residues()).name, str(k), "", "")
        for k, ion in enumerate(ions, start=len(added) + 1)
    ]
    record.facts["cofactors"] = len(parts)
    if not parts:
        return assembly
    if poses:
        assembly = without_waters_near(assembly, np.vstack([points for _, points in poses]), "a cofactor")
    start, index_of = len(assembly.positions), assembly.index_of.copy()
    with naming(assembly.path):
        model = joined(assembly.model, reduce(joined, parts))
        settle_geometry(model, record)
    solute = np.concatenate([assembly.solute, np.arange(start, len(model.positions))])
    for group in groups:
        index_of[group.numbers[group.numbers >= 0]] = start + np.flatnonzero(group.numbers >= 0)
        start += len(group.numbers)
    names = [describe_residue(next(part.topology.residues())) for part in parts]
    record.notes.append(f"The cofactors are {list_some(names)}.")
    return replace(assembly, model=model, solute=solute, index_of=index_of)


def without_waters_near(assembly: Assembly, points: Floats, what: str) -> Assembly:
    """Less the waters that heavy atoms at these points overlap."""
    model = assembly.model
    molecules = find_molecules(model.topology, model.system)
    oxygens = np.flatnonzero(molecules.is_water[molecules.labels] & _is_heavy(model))
    if not len(oxygens) or not len(points):
        return assembly
    overlapped = oxygens[_nearest(points, model.positions[oxygens], model.box)[0] < _OVERLAP]
    if not len(overlapped):
        return assembly
    keep = ~np.isin(molecules.labels, molecules.labels[overlapped])
    assembly.record.warnings.append(
        f"Waters that {what} overlaps were removed: {count_residues(model.topology, ~keep)}."
    )
    return without(assembly, ~keep)


def _is_heavy(model: Model) -> Bools:
    return np.array([getattr(atom.element, "atomic_number", 0) > 1 for atom in model.topology.atoms()])


def _nearest(points: Floats, queries: Floats, box: Floats | None) -> tuple[Floats, np.ndarray]:
    """For each query, the distance to the nearest point and which that is."""
    owners = np.arange(len(points))
    if box is not None:
        points, owners = with_images(points, box, _APART)
        queries = with_images(queries, box, 0)[0][: len(queries)]
    distances, nearest = KDTree(points).query(queries)
    return distances, owners[nearest]


def _check_poses(assembly: Assembly, cofactors: Cofactors, poses: list[tuple[str, Floats]]) -> None:
    model = assembly.model
    molecules, atoms = find_molecules(model.topology, model.system), list(model.topology.atoms())
    fixed = np.flatnonzero(_is_heavy(model) & ~molecules.is_water[molecules.labels])
    points, names = [model.positions[fixed]], [describe(atoms[index]) for index in fixed]
    for group in cofactors.groups:
        heavy = [atom.GetAtomicNum() > 1 for atom in cofactors.ligands[group.source].molecule.GetAtoms()]
        points.append(group.positions[heavy])
        names += [describe_residue(group.residue)] * sum(heavy)
    with Problems() as problems:
        for place, pose in poses:
            distances, nearest = (
                _nearest(np.vstack(points), pose, model.box) if names else (np.array([_APART]), [0])
            )
            if distances.min() < _CLASH:
                problems.found.append(
                    f"{place}: it comes within {distances.min():.2f} nm of "
                    f"{names[nearest[distances.argmin()]]}. Supply it in a free place in the frame of "
                    f"{assembly.path.name}, or leave it out if it is there already."
                )
            elif distances.min() > _APART:
                assembly.record.warnings.append(
                    f"{place}: it is {distances.min():.1f} nm from the receptor. Is it in the same frame?"
                )
            points.append(pose)
            names += [place] * len(pose)


def _ion_model(ion: Ion, water: str) -> Model:
    forcefield = app.ForceField(str(OPENMM_DATA / ion_file(water)))
    for name, template in forcefield._templates.items():
        (atom, *others) = template.atoms
        if not others and atom.element is ion.element and round(atom.parameters["charge"]) == ion.charge:
            topology = app.Topology()
            residue = topology.addResidue(name, topology.addChain())
            topology.addAtom(atom.name, ion.element, residue)
            system = forcefield.createSystem(topology, removeCMMotion=False, residueTemplates={residue: name})
            return Model(system, topology, ion.position[None], None)
    raise InputError(
        f"{ion.place}: {ion_file(water)} has no {ion.element.name} ion of charge {ion.charge:+d}."
    )


def _as_group(model: Model, group: HeteroGroup) -> Model:
    residue = group.residue
    named = _as_residue(model, residue.name, residue.id, residue.insertionCode, residue.chain.id, group.names)
    return replace(named, positions=group.positions)


def _as_residue(
    model: Model, name: str, number: str, insertion: str, chain: str, names: list[str | None] | None = None
) -> Model:
    """With atom names that are all different, and are the given ones where possible."""
    topology = app.Topology()
    residue = topology.addResidue(name, topology.addChain(chain or " "), number, insertion)
    wanted = names or [None] * model.topology.getNumAtoms()
    taken, counts, copies = set(wanted), Counter[str](), []
    for atom, given in zip(model.topology.atoms(), wanted, strict=True):
        label, symbol = given if wanted.count(given) == 1 else None, atom.element.symbol.upper()
        while label is None or (label in taken and label != given):
            counts[symbol] += 1
            label = f"{symbol}{counts[symbol]}"
        taken.add(label)
        copies.append(topology.addAtom(label if len(wanted) > 1 else atom.name, atom.element, residue))
    for first, second in model.topology.bonds():
        topology.addBond(copies[first.index], copies[second.index])
    return replace(model, topology=topology)
