"""What surrounds a ligand, as facts: the waters and side chains that are moved and watched, and its pose."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import openmm
from openmm import app
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from openmm_tss.arrays import Floats, Ints
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.connectivity import (
    bond_graph,
    find_molecules,
    links,
    neighbour_lists,
    reached,
)
from openmm_tss.molecules.system.elements import describe_residue, is_hydrogen, list_some
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.plain import bond_lengths, particle_parameters
from openmm_tss.molecules.torsions.rotors import Rotor, find_rotors, symmetry_classes
from openmm_tss.sampling.ladder.motions.conformers import smaller_side
from openmm_tss.sampling.ladder.motions.watching import ANGLES, POSE, WATERS
from openmm_tss.sampling.ladder.settings import SiteMoveSettings

_LINING = 0.45  # nm, between heavy atoms.
_MOST_GROUPS, _MOST_BONDS = 12, 4


def plan_site(
    system: openmm.System,
    topology: app.Topology,
    positions: Floats,
    centres: Ints,
    names: Mapping[int, str],
    changing: Ints,
    settings: SiteMoveSettings,
    record: Record,
) -> None:
    """For a System in water. `centres` are as in a `MovePlan`, and no `changing` atom is moved."""
    if len(oxygens := _plain_waters(system, topology, changing)):
        sites = oxygens.shape[1]
        runs = np.split(oxygens[:, 0], np.flatnonzero(np.diff(oxygens[:, 0]) != sites) + 1)
        record.facts[WATERS] = {
            "runs": [[int(run[0]), len(run)] for run in runs],
            "sites": sites,
            "centres": centres.tolist(),
            "names": [names[atom] for atom in np.unique(centres).tolist()],
            "are_moved": settings.move_waters,
        }
        record.notes += [
            "Monte Carlo moves take waters between the site and the bulk."
        ] * settings.move_waters
    graph, lengths, every = (
        bond_graph(links(topology), len(positions)),
        bond_lengths(system),
        list(topology.atoms()),
    )
    near = np.flatnonzero(KDTree(positions[centres]).query(positions)[0] < _LINING)
    lining, turned = {atom for atom in near.tolist() if not is_hydrogen(every[atom])}, []
    for residue in dict.fromkeys(every[atom].residue for atom in sorted(lining)):
        atoms = np.array([atom.index for atom in residue.atoms()])
        is_in_chain = len(reached(graph, atoms, depth=1)) > len(atoms)
        if (
            not is_in_chain
            or np.isin(atoms, changing).any()
            or any(map(system.isVirtualSite, atoms.tolist()))
        ):
            continue
        rotors = _side_chain(find_rotors(topology, atoms, positions, lengths), every)
        if not rotors or lining.isdisjoint(rotors[0].moving.tolist()):
            continue
        name = describe_residue(residue)
        record.facts.setdefault(ANGLES, []).extend(
            {
                "name": "–".join(every[atom].name for atom in each.dihedrals[0]),
                "atoms": each.dihedrals[0].tolist(),
            }
            | {"period": 360 // each.fold, "residue": name}
            for each in rotors
        )
        if settings.turn_torsions and (chain := _turned_chain(rotors, graph)):
            record.facts.setdefault("side_chains", []).append(chain)
            turned.append(name)
    if turned:
        record.notes.append(f"Monte Carlo moves turn the side chains of {list_some(turned)}.")


def plan_ligand_turns(
    rotors: Sequence[Rotor], system: openmm.System, topology: app.Topology, record: Record
) -> None:
    """A ring may fit its pocket either way round and yet have no room to turn in it, so it has to jump."""
    graph, every = bond_graph(links(topology, system), system.getNumParticles()), list(topology.atoms())
    for rotor in (smaller_side(each, graph) for each in rotors):
        if _side_chain([rotor], every) and not any(map(system.isVirtualSite, rotor.moving.tolist())):
            record.facts.setdefault("side_chains", []).append(_turned_chain([rotor._replace(fold=1)], graph))


def plan_pose(topology: app.Topology, lining: Ints, held: Ints, record: Record) -> None:
    """Of the heavy atoms that are `held`. Those that symmetry exchanges are watched as one group."""
    every = list(topology.atoms())
    groups: dict[int, list[int]] = {}
    graph = neighbour_lists(topology, held)
    if len(lining) < 3 or not graph:
        return
    for atom, kind in symmetry_classes(graph, {atom: every[atom].element.symbol for atom in graph}).items():
        groups.setdefault(kind, []).append(atom)
    chosen = list(groups.values())[:: -(-len(groups) // _MOST_GROUPS)]
    record.facts[POSE] = {
        "lining": lining.tolist(),
        "groups": chosen,
        "names": [every[each[0]].name for each in chosen],
    }


def _plain_waters(system: openmm.System, topology: app.Topology, changing: Ints) -> Ints:
    """Rows of the atoms of those of the commonest model, which follow each other with the oxygen first."""
    molecules, parameters = find_molecules(topology, system), particle_parameters(nonbonded_force(system))
    _, firsts, sizes = np.unique(molecules.labels, return_index=True, return_counts=True)
    if not molecules.is_water.any():
        return np.empty((0, 3), np.int64)
    sites = np.bincount(sizes[molecules.is_water]).argmax()
    rows = firsts[molecules.is_water & (sizes == sites)][:, None] + np.arange(sites)
    rows = rows[(molecules.labels[rows] == molecules.labels[rows[:, :1]]).all(axis=1)]
    rows = rows[~np.isin(rows, changing).any(axis=1) & (parameters[rows, 2].argmax(axis=1) == 0)]
    if not len(rows):
        return rows
    kinds = np.unique(parameters[rows, 0].round(5), axis=0, return_inverse=True)[1].ravel()
    return np.asarray(rows[kinds == np.bincount(kinds).argmax()])


def _side_chain(rotors: list[Rotor], every: list[app.Atom]) -> list[Rotor]:
    """From the backbone outward. Dynamics are quick enough for those that move only hydrogens."""
    heavy = [each for each in rotors if sum(not is_hydrogen(every[atom]) for atom in each.moving) > 1]
    heavy.sort(key=lambda each: -len(each.moving))
    return [each for each in heavy if np.isin(each.moving, heavy[0].moving).all()][:_MOST_BONDS]


def _turned_chain(rotors: list[Rotor], graph: csr_array) -> dict[str, Any] | None:
    bonds = []
    for dihedrals, moving, fold in rotors:
        is_flat = 2 in (len(np.unique(arms)) for arms in dihedrals[:, [0, 3]].T)
        bonds.append([dihedrals[0, 1:3].tolist(), moving.tolist(), 1 if fold > 1 else 2 if is_flat else 3])
    if all(rotamers == 1 for *_, rotamers in bonds):
        return None
    own = rotors[0].moving
    close = [
        [atom, other]
        for atom in own.tolist()
        for other in np.setdiff1d(reached(graph, atom, depth=3), own).tolist()
    ]
    return {"bonds": bonds, "close": close}
