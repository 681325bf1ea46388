"""What is done about the slow motions of a molecule that is decoupled, and of any site that it is in."""

import numpy as np
import openmm

from openmm_tss.alchemy.restraints.choice import find_site, heavy_atoms, is_symmetric_host
from openmm_tss.alchemy.turning import lowered_barriers
from openmm_tss.arrays import Ints
from openmm_tss.md.engine import GAS_CONSTANT
from openmm_tss.molecules.assembly import PreparedSystem
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.torsions.flexibility import flexibility_of
from openmm_tss.molecules.torsions.rotors import Rotor
from openmm_tss.runs.stored_system import DRY_RUN
from openmm_tss.sampling.decoupling.settings import DecouplingProtocol
from openmm_tss.sampling.ladder.motions.conformers import plan_starts, plan_watching
from openmm_tss.sampling.ladder.motions.site import plan_ligand_turns, plan_pose, plan_site
from openmm_tss.sampling.ladder.settings import SiteMoveSettings


def plan_torsions(
    protocol: DecouplingProtocol,
    prepared: PreparedSystem,
    solute: Ints,
    decoupled: openmm.System,
    record: Record,
) -> list[Rotor]:
    """Lowers their barriers in `decoupled`. Returns the rotors without symmetry that are to be turned."""
    if DRY_RUN.get():
        return []
    atoms, turn, every = np.sort(solute), protocol.alchemy.turn_torsions, list(prepared.topology.atoms())
    thermal_energy, place = GAS_CONSTANT * protocol.temperature.value, (prepared.topology, prepared.positions)
    flexibility = flexibility_of(prepared.system, *place, atoms, thermal_energy)
    plan_watching(flexibility, atoms, [every[atom].name for atom in atoms], turn, record)
    flexibility = flexibility.renumbered(atoms)
    if turn and (flexibility.slow or flexibility.chairs):
        decoupled.addForce(lowered_barriers(flexibility, thermal_energy))
        plan_starts(flexibility.slow, *place, record)
    return [rotor for rotor in flexibility.rotors if rotor.fold == 1 and turn]


def plan_bound(
    settings: SiteMoveSettings,
    prepared: PreparedSystem,
    receptor: Ints,
    ligand: Ints,
    carriers: Ints,
    rotors: list[Rotor],
    record: Record,
) -> None:
    """The restraint is chosen from the start of the run, so all replicas begin in the given conformer."""
    record.facts.pop("conformers", None)
    if DRY_RUN.get() or prepared.solvent != "water":
        return
    place, every = (prepared.topology, prepared.positions), list(prepared.topology.atoms())
    heavy = heavy_atoms(prepared.topology, ligand)
    names = {atom: every[atom].name for atom in heavy.tolist()}
    plan_site(prepared.system, *place, heavy, names, np.concatenate([ligand, carriers]), settings, record)
    plan_ligand_turns(rotors, prepared.system, prepared.topology, record)
    # Most of the poses in such a host are the same one.
    if not is_symmetric_host(*place, receptor, ligand):
        plan_pose(prepared.topology, find_site(*place, receptor, ligand, False, None).receptor, heavy, record)
