"""A hybrid's slow torsions turn at its hub. Their barriers come back with the charges, on every edge.

A branch is free to turn there once no dummy term holds it. What is left of a barrier in the core is levelled.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from openmm_tss.alchemy.hybrid.branches import holds_isomer
from openmm_tss.alchemy.hybrid.hub import Edge
from openmm_tss.alchemy.hybrid.terms import Term, add_terms
from openmm_tss.alchemy.turning import LEFT, Cosine, cosines_for, flipping_terms
from openmm_tss.arrays import Ints
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.model import Model
from openmm_tss.molecules.system.plain import ordered
from openmm_tss.molecules.torsions.flexibility import Flexibility
from openmm_tss.molecules.torsions.profiles import POINTS, SlowTorsion, profile_of
from openmm_tss.molecules.torsions.rotors import Rotor
from openmm_tss.molecules.torsions.vacuum import Vacuum


class Turning(NamedTuple):
    flexibilities: Sequence[Flexibility]
    """Of each state, by its own indices."""
    residue: Ints
    """The first state's atoms that its flexibility is about."""
    thermal_energy: float


def level_core(hub: Model, edges: Sequence[Edge], turning: Turning) -> None:
    """The core keeps its charges, and so the solvent its preference. So the wells keep their depths."""
    core = np.setdiff1d(turning.residue, edges[0].branch)
    states = [
        each.renumbered(edge.numbering) for each, edge in zip(turning.flexibilities, edges, strict=True)
    ]
    slow = {each.rotor.bond: each for state in states[::-1] for each in state.slow}
    rings = {frozenset(each.ring.tolist()): each for state in states[::-1] for each in state.chairs}
    held, cosines = held_bonds(edges), []
    for chairs in (each for each in rings.values() if np.isin(each.ring, core).all()):
        cosines += list(flipping_terms(chairs, with_wells=False))
    for torsion in (each for bond, each in slow.items() if bond not in held):
        cosines += list(_levelled(hub, core, torsion, turning.thermal_energy))
    terms = Counter(Term("torsion", tuple(atoms), tuple(values)) for atoms, values in cosines)
    add_terms(hub.system, nonbonded_force(hub.system), terms)
    for edge in edges:
        edge.lost.update(terms)


def held_bonds(edges: Sequence[Edge]) -> set[tuple[int, int]]:
    """Those of the core that some state does not let turn."""
    return {ordered(*term.atoms[1:3]) for term in edges[0].lost if holds_isomer(term)}


def _levelled(hub: Model, core: Ints, torsion: SlowTorsion, thermal_energy: float) -> Iterator[Cosine]:
    """What takes the bare core's profile to one with the state's wells and little between them."""
    (dihedrals, moving, fold), energies, wells = torsion.rotor, torsion.energies, torsion.wells
    if not (is_own := np.isin(dihedrals, core).all(axis=1)).any():
        return
    rotor, vacuum = Rotor(dihedrals[is_own], np.intersect1d(moving, core), 1), Vacuum(hub.system, core)
    place = np.searchsorted(core, np.arange(len(hub.positions)))
    offsets, bare = profile_of(vacuum, vacuum.relaxed(hub.positions[core])[0], rotor.renumbered(place))
    # The core's steps among the state's, which are those of another dihedral.
    steps, size = np.arange(POINTS) - torsion.offsets[is_own][0] * POINTS / (2 * np.pi), POINTS // fold
    floor = np.interp(steps, wells, energies[wells], period=size)
    above = np.interp(steps, np.arange(size), np.minimum(energies, torsion.barrier), period=size) - floor
    wanted = floor + above * LEFT * thermal_energy / torsion.barrier - np.minimum(bare, 2 * torsion.barrier)
    yield from cosines_for(rotor, offsets, wanted, thermal_energy)
