"""States with another net charge turn waters into counter-ions and back, so that every rung is neutral.

A solute loses its own counter-ions before it gets any of the other sign. Its ions then follow from its charge
alone, whatever salt is about, so a change and its reverse are opposite and cycles of changes close.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from openmm import app
from scipy.spatial import KDTree

from openmm_tss.alchemy.hybrid.hub import Edge
from openmm_tss.arrays import Bools
from openmm_tss.errors import InputError
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.solvation.packing import ion_sites
from openmm_tss.molecules.system.connectivity import Molecules, find_molecules
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.lennard_jones import read_lennard_jones
from openmm_tss.molecules.system.model import Model, subset_model
from openmm_tss.molecules.system.water import identify_water, ion_parameters

MAX_CHARGE_CHANGE = 3
# In nm. An ion nearer to the solute than this may be part of it.
_FREE_ION = 0.3


class IonChange(NamedTuple):
    """From the first state to another, in words such as "2 Na+". Empty where there are none."""

    made: str = ""
    removed: str = ""


class Neutralized(NamedTuple):
    model: Model
    edges: list[Edge]
    changes: list[IonChange]
    kept: Bools
    """Of the atoms that were given. An ion that some state lacks gives way to a water that stands for it."""


def neutralize(model: Model, edges: list[Edge], solute_charge: int, seed: int, record: Record) -> Neutralized:
    """`solute_charge` is the first state's. A water's other atoms ride along with an ion, inert."""
    extras = [edge.extra_charge for edge in edges]
    widest = max(edges, key=lambda edge: abs(edge.extra_charge))
    if abs(widest.extra_charge) > MAX_CHARGE_CHANGE:
        raise InputError(
            f"the charges of {widest.name!r} and {edges[0].name!r} differ by {abs(widest.extra_charge)} e; "
            f"the limit is {MAX_CHARGE_CHANGE}."
        )
    # Ions are counted by their charge. These are the first state's that some other state is without.
    removable = int(np.clip(-solute_charge, min(extras), max(extras)))
    excess = round(edges[0].particles[:, 0].sum()) + removable
    kept = np.ones(len(model.positions), bool)
    if not excess and not widest.extra_charge:
        return Neutralized(model, edges, [IonChange()] * len(edges), kept)
    # A lone state only equilibrates a receptor for others, which need all of its atoms.
    kept[spare := _spare_ions(model, edges[0], excess) if len(edges) > 1 else []] = False
    if spare:
        model = replace(subset_model(model, kept), box=model.box)
        edges = [edge.renumbered(np.where(kept, np.cumsum(kept) - 1, -1), int(kept.sum())) for edge in edges]
    lasting = int(np.sign(excess)) * len(spare) - excess
    if lasting:
        record.notes.append(
            f"In every state, water stands for {_change(0, lasting).made} to keep the box neutral."
        )
    _make_ions(model, edges, lasting, [removable - extra for extra in extras], seed)
    return Neutralized(model, edges, [_change(removable, removable - extra) for extra in extras], kept)


def _spare_ions(model: Model, first: Edge, charge: int) -> list[int]:
    """As much of that charge as the box has in free monovalent ions, the farthest from the solute first."""
    molecules = find_molecules(model.topology, model.system)
    is_ion = molecules.is_ion[molecules.labels]
    ions = np.flatnonzero(is_ion & np.isclose(first.particles[:, 0], np.sign(charge)))
    solute = model.positions[~is_ion & ~molecules.is_water[molecules.labels]]
    gaps = KDTree(solute).query(model.positions[ions])[0]
    order = np.argsort(-gaps, kind="stable")
    return list(ions[order][gaps[order] > _FREE_ION][: abs(charge)].tolist())


def _make_ions(model: Model, edges: Sequence[Edge], lasting: int, by_edge: list[int], seed: int) -> None:
    """`lasting` ions are in every state. The hub has the first state's."""
    molecules, nonbonded = find_molecules(model.topology, model.system), nonbonded_force(model.system)
    switched = max(map(abs, by_edge))
    if not (waters := _waters_in_bulk(model, molecules, switched + abs(lasting), seed)):
        return
    name = identify_water(model.system, read_lennard_jones(model.system), molecules.atoms(waters[0][1])) or ""
    for edge, charge in zip(edges, by_edge, strict=True):
        for count, chosen in ((charge, waters[:switched]), (lasting, waters[switched:])):
            for oxygen, label in chosen[: abs(count)]:
                edge.particles[molecules.atoms(label)] = 0.0
                element = app.element.sodium if count > 0 else app.element.chlorine
                edge.particles[oxygen] = ion_parameters(name, element)
    for _, label in waters:
        for atom in molecules.atoms(label).tolist():
            nonbonded.setParticleParameters(atom, *edges[0].particles[atom].tolist())


def _waters_in_bulk(model: Model, molecules: Molecules, count: int, seed: int) -> list[tuple[int, int]]:
    """The oxygen and the molecule of each."""
    assert model.box is not None
    in_water, positions = molecules.is_water[molecules.labels], model.positions
    oxygens = np.flatnonzero(
        in_water & [atom.element == app.element.oxygen for atom in model.topology.atoms()]
    )
    rng = np.random.default_rng(seed)
    chosen = oxygens[ion_sites(positions[oxygens], positions[~in_water], model.box, count, rng)]
    return list(zip(chosen.tolist(), molecules.labels[chosen].tolist(), strict=True))


def _change(before: int, after: int) -> IonChange:
    gains = {"Na+": max(after, 0) - max(before, 0), "Cl-": max(-after, 0) - max(-before, 0)}
    made, removed = (
        "".join(f"{sign * count} {symbol}" for symbol, count in gains.items() if sign * count > 0)
        for sign in (1, -1)
    )
    return IonChange(made, removed)
