"""A ligand and its receptor: found in one input, or joined from two."""

import copy
from dataclasses import replace

import numpy as np
import openmm

from openmm_tss.arrays import Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.assembly import Assembly
from openmm_tss.molecules.options import SystemOptions
from openmm_tss.molecules.preparation import read_model
from openmm_tss.molecules.record import naming
from openmm_tss.molecules.selection import check_solute_size, one_molecule
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.bilayer import lipids_of
from openmm_tss.molecules.system.checks import check_separable, settle_geometry
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.lennard_jones import read_lennard_jones
from openmm_tss.molecules.system.model import joined
from openmm_tss.molecules.system.water import identify_water

# Beside a larger molecule, one with fewer atoms may drift away, and cannot mark a site.
_LEAST_RECEPTOR = 50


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
    return others[sizes >= min(sizes.max(), _LEAST_RECEPTOR)]


def with_ligand(receptor: Assembly, source: MoleculeSource, options: SystemOptions) -> tuple[Assembly, Ints]:
    """The complex and the ligand's atoms, which come last and are numbered on from the receptor's file."""
    record = copy.deepcopy(receptor.record)
    if receptor.box is not None or receptor.as_given:
        raise InputError(
            f"{receptor.path}: a ligand from a file can join only a dry receptor with a plain force field. "
            "Supply the receptor without its solvent, or the whole complex and a selection."
        )
    ligand = read_model(source, options, record)
    with naming(source.path):
        check_solute_size(len(ligand.positions))
        settle_geometry(ligand, record)
        model = joined(receptor.model, ligand)
        settle_geometry(model, record)
    atoms = np.arange(len(receptor.positions), len(model.positions))
    solute = np.concatenate([receptor.solute, atoms])
    index_of = np.concatenate([receptor.index_of, atoms])
    return replace(receptor, model=model, solute=solute, index_of=index_of, record=record), atoms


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
