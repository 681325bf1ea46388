"""What is done about the slow motions of a hybrid's states, and of the site around them."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from openmm_tss.alchemy.hybrid.branches import branch_of
from openmm_tss.alchemy.hybrid.building import Hybrid
from openmm_tss.alchemy.hybrid.turning import Turning, held_bonds
from openmm_tss.alchemy.restraints.choice import heavy_atoms
from openmm_tss.arrays import Ints
from openmm_tss.md.engine import GAS_CONSTANT
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.model import EndState
from openmm_tss.molecules.system.plain import ordered
from openmm_tss.molecules.torsions.flexibility import Flexibility, flexibility_of
from openmm_tss.molecules.torsions.rotors import Rotor
from openmm_tss.sampling.ladder.motions.conformers import excuse_wells_in_site, plan_starts, plan_watching
from openmm_tss.sampling.ladder.motions.site import plan_ligand_turns, plan_pose, plan_site
from openmm_tss.sampling.ladder.motions.verdict import HELD, title_of
from openmm_tss.sampling.ladder.motions.watching import TORSIONS
from openmm_tss.sampling.star.settings import StarProtocol

# A residue with so many heavy atoms of the solute within this many nm of its branches has a site of its own.
_ENCLOSING, _AROUND = 25, 0.6


def changing_residues(states: Sequence[EndState]) -> list[Ints]:
    """The atoms of each state's ligand, or of its residue that is mutated."""
    branched = next((state for state in states if len(branch_of(state))), states[0])
    atoms = list(branched.model.topology.atoms())
    residues = {atoms[atom].residue for atom in branch_of(branched)} or {atoms[0].residue}
    is_shared = np.isin(branched.core, [atom.index for residue in residues for atom in residue.atoms()])
    return [np.union1d(state.core[is_shared], branch_of(state)) for state in states]


def flexibilities_of(protocol: StarProtocol, states: Sequence[EndState]) -> list[Flexibility]:
    """They count the atoms of the `changing_residues`, and so serve both legs."""
    thermal_energy = GAS_CONSTANT * protocol.temperature.value
    return [
        flexibility_of(state.model.system, state.model.topology, state.model.positions, atoms, thermal_energy)
        for state, atoms in zip(states, changing_residues(states), strict=True)
    ]


def turning_of(
    protocol: StarProtocol, states: Sequence[EndState], flexibilities: Sequence[Flexibility]
) -> Turning:
    residues = changing_residues(states)
    own = [each.renumbered(atoms) for each, atoms in zip(flexibilities, residues, strict=True)]
    if not protocol.alchemy.turn_torsions:
        own = [Flexibility(atropisomeric=each.atropisomeric) for each in own]
    return Turning(own, residues[0], GAS_CONSTANT * protocol.temperature.value)


def plan_motions(
    protocol: StarProtocol,
    states: Sequence[EndState],
    flexibilities: Sequence[Flexibility],
    hybrid: Hybrid,
    record: Record,
) -> None:
    model, turn, placed = hybrid.model, protocol.alchemy.turn_torsions, []
    names: dict[int, str] = {}
    for state, own, flexibility, edge in zip(
        states, changing_residues(states), flexibilities, hybrid.edges, strict=True
    ):
        every = list(state.model.topology.atoms())
        placed.append(atoms := edge.numbering[own])
        plan_watching(flexibility, atoms, [every[atom].name for atom in own], turn, record, state=state.name)
        names = {
            new: f"{every[old].name} of {state.name}" for old, new in zip(own, atoms.tolist(), strict=True)
        } | names
    held = held_bonds(hybrid.edges)
    for torsion in record.facts.get(TORSIONS, ()):
        torsion["is_held"] = len(torsion["atoms"]) == 4 and ordered(*torsion["atoms"][1:3]) in held
        if turn and torsion["is_held"] and len(torsion["wells"]) - len(torsion["optional"]) > 1:
            record.warnings.append(f"{title_of(torsion)} cannot reach all its conformers. {HELD}")
    own_rotors = [each.renumbered(atoms) for each, atoms in zip(flexibilities, placed, strict=True)]
    if turn:
        plan_starts(
            [each for each in own_rotors[0].slow if each.rotor.bond not in held],
            model.topology,
            model.positions,
            record,
        )
    if site := record.facts.get("site"):
        lining, core = np.array(site["receptor"]), np.array(site["ligand"])
        plan_pose(model.topology, lining, core, record)
        if np.isin(core, placed[0]).all():
            excuse_wells_in_site(model.topology, model.positions, lining, core, record)
    if model.box is None:
        return
    residue, branches = (
        np.unique(np.concatenate(placed)),
        np.concatenate([edge.branch for edge in hybrid.edges]),
    )
    whole, changing = heavy_atoms(model.topology, residue), heavy_atoms(model.topology, branches)
    molecules = find_molecules(model.topology, model.system)
    solute = np.flatnonzero(~(molecules.is_water | molecules.is_ion)[molecules.labels])
    others = np.setdiff1d(heavy_atoms(model.topology, solute), residue)
    gaps = KDTree(model.positions[changing if len(changing) else whole]).query(model.positions[others])[0]
    if site or np.count_nonzero(gaps < _AROUND) >= _ENCLOSING:
        # About half of the attempts go to where the states differ.
        centres = np.concatenate([whole, np.resize(changing, len(whole) * bool(len(changing)))])
        fixed = np.union1d(residue, hybrid.changing)
        plan_site(
            model.system, model.topology, model.positions, centres, names, fixed, protocol.alchemy, record
        )
        if turn:
            plan_ligand_turns(_free_rotors(own_rotors, branches), model.system, model.topology, record)


def _free_rotors(states: Sequence[Flexibility], branches: Ints) -> list[Rotor]:
    """Those without symmetry. One in the core must be free to turn in every state."""
    in_all = set.intersection(*({rotor.bond for rotor in state.rotors} for state in states))
    rotors = {rotor.bond: rotor for state in states for rotor in state.rotors if rotor.fold == 1}
    return [rotor for bond, rotor in rotors.items() if bond in in_all or np.isin(bond, branches).any()]
