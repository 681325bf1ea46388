"""A hybrid's slow torsions turn at its hub. Their barriers come back with the charges, on every edge.

A branch is free to turn there once no dummy term holds it. What is left of a barrier in the core is levelled.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from openmm_tss.alchemy.hybrid.hub import Edge
from openmm_tss.alchemy.hybrid.terms import Term, add_terms
from openmm_tss.alchemy.turning import flipping_terms, levelling_terms
from openmm_tss.arrays import Ints
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.model import Model
from openmm_tss.molecules.torsions.flexibility import Flexibility
from openmm_tss.molecules.torsions.profiles import slow_torsions
from openmm_tss.molecules.torsions.rings import Chairs
from openmm_tss.molecules.torsions.rotors import Rotor
from openmm_tss.molecules.torsions.vacuum import Vacuum


class Turning(NamedTuple):
    flexibilities: Sequence[Flexibility]
    """Of each state, by its own indices."""
    residue: Ints
    """The first state's atoms that its flexibility is about."""
    thermal_energy: float


def level_core(hub: Model, edges: Sequence[Edge], turning: Turning) -> None:
    """The core's charges stay, and so does the solvent's preference. So the wells keep their depths."""
    core = np.setdiff1d(turning.residue, edges[0].branch)
    place, rotors = np.searchsorted(core, np.arange(len(hub.positions))), {}
    rings: dict[frozenset[int], Chairs] = {}
    states = [
        each.renumbered(edge.numbering) for each, edge in zip(turning.flexibilities, edges, strict=True)
    ]
    held = {rotor.bond for state in states for rotor in state.atropisomeric}
    for state in states:
        for dihedrals, moving, _ in (each.rotor for each in state.slow if each.rotor.bond not in held):
            if len(own := dihedrals[np.isin(dihedrals, core).all(axis=1)]):
                rotor = Rotor(place[own], place[np.intersect1d(moving, core)], 1)
                rotors[rotor.bond] = rotor
        rings |= {
            frozenset(each.ring.tolist()): each for each in state.chairs if np.isin(each.ring, core).all()
        }
    cosines = [term for each in rings.values() for term in flipping_terms(each, with_wells=False)]
    if rotors:
        vacuum = Vacuum(hub.system, core)
        start = vacuum.relaxed(hub.positions[core])[0]
        for each in slow_torsions(vacuum, start, list(rotors.values()), turning.thermal_energy):
            each = each._replace(rotor=each.rotor.renumbered(core))
            cosines += levelling_terms(each, turning.thermal_energy, with_wells=False)
    terms = Counter(Term("torsion", tuple(atoms), tuple(values)) for atoms, values in cosines)
    add_terms(hub.system, nonbonded_force(hub.system), terms)
    for edge in edges:
        edge.lost.update(terms)
