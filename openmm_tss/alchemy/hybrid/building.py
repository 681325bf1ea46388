"""From end states to their hybrid, in vacuum, implicit solvent or water."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from openmm_tss.alchemy.hybrid.branches import check_same_core, with_equal_constraints
from openmm_tss.alchemy.hybrid.counter_ions import IonChange, neutralize
from openmm_tss.alchemy.hybrid.forces import add_edge_forces, add_implicit_solvent
from openmm_tss.alchemy.hybrid.hub import Edge, hybrid_positions, merge, within
from openmm_tss.alchemy.hybrid.turning import Turning, level_core
from openmm_tss.arrays import Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.assembly import solute_facts
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.parameters.conditions import configure_forces, constrain
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.selection import bulk_solvent
from openmm_tss.molecules.solvation.solvent import surround
from openmm_tss.molecules.system.box import diameter, set_box
from openmm_tss.molecules.system.checks import check_accepted
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.forces import net_charge, nonbonded_force, place_virtual_sites
from openmm_tss.molecules.system.masses import repartition
from openmm_tss.molecules.system.model import EndState, Model, copy_of
from openmm_tss.molecules.system.pressure import drop_ensemble


@dataclass(frozen=True, eq=False)
class Hybrid:
    model: Model
    edges: list[Edge]
    counter_ions: list[IonChange]
    core: Ints
    """The atoms of the changing molecule that are real in every state."""
    removed: Ints
    """Ions that gave way to waters, by the numbers that they had."""

    @property
    def changing(self) -> Ints:
        """The atoms whose charge or Lennard-Jones terms depend on the rung, and all the branches."""
        nonbonded = nonbonded_force(self.model.system)
        offsets = map(nonbonded.getParticleParameterOffset, range(nonbonded.getNumParticleParameterOffsets()))
        differing = np.flatnonzero(np.ptp([edge.particles for edge in self.edges], axis=0).any(axis=1))
        charged = np.array([atom for _, atom, *_ in offsets], np.int64)
        return np.unique(np.concatenate([differing, charged, *(edge.branch for edge in self.edges)]))


def build_hybrid(
    states: Sequence[EndState],
    options: SystemOptions,
    environment: Environment,
    softness: float,
    record: Record,
    receptor: Model | None = None,
    solute_charge: int | None = None,
    turning: Turning | None = None,
) -> Hybrid:
    """Its atoms are the first state's, then any added solvent, then the other branches.

    A `receptor` comes before them all and brings the solvent. It is `settled` already. `solute_charge`
    decides which counter-ions are made and removed. Both legs must share it; by default it is this one's.
    """
    in_water, given = environment.solvent == "water", states[0].model
    states = [replace(state, model=settled(_copy_of(state.model), options, Record())) for state in states]
    states = with_equal_constraints(states)
    check_same_core(states)

    surrounded = replace(_copy_of(given), box=given.box if in_water else None)
    if in_water and receptor is None:
        _add_water(surrounded, states, options, environment, record)
    model, edges = merge(states, settled(surrounded, options, record), turning and turning.flexibilities)
    if turning:
        level_core(model, edges, turning)
    if receptor is not None:
        model, edges = within(receptor, model, edges)
    changes, kept = [IonChange()] * len(edges), np.ones(len(model.positions), bool)
    if in_water:
        charge = state_facts(states[0])["net_charge"] if solute_charge is None else solute_charge
        model, edges, changes, kept = neutralize(model, edges, charge, options.seed, record)
    configure_forces(model, options, record)
    if model.box is not None:
        set_box(model.system, model.topology, model.box)
    model.positions = place_virtual_sites(model.system, model.positions)
    if environment.solvent == "implicit":
        add_implicit_solvent(model.system, edges, [state.model for state in states], receptor)
    add_edge_forces(model.system, edges, softness)
    check_accepted(model.system)
    sizes = ", ".join(f"{edge.name} {len(edge.branch)}" for edge in edges)
    record.notes.append(f"The states share {len(states[0].core):,} atoms. Atoms in their branches: {sizes}.")
    core = edges[0].numbering[states[0].core]
    return Hybrid(model, edges, changes, core[core >= 0], np.flatnonzero(~kept))


def state_facts(state: EndState) -> dict[str, Any]:
    """Its net charge is without the salt of any box that it came in."""
    model = state.model
    solute = np.arange(len(model.positions))
    if model.box is not None:
        solute = solute[~bulk_solvent(model.topology, find_molecules(model.topology, model.system))]
    return solute_facts(model, solute)


def check_dummies_cancel(first: Hybrid, second: Hybrid) -> None:
    for one, other in zip(first.edges, second.edges, strict=True):
        marks = one.fingerprint, other.fingerprint
        if len(marks[0]) != len(marks[1]) or not np.allclose(*marks, rtol=1e-5, atol=1e-3):
            raise InputError(
                f"the atoms of {one.name!r} outside the common core have different bonded terms in the two "
                "legs, so their contribution would not cancel."
            )


def _copy_of(model: Model) -> Model:
    """Without `parameterise`, so that adding water leaves the solute's terms exactly as they are."""
    return replace(copy_of(model), parameterise=None)


def settled(model: Model, options: SystemOptions, record: Record) -> Model:
    """With its constraints and masses, and without a thermostat or barostat of its own."""
    drop_ensemble(model.system, record)
    constrain(model)
    repartition(model, options.hydrogen_mass, record)
    return model


def _add_water(
    model: Model, states: Sequence[EndState], options: SystemOptions, environment: Environment, record: Record
) -> None:
    """A new box has room for every branch. A given one is kept, and must be neutral."""
    charge = round(net_charge(model.system))
    molecules = find_molecules(model.topology, model.system)
    if model.box is None:
        waters = np.flatnonzero(molecules.is_water[molecules.labels])
        dry, branched = (
            np.delete(each, waters, axis=0)
            for each in (model.positions, hybrid_positions(states, model.positions))
        )
        reach = diameter(branched) - diameter(dry)
        environment = replace(environment, extra_extent=reach)
    elif charge:
        raise InputError(
            f"its box has a net charge of {charge:+d}. Supply it with counter-ions, or the solute alone."
        )
    solute = np.flatnonzero(~(molecules.is_water | molecules.is_ion)[molecules.labels])
    surround(model, solute, charge, options, environment, record)
