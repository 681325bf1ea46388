"""What preparation hands on: the molecules before their solvent is added, and after."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.molecules.options import Solvent
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.masses import physical_masses
from openmm_tss.molecules.system.model import Model, subset_model
from openmm_tss.molecules.system.plain import forces_of, particle_parameters


@dataclass(frozen=True, eq=False)
class Assembly:
    """The kept atoms of an input with their parameters, before any solvent is added.

    The model has a box only if that box is kept. Its System is without the `implicit_forces` it came with.
    `input_topology` numbers the atoms as the input file does, and `index_of` maps those numbers to indices
    here, or to -1 for an atom left out. `as_given` marks a user's own System, which is given neither
    constraints nor heavier hydrogens.
    """

    path: Path
    model: Model
    solute: Ints
    solvent: Solvent
    input_topology: app.Topology
    index_of: Ints
    record: Record
    implicit_forces: tuple[Any, ...] = ()
    as_given: bool = False
    # Set for a structure, which can then be edited and parameterised again.
    forcefield: app.ForceField | None = None

    @property
    def topology(self) -> app.Topology:
        return self.model.topology

    @property
    def positions(self) -> Floats:
        return self.model.positions

    @property
    def box(self) -> Floats | None:
        return self.model.box

    @property
    def masses(self) -> Floats:
        return physical_masses(self.model.system, self.model.topology)


@dataclass(frozen=True, eq=False)
class PreparedSystem:
    """An assembly in its solvent, not yet minimised. Lengths are in nm and molecules are whole.

    `box` is None where nothing is periodic. `masses` are the physical ones, before any repartitioning.
    `notes` state each choice made, for the log; `warnings` belong with the result.
    """

    name: str
    system: openmm.System
    topology: app.Topology
    positions: Floats
    box: Floats | None
    masses: Floats
    solute: Ints
    solvent: Solvent
    input_topology: app.Topology
    index_of: Ints
    as_given: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    input_files: tuple[Path, ...]
    facts: dict[str, Any]


def solute_facts(model: Model, solute: Ints) -> dict[str, Any]:
    """Of a model before any solvent is added. A System that holds no charges has a net charge of 0."""
    forces = forces_of(model.system, openmm.NonbondedForce)
    charge = sum(float(particle_parameters(force)[solute, 0].sum()) for force in forces)
    waters = find_molecules(model.topology, model.system).is_water
    return {"net_charge": round(charge), "waters_kept": int(waters.sum())}


def without(assembly: Assembly, dropped: Bools) -> Assembly:
    renumbered = np.append(np.where(dropped, -1, np.cumsum(~dropped) - 1), -1)
    return replace(
        assembly,
        model=replace(subset_model(assembly.model, ~dropped), box=assembly.box),
        solute=renumbered[assembly.solute[~dropped[assembly.solute]]],
        index_of=renumbered[assembly.index_of],
    )
