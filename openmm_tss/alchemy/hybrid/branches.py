"""How a state's branch hangs from the core as R-groups, and the terms that they keep as dummy atoms.

Those terms depend on the core only through a frame of reference: the anchor's position, the direction of one
of its bonds and the turn about that bond. The R-group's partition function is then a constant, whatever the
core does and whatever surrounds it, so it leaves the real atoms alone and cancels between a cycle's legs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from openmm_tss.alchemy.hybrid.terms import Term
from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.system.connectivity import connected_to, neighbour_lists
from openmm_tss.molecules.system.elements import describe, is_hydrogen
from openmm_tss.molecules.system.isomers import is_cis, stiff_bonds
from openmm_tss.molecules.system.model import EndState
from openmm_tss.molecules.system.plain import constraint_lengths, masses_of, ordered
from openmm_tss.molecules.torsions.flexibility import Flexibility
from openmm_tss.molecules.torsions.rotors import Rotor, dihedral_angles

# In kJ/mol. It is about as stiff as the angles it stands in for, and keeps a centre from inverting.
_DIHEDRAL_RESTRAINT = 250.0
_ISOMER_RESTRAINT = 50.0
_TWISTED = 0.5  # A sine. A bond that is twisted less is cis or trans, however high its barrier.
# A dihedral over an angle with a smaller sine than this would be too near its singularity.
_STRAIGHT = 0.3
# In kJ/mol. A twofold torsion this high keeps something flat. The others go, so that a dummy turns freely.
_FLATTENING = 4.5


@dataclass(frozen=True)
class RGroup:
    """The atoms of a branch that hang from one core atom, by that state's own indices.

    `frame` is that anchor, then a core atom bonded to it, then one more that fixes the turn about their
    bond, as far as the core has them. `beside` lists the anchor's core neighbours after the first.
    """

    atoms: tuple[int, ...]
    roots: tuple[int, ...]
    """Those that are bonded to the anchor."""
    frame: tuple[int, ...]
    beside: tuple[int, ...]


def with_equal_constraints(states: Sequence[EndState]) -> list[EndState]:
    """A constraint cannot change its length, so a hydrogen whose bond would have to leaves the core."""
    held = [_in_core(state, constraint_lengths(state.model.system)) for state in states]
    leaving = set()
    for state, own in zip(states, held, strict=True):
        masses = masses_of(state.model.system)[state.core]
        for pair, length in own.items():
            if any(abs(other.get(pair, 0.0) - length) > 1e-7 for other in held):
                leaving.add(min(pair, key=lambda place: masses[place]))
    return [replace(state, core=np.delete(state.core, sorted(leaving))) for state in states]


def check_same_core(states: Sequence[EndState]) -> None:
    first, *others = (
        _in_core(state, {ordered(a.index, b.index): 0.0 for a, b in state.model.topology.bonds()}).keys()
        for state in states
    )
    atoms = list(states[0].model.topology.atoms())
    for state, bonds in zip(states[1:], others, strict=True):
        if differing := first ^ bonds:
            one, other = (describe(atoms[states[0].core[place]]) for place in min(differing))
            raise InputError(
                f"{one} and {other} are in the common core, but are bonded in only one of "
                f"{states[0].name!r} and {state.name!r}."
            )


def find_r_groups(state: EndState, reference: EndState) -> list[RGroup]:
    """Frames are chosen by the `reference`'s elements and the order of the core, alike for all states."""
    atoms, place = list(state.model.topology.atoms()), _places(state)
    named = list(reference.model.topology.atoms())
    bonded = neighbour_lists(state.model.topology)

    def in_core(atom: int) -> list[int]:
        found = [other for other in bonded[atom] if other in place]
        return sorted(
            found, key=lambda other: (is_hydrogen(named[reference.core[place[other]]]), place[other])
        )

    hanging: dict[int, set[int]] = {}
    left = set(range(len(atoms))) - place.keys()
    outside = {atom: [other for other in bonded[atom] if other in left] for atom in left}
    while left:
        piece = set(connected_to(min(left), outside))
        left -= piece
        anchors = {other for atom in piece for other in in_core(atom)}
        if len(anchors) != 1 or any(map(state.model.system.isVirtualSite, piece)):
            raise InputError(
                f"in {state.name!r}, the atoms around {describe(atoms[min(piece)])} are outside the common "
                f"core and bonded to {len(anchors)} of its atoms. They must hang from exactly one and hold "
                "no virtual site: a ring cannot be opened or closed."
            )
        hanging.setdefault(anchors.pop(), set()).update(piece)

    r_groups = []
    for anchor in sorted(hanging, key=place.__getitem__):
        near = in_core(anchor)
        behind = [atom for first in near[:1] for atom in in_core(first) if atom != anchor]
        members = sorted(hanging[anchor])
        roots = tuple(atom for atom in members if atom in bonded[anchor])
        r_groups.append(RGroup(tuple(members), roots, (anchor, *near, *behind)[:3], tuple(near[1:])))
    return r_groups


def carried_over(r_group: RGroup, own: Floats, core: Floats) -> Floats:
    """The R-group's positions, moved from the frame's `own` positions to those in `core`."""
    frame = list(r_group.frame)
    return (own[list(r_group.atoms)] - own[frame[0]]) @ _axes(own[frame]).T @ _axes(core) + core[0]


def branch_of(state: EndState) -> Ints:
    return np.setdiff1d(np.arange(len(state.model.positions)), state.core)


def renumbered(r_group: RGroup, numbering: Ints) -> RGroup:
    parts = (r_group.atoms, r_group.roots, r_group.frame, r_group.beside)
    return RGroup(*(tuple(numbering[list(part)].tolist()) for part in parts))


def is_kept(term: Term, r_group: RGroup) -> bool:
    flattens = term.kind == "torsion" and term.values[0] == 2 and term.values[2] >= _FLATTENING
    return (flattens or term.kind in ("bond", "angle")) and is_separable(term.atoms, r_group)


def is_separable(atoms: tuple[int, ...], r_group: RGroup) -> bool:
    """Whether a term on these atoms belongs to the R-group, and sees the core only through its frame."""
    outside = set(atoms).difference(r_group.atoms)
    if len(outside) == len(atoms):
        return False
    if outside <= set(r_group.frame[:1]):
        return True
    if outside == set(r_group.frame[:2]):
        # With the anchor at the vertex or on the axis, the length of its bond does not enter.
        return r_group.frame[0] in atoms[1:-1]
    return not r_group.beside and r_group.frame in (atoms[1:], atoms[-2::-1])


def is_about(term: Term, rotor: Rotor) -> bool:
    return term.kind == "torsion" and any(
        [*each] in rotor.dihedrals.tolist() for each in (term.atoms, term.atoms[::-1])
    )


def holds_isomer(term: Term) -> bool:
    return term.kind == "torsion" and term.values[::2] == (1, _ISOMER_RESTRAINT)


def isomer_restraints(
    state: EndState, flexibility: Flexibility, numbering: Ints, positions: Floats
) -> list[list[Term]]:
    """For each bond that must not turn while its barrier is weakened, the terms that could hold it.

    A stiff one is held cis or trans, and an atropisomer's axis at a right angle, as it was given.
    """
    branch, found = set(branch_of(state).tolist()), []
    turning = {each.rotor.bond for each in flexibility.slow} | {
        each.bond for each in flexibility.atropisomeric
    }
    for bond, dihedrals in stiff_bonds(state.model.system, state.model.topology).items():
        if bond not in turning and {atom in branch for each in dihedrals for atom in each} == {True, False}:
            own = numbering[np.array(dihedrals)].tolist()
            found.append([(each, math.pi * is_cis(positions, each)) for each in own])
    for rotor in flexibility.atropisomeric:
        own, angles = numbering[rotor.dihedrals], dihedral_angles(state.model.positions, rotor.dihedrals)
        is_twisted = np.abs(np.sin(angles)).mean() > _TWISTED
        if (np.cos(dihedral_angles(positions, own) - angles) < -_TWISTED).all():
            first, second = (describe(list(state.model.topology.atoms())[atom]) for atom in rotor.bond)
            raise InputError(
                f"{state.name!r} is another isomer than the first state about the bond from {first} to "
                f"{second}, which cannot turn and is in the common core."
            )
        bottoms = np.sign(angles) * math.pi / 2 if is_twisted else math.pi * (np.cos(angles) < 0)
        found.append(list(zip(own.tolist(), (bottoms - math.pi).tolist(), strict=True)))
    return [
        [Term("torsion", tuple(atoms), (1, phase, _ISOMER_RESTRAINT)) for atoms, phase in bond]
        for bond in found
    ]


def dihedral_restraints(r_group: RGroup, atoms: tuple[int, ...], positions: Floats) -> list[Term]:
    """Dihedrals that hold these neighbours of the anchor where they are, in their turn about the frame."""
    if not r_group.beside:
        return []
    anchor, first, second = r_group.frame
    turns = {atom: turn_of(positions[[second, first, anchor, atom]]) for atom in atoms}
    return [
        Term("torsion", (second, first, anchor, atom), (1, turn + math.pi, _DIHEDRAL_RESTRAINT))
        for atom, turn in turns.items()
        if turn is not None
    ]


def turn_of(points: Floats) -> float | None:
    """The dihedral of four points, the first and last of which are both bonded to the third."""
    axis, first, last = (vector / np.linalg.norm(vector) for vector in points[[1, 0, 3]] - points[2])
    near, far = np.cross(first, axis), np.cross(last, axis)
    if min(np.linalg.norm(near), np.linalg.norm(far)) < _STRAIGHT:
        return None
    return math.atan2(-np.cross(near, far) @ axis, near @ far)


def fingerprint(r_group: RGroup, kept: list[Term], restraints: list[Term]) -> list[float]:
    """Numbers that decide the R-group's partition function, and not its place in any one System."""
    label = {atom: place for place, atom in enumerate((*r_group.atoms, *r_group.frame))}
    named = [(tuple(label[atom] for atom in term.atoms), term.values) for term in kept]
    rows = sorted((min(atoms, atoms[::-1]), values) for atoms, values in named)
    between = [math.cos(term.values[1] - restraints[0].values[1]) for term in restraints]
    return [*(number for atoms, values in rows for number in (*atoms, *values)), *between]


def _axes(points: Floats) -> Floats:
    """Orthonormal and right-handed, as rows. What the points leave open is filled in from the laboratory."""
    axes: list[Floats] = []
    for vector in [*(points[1:] - points[0]), *np.eye(3)]:
        rest = vector - sum(axis * (axis @ vector) for axis in axes)
        if len(axes) < 2 and np.linalg.norm(rest) > 0.1 * np.linalg.norm(vector):
            axes.append(rest / np.linalg.norm(rest))
    return np.array([*axes, np.cross(axes[0], axes[1])])


def _places(state: EndState) -> dict[int, int]:
    return {atom: place for place, atom in enumerate(state.core.tolist())}


def _in_core(state: EndState, by_pair: dict[tuple[int, int], float]) -> dict[tuple[int, int], float]:
    place = _places(state)
    return {
        ordered(place[a], place[b]): value for (a, b), value in by_pair.items() if a in place and b in place
    }
