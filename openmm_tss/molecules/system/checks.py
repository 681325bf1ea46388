"""Faults in a parameterised input that would otherwise end in a crash or a wrong number."""

import re

import numpy as np
import openmm
from scipy.spatial import KDTree

from openmm_tss.arrays import Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.connectivity import links, make_whole
from openmm_tss.molecules.system.elements import describe, longest_bond
from openmm_tss.molecules.system.forces import (
    check_forces,
    joined_atoms,
    nonbonded_force,
    place_virtual_sites,
)
from openmm_tss.molecules.system.model import Model
from openmm_tss.molecules.system.plain import bond_lengths, exception_pairs, masses_of, ordered

_MOST_STRETCH = 1.5
_LEAST_DISTANCE = 0.02


def check_system(system: openmm.System) -> None:
    """The forces are supported, refer to atoms that exist, and hold only numbers."""
    check_forces(system)
    count = system.getNumParticles()
    for what, atoms in joined_atoms(system):
        if min(atoms) < 0 or max(atoms) >= count:
            raise InputError(f"a {what} refers to the atoms {atoms}, but there are only {count}.")
    pairs = exception_pairs(nonbonded_force(system))
    if len(set(pairs)) < len(pairs):
        raise InputError("the NonbondedForce has two exceptions for one pair of atoms.")
    check_numbers(system)


def check_numbers(system: openmm.System) -> None:
    text = openmm.XmlSerializer.serialize(system)
    if found := re.search(r'(?i)="-?(nan|inf|infinity|[\d.]+e\+?([3-9]\d|\d{3}))"', text):
        entry = text[text.rindex("<", 0, found.start()) : text.index(">", found.end()) + 1]
        raise InputError(f"a parameter is not a finite number of sensible size: {entry}")


def settle_geometry(model: Model, record: Record) -> None:
    """Check masses and coordinates, with the molecules made whole, and place the virtual sites."""
    _check_masses(model)
    if model.box is not None:
        whole = make_whole(model.positions, links(model.topology, model.system), model.box)
        if not np.array_equal(whole, model.positions):
            record.notes.append("Molecules that were split across the box were made whole.")
        model.positions = whole
    _check_geometry(model)
    model.positions = place_virtual_sites(model.system, model.positions)


def _check_masses(model: Model) -> None:
    for atom, mass in zip(model.topology.atoms(), masses_of(model.system), strict=True):
        if model.system.isVirtualSite(atom.index):
            if mass != 0:
                raise InputError(
                    f"the virtual site {describe(atom)} has a mass of {mass:g}; it must have none."
                )
        elif mass <= 0:
            raise InputError(
                f"{describe(atom)} has a mass of {mass:g} but is not a virtual site that OpenMM can "
                "place, so it would never move."
            )


def _check_geometry(model: Model) -> None:
    """Whole molecules have bonds near their rest lengths, and no two atoms coincide."""
    atoms, positions = list(model.topology.atoms()), model.positions
    rest_lengths = bond_lengths(model.system)
    bonds = [bond for bond in model.topology.bonds() if None not in (bond[0].element, bond[1].element)]
    pairs = np.array([ordered(a.index, b.index) for a, b in bonds], dtype=np.int64).reshape(-1, 2)
    lengths = np.linalg.norm(positions[pairs[:, 0]] - positions[pairs[:, 1]], axis=1)
    for (first, second), (i, j), length in zip(bonds, pairs.tolist(), lengths.tolist(), strict=True):
        rest = rest_lengths.get((i, j)) or 0.75 * longest_bond(first, second)
        if not rest / _MOST_STRETCH < length < rest * _MOST_STRETCH:
            raise InputError(
                f"the bond from {describe(first)} to {describe(second)} is {length:.3f} nm long where "
                f"about {rest:.3f} is expected. Check that the coordinates belong to this molecule, "
                "in its atom order and in the format's length unit."
            )
    real = np.flatnonzero([atom.element is not None for atom in atoms])
    if len(real) < 2:
        return
    distances, nearest = KDTree(positions[real]).query(positions[real], k=2)
    if distances[:, 1].min() < _LEAST_DISTANCE:
        first, second = (describe(atoms[real[i]]) for i in sorted(nearest[distances[:, 1].argmin()]))
        raise InputError(f"{first} and {second} are on top of each other.")


def check_separable(model: Model, solute: Ints) -> None:
    """Nothing but charges and Lennard-Jones joins the solute to its surroundings."""
    inside, atoms = set(solute.tolist()), list(model.topology.atoms())
    for what, members in joined_atoms(model.system):
        if not inside.isdisjoint(members) and not inside.issuperset(members):
            own, other = min(inside.intersection(members)), min(set(members) - inside)
            raise InputError(
                f"a {what} joins the solute's {describe(atoms[own])} to {describe(atoms[other])}, "
                "so the solute cannot be decoupled."
            )


def check_accepted(system: openmm.System) -> None:
    """OpenMM validates parameters and expressions only when it makes a Context."""
    try:
        openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
    except openmm.OpenMMException as error:
        raise InputError(f"OpenMM rejects the System: {str(error).rstrip('.')}.") from None
