"""Changes of mass that make sampling faster. They enter a free energy only through the step's error."""

import numpy as np
import openmm
from openmm import app

from openmm_tss.arrays import Floats
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.elements import describe, is_hydrogen, standard_mass
from openmm_tss.molecules.system.model import Model
from openmm_tss.molecules.system.plain import masses_of

# In Da. Rigid water's libration limits the time step, and these keep its least moment of inertia within 5%.
LIGHT_OXYGEN, LIGHT_HYDROGEN = 4.0, 1.5


def repartition(model: Model, target: float | None, record: Record) -> None:
    """Give hydrogens outside water the target mass, keeping each heavy atom's total with its hydrogens.

    Masses are set and not added, so an input that was repartitioned before ends up the same.
    """
    if target is None:
        return
    system, topology = model.system, model.topology
    masses, molecules = masses_of(system), find_molecules(topology, system)
    groups = {
        heavy: hydrogens
        for heavy, hydrogens in _hydrogens_by_atom(topology).items()
        if not molecules.is_water[molecules.labels[heavy.index]]
    }
    if groups:
        record.notes.append(f"Hydrogens outside water weigh {target:g} Da, taken from the atoms they are on.")
    for heavy, hydrogens in groups.items():
        total = masses[heavy.index] + masses[hydrogens].sum()
        # A heavy atom lighter than its hydrogens would itself limit the time step.
        share = min(target, total / (len(hydrogens) + 1))
        if share < target:
            record.notes.append(
                f"The hydrogens on {describe(heavy)} weigh only {share:.2f} Da, to leave it no lighter."
            )
        masses[hydrogens], masses[heavy.index] = share, total - share * len(hydrogens)
        for index in (heavy.index, *hydrogens):
            system.setParticleMass(index, float(masses[index]))


def lighten_water(system: openmm.System, topology: app.Topology) -> list[str]:
    """Make rigid water flow faster. Returns a note for the log, if there was any water."""
    molecules = find_molecules(topology, system)
    atoms = np.flatnonzero(molecules.is_water[molecules.labels] & (masses_of(system) > 0))
    hydrogen = [is_hydrogen(atom) for atom in topology.atoms()]
    for atom in atoms.tolist():
        system.setParticleMass(atom, LIGHT_HYDROGEN if hydrogen[atom] else LIGHT_OXYGEN)
    note = f"Water's oxygen weighs {LIGHT_OXYGEN:g} Da and its hydrogens {LIGHT_HYDROGEN:g} Da."
    return [note] * bool(len(atoms))


def restore_water(system: openmm.System) -> None:
    """Undo `lighten_water` in a stored System that comes back as an input, where it would change a rate."""
    masses = masses_of(system)
    light = (masses[:-2] == LIGHT_OXYGEN) & (masses[1:-1] == LIGHT_HYDROGEN) & (masses[2:] == LIGHT_HYDROGEN)
    for oxygen in np.flatnonzero(light).tolist():
        for offset, element in enumerate((app.element.oxygen, app.element.hydrogen, app.element.hydrogen)):
            system.setParticleMass(oxygen + offset, standard_mass(element))


def physical_masses(system: openmm.System, topology: app.Topology) -> Floats:
    """The System's masses, with whatever a heavy atom has lent to its hydrogens given back."""
    masses, natural = masses_of(system), standard_mass(app.element.hydrogen)
    for heavy, hydrogens in _hydrogens_by_atom(topology).items():
        lent = masses[hydrogens].sum() - natural * len(hydrogens)
        if lent > 0.1 and abs(masses[heavy.index] + lent - standard_mass(heavy.element)) < 0.1:
            masses[hydrogens], masses[heavy.index] = natural, masses[heavy.index] + lent
    return masses


def _hydrogens_by_atom(topology: app.Topology) -> dict[app.Atom, list[int]]:
    groups: dict[app.Atom, list[int]] = {}
    for bond in topology.bonds():
        heavy, light = sorted(bond, key=is_hydrogen)
        if is_hydrogen(light) and not is_hydrogen(heavy) and heavy.element is not None:
            groups.setdefault(heavy, []).append(light.index)
    return groups
