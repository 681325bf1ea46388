"""A ligand and its receptor: found in one input, or joined from two."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import openmm
from openmm import app
from scipy.spatial import KDTree

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.assembly import Assembly, without
from openmm_tss.molecules.record import naming
from openmm_tss.molecules.selection import bulk_solvent, check_solute_size, one_molecule
from openmm_tss.molecules.system.bilayer import lipids_of
from openmm_tss.molecules.system.box import lattice_shifts
from openmm_tss.molecules.system.checks import check_separable, settle_geometry
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.elements import describe, describe_residue, is_hydrogen, list_some
from openmm_tss.molecules.system.forces import net_charge, nonbonded_force
from openmm_tss.molecules.system.lennard_jones import read_lennard_jones
from openmm_tss.molecules.system.model import Model, joined
from openmm_tss.molecules.system.plain import particle_parameters
from openmm_tss.molecules.system.water import identify_water

# Beside a larger molecule, one with fewer atoms may drift away, and cannot mark a site.
_LEAST_RECEPTOR = 50
# In nm, between heavy atoms. The shortest hydrogen bonds are 0.24 long.
OVERLAP, CLASH = 0.22, 0.15
STILL_THERE = "If that is a ligand that the receptor's file still holds, leave it out with --solute."


def whole_ligand(assembly: Assembly, selected: Ints, selection: str) -> Ints:
    """The one molecule that the selection covers, which can be decoupled."""
    model = assembly.model
    molecules = find_molecules(model.topology, model.system)
    ligand = one_molecule(model.topology, molecules, selected, selection, "ligand")
    read_lennard_jones(model.system)
    check_separable(model, ligand)
    return ligand


def receptor_of(assembly: Assembly, ligand: Ints) -> Ints:
    molecules = find_molecules(assembly.topology, assembly.model.system)
    others = np.setdiff1d(assembly.solute, ligand)
    # Lipids diffuse, so they cannot mark a site.
    others = others[~(molecules.is_water[molecules.labels] | lipids_of(assembly.model))[others]]
    if not len(others):
        raise InputError("it holds no receptor: there is nothing but the ligand and solvent.")
    sizes = np.bincount(molecules.labels)[molecules.labels[others]]
    return others[sizes >= min(int(sizes.max()), _LEAST_RECEPTOR)]


def with_ligand(receptor: Assembly, ligand: Model, place: Path) -> tuple[Assembly, Ints]:
    """The complex and the ligand's atoms, which come last and are numbered on from the receptor's file."""
    if receptor.as_given:
        raise InputError(
            f"{receptor.path}: a ligand from a file can join only a receptor with a plain force field. "
            "Supply the whole complex, and select the ligand."
        )
    with naming(place):
        check_solute_size(len(ligand.positions))
        settle_geometry(ligand, receptor.record)
        pose = ligand.positions[_heavy(ligand.topology)]
        receptor = with_room_for(receptor, [pose], round(net_charge(ligand.system)))
        check_pose(receptor, pose)
        model = joined(receptor.model, replace(ligand, positions=ligand.positions + shift_to(receptor, pose)))
        settle_geometry(model, receptor.record)
    atoms = np.arange(len(receptor.positions), len(model.positions))
    solute, index_of = (np.concatenate([each, atoms]) for each in (receptor.solute, receptor.index_of))
    return replace(receptor, model=model, solute=solute, index_of=index_of), atoms


def with_room_for(receptor: Assembly, poses: Sequence[Floats], charge: int) -> Assembly:
    """Without the waters and salt that any ligand overlaps. Each pose holds a ligand's heavy atoms.

    A box also loses the ions that the first ligand's `charge` makes too many, if it has them.
    """
    topology, record = receptor.topology, receptor.record
    molecules = find_molecules(topology, receptor.model.system)
    movable = molecules.is_water[molecules.labels]
    if receptor.box is not None:
        movable = bulk_solvent(topology, molecules)
    atoms = np.flatnonzero(movable & _heavy(topology))
    gaps = _distances(receptor.positions[atoms], np.vstack(poses), receptor.box)
    dropped = np.isin(molecules.labels, molecules.labels[atoms[gaps < OVERLAP]])
    if dropped.any():
        residues = dict.fromkeys(atom.residue for atom in topology.atoms() if dropped[atom.index])
        listed = list_some([describe_residue(each) for each in residues])
        record.warnings.append(f"Removed from the receptor, because a ligand overlaps them: {listed}.")
    if receptor.box is not None:
        charges = particle_parameters(nonbonded_force(receptor.model.system))[:, 0]
        excess = round(charges[~dropped].sum()) + charge
        spare = atoms[np.argsort(-gaps, kind="stable")]
        spare = spare[molecules.is_ion[molecules.labels[spare]] & ~dropped[spare]]
        if excess and len(spare := spare[charges[spare].round() == np.sign(excess)]) >= abs(excess):
            dropped[spare[: abs(excess)]] = True
            record.warnings.append(
                f"{abs(excess)} ion(s) far from the ligand were removed, to keep the box neutral."
            )
    return without(receptor, dropped) if dropped.any() else receptor


def check_pose(receptor: Assembly, pose: Floats) -> None:
    """Of a ligand's heavy atoms."""
    atoms = receptor.solute[_heavy(receptor.topology)[receptor.solute]]
    gaps = _distances(receptor.positions[atoms], pose, receptor.box)
    if gaps.min() < CLASH:
        atom = list(receptor.topology.atoms())[atoms[gaps.argmin()]]
        raise InputError(
            f"it clashes with the receptor: a heavy atom is {gaps.min():.2f} nm from {describe(atom)}. "
            f"{STILL_THERE}"
        )


def shift_to(receptor: Assembly, pose: Floats) -> Floats:
    """The lattice vector that takes a pose to its receptor, which may have been gathered across the box."""
    if receptor.box is None:
        return np.zeros(3)
    offsets = receptor.positions[receptor.solute] - pose.mean(axis=0)
    shifts = lattice_shifts(offsets, receptor.box)
    return np.asarray(shifts[np.linalg.norm(offsets - shifts, axis=1).argmin()])


def own_water_name(assembly: Assembly, system: openmm.System) -> str | None:
    """Of an input that came in water, given its finished System. None if it had none, or a force field's."""
    if assembly.box is None or assembly.model.own_water is not None:
        return None
    molecules = find_molecules(assembly.topology, system)
    water = molecules.atoms(np.flatnonzero(molecules.is_water)[-1])
    if (name := identify_water(system, read_lennard_jones(system), water)) is None:
        raise InputError(
            "its water is of a model with no name here, so the free ligand cannot be put in the same. "
            "Supply the complex without its solvent."
        )
    return name


def _heavy(topology: app.Topology) -> Bools:
    return np.array([atom.element is not None and not is_hydrogen(atom) for atom in topology.atoms()])


def _distances(points: Floats, pose: Floats, box: Floats | None) -> Floats:
    """From each point, or its image nearest to the pose's centre, to the nearest atom of the pose."""
    if box is not None:
        points = points - lattice_shifts(points - pose.mean(axis=0), box)
    return np.asarray(KDTree(pose).query(points)[0])
