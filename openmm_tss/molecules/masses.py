"""Hydrogen mass repartitioning, which allows a longer step and changes no free energy."""

import openmm
from openmm import app

from openmm_tss.molecules.connectivity import Molecules
from openmm_tss.molecules.elements import describe, is_hydrogen
from openmm_tss.molecules.plain import masses_of
from openmm_tss.molecules.record import Record


def repartition(
    system: openmm.System, topology: app.Topology, molecules: Molecules, target: float, record: Record
) -> None:
    """Give hydrogens outside water the target mass, keeping each heavy atom's total with its hydrogens.

    Masses are set and not added, so an input that was repartitioned before ends up the same.
    """
    masses = masses_of(system)
    groups: dict[app.Atom, list[int]] = {}
    for bond in topology.bonds():
        heavy, light = sorted(bond, key=is_hydrogen)
        in_water = molecules.is_water[molecules.labels[heavy.index]]
        if is_hydrogen(light) and not is_hydrogen(heavy) and heavy.element is not None and not in_water:
            groups.setdefault(heavy, []).append(light.index)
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
