"""The hub: a plain System in which every branch is a dummy, and what each state adds to it."""

import copy
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import openmm
from openmm import app

from openmm_tss.alchemy.hybrid.branches import (
    RGroup,
    branch_of,
    carried_over,
    dihedral_restraints,
    find_r_groups,
    fingerprint,
    is_about,
    is_kept,
    is_separable,
    isomer_restraints,
    renumbered,
    turn_of,
)
from openmm_tss.alchemy.hybrid.terms import EXCLUDED, Term, add_terms, read_terms
from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.system.elements import describe
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.model import EndState, Model, joined_topologies, subset_topology
from openmm_tss.molecules.system.plain import constraint_lengths, masses_of, ordered, particle_parameters
from openmm_tss.molecules.torsions.flexibility import Flexibility

# In Da for each further R-group. All pull on one frame, which would otherwise outrun the time step.
_FRAME_MASSES = (6.0, 2.0, 2.0)
# In nm. Dummies do not repel each other, but an engine still divides by their distance.
_SCATTER = 2e-4
_ROUNDED_CHARGE = 0.05


@dataclass(eq=False)
class Edge:
    """One state, by the hub's indices. `numbering` holds the index of each atom of the state's own model."""

    name: str
    numbering: Ints
    branch: Ints
    particles: Floats
    """Charge, σ and ε of every atom of the hub. Those of the other branches have no charge and no ε."""
    gained: Counter[Term]
    lost: Counter[Term]
    dummy_terms: Counter[Term]
    """Those that stay while the branch is off."""
    fingerprint: list[float]
    extra_charge: int
    """Its net charge less the first state's."""

    def renumbered(self, index: Ints, size: int) -> "Edge":
        """For a hub of `size` atoms in which atom i is `index[i]`, or gone if that is -1."""

        def moved(terms: Counter[Term]) -> Counter[Term]:
            return Counter(t._replace(atoms=tuple(index[list(t.atoms)].tolist())) for t in terms.elements())

        particles = np.zeros((size, 3))
        particles[index[index >= 0]] = self.particles[index >= 0]
        return replace(
            self,
            numbering=index[self.numbering],
            branch=index[self.branch],
            particles=particles,
            gained=moved(self.gained),
            lost=moved(self.lost),
            dummy_terms=moved(self.dummy_terms),
        )


def merge(
    states: Sequence[EndState], surrounded: Model, flexibilities: Sequence[Flexibility] | None = None
) -> tuple[Model, list[Edge]]:
    """`surrounded` is the first state followed by its solvent. The other branches are appended to it."""
    first, numberings = states[0], _numberings(states, len(surrounded.positions))
    own_r_groups = [find_r_groups(state, first) for state in states]
    positions = hybrid_positions(states, surrounded.positions)
    r_groups = [
        [renumbered(r_group, n) for r_group in each] for each, n in zip(own_r_groups, numberings, strict=True)
    ]
    branches = [numbering[branch_of(state)] for state, numbering in zip(states, numberings, strict=True)]
    terms = [read_terms(state.model.system, n) for state, n in zip(states, numberings, strict=True)]
    _check_handedness(states, own_r_groups, r_groups, positions)

    flexibilities = flexibilities or [Flexibility()] * len(states)
    stiff = [
        isomer_restraints(*each, positions) for each in zip(states, flexibilities, numberings, strict=True)
    ]
    core = _core_terms(terms[0], branches, r_groups, stiff, positions)
    whole = read_terms(surrounded.system, np.arange(len(surrounded.positions))) - terms[0] + core
    solvent, edges = particle_parameters(nonbonded_force(surrounded.system)), []
    for index, (state, numbering, branch) in enumerate(zip(states, numberings, branches, strict=True)):
        own = terms[index]
        slow = flexibilities[index].renumbered(numbering).slow
        held = Counter(
            {term: n for term, n in own.items() if not any(is_about(term, each.rotor) for each in slow)}
        )
        dummy_terms, marks = _dummy_terms(
            held, set(branch.tolist()), r_groups[index], stiff[index], positions
        )
        whole += dummy_terms
        particles = np.zeros((len(positions), 3))
        particles[len(first.model.positions) : len(solvent)] = solvent[len(first.model.positions) :]
        particles[numbering] = particle_parameters(nonbonded_force(state.model.system))
        particles[particles[:, 1] * particles[:, 2] == 0, 1:] = 0.0
        extra = particles[:, 0].sum() - solvent[:, 0].sum()
        if abs(extra - round(extra)) > _ROUNDED_CHARGE:
            raise InputError(f"the charges of {state.name!r} and {first.name!r} differ by {extra:+.2f} e.")
        resting = core + dummy_terms
        edges.append(
            Edge(
                state.name,
                numbering,
                branch,
                particles,
                own - resting,
                resting - own,
                dummy_terms,
                marks,
                round(extra),
            )
        )

    system = _bare_system(states, numberings, r_groups, surrounded.system, len(positions))
    nonbonded = openmm.NonbondedForce()
    for row in _hub_particles(edges, r_groups).tolist():
        nonbonded.addParticle(*row)
    add_terms(system, nonbonded, whole)
    system.addForce(nonbonded)
    return Model(system, _topology(states, numberings, surrounded.topology), positions, surrounded.box), edges


def within(receptor: Model, hub: Model, edges: Sequence[Edge]) -> tuple[Model, list[Edge]]:
    """A hub after the atoms of a receptor and its solvent, which no state changes and which are not read."""
    system, start = copy.deepcopy(receptor.system), len(receptor.positions)
    index, nonbonded = start + np.arange(len(hub.positions)), nonbonded_force(system)
    unchanged = particle_parameters(nonbonded)
    unchanged[unchanged[:, 1] * unchanged[:, 2] == 0, 1:] = 0.0
    rows = particle_parameters(nonbonded_force(hub.system)).tolist()
    for mass, row in zip(masses_of(hub.system).tolist(), rows, strict=True):
        system.addParticle(mass)
        nonbonded.addParticle(*row)
    for (first, second), length in constraint_lengths(hub.system).items():
        system.addConstraint(start + first, start + second, length)
    add_terms(system, nonbonded, read_terms(hub.system, index))
    edges = [edge.renumbered(index, system.getNumParticles()) for edge in edges]
    for edge in edges:
        edge.particles[:start] = unchanged
    topology = joined_topologies(receptor.topology, hub.topology)
    return Model(system, topology, np.vstack([receptor.positions, hub.positions]), receptor.box), edges


def hybrid_positions(states: Sequence[EndState], first: Floats) -> Floats:
    """The positions `first`, which begin with the first state's, and then the other branches'."""
    numberings, rng = _numberings(states, len(first)), np.random.default_rng(0)
    positions = np.vstack([first, *(state.model.positions[branch_of(state)] for state in states[1:])])
    for state, numbering in zip(states[1:], numberings[1:], strict=True):
        for r_group in find_r_groups(state, states[0]):
            placed = carried_over(r_group, state.model.positions, first[numbering[list(r_group.frame)]])
            positions[numbering[list(r_group.atoms)]] = placed + rng.normal(0, _SCATTER, 3)
    return positions


def _numberings(states: Sequence[EndState], start: int) -> list[Ints]:
    numberings = [np.arange(len(state.model.positions)) for state in states]
    for state, numbering in zip(states[1:], numberings[1:], strict=True):
        branch = branch_of(state)
        numbering[state.core], numbering[branch] = states[0].core, start + np.arange(len(branch))
        start += len(branch)
    return numberings


def _core_terms(
    first: Counter[Term],
    branches: list[Ints],
    r_groups: list[list[RGroup]],
    stiff: list[list[list[Term]]],
    positions: Floats,
) -> Counter[Term]:
    """The first state's, and what keeps a core that has lost its branches from becoming another isomer."""
    outside = set(np.concatenate(branches).tolist())
    terms = Counter({term: count for term, count in first.items() if outside.isdisjoint(term.atoms)})
    for r_group in {r_group.frame: r_group for each in r_groups for r_group in each}.values():
        terms.update(dihedral_restraints(r_group, r_group.beside[1:], positions))
    in_core = (each for bonds in stiff for bond in bonds for each in bond if outside.isdisjoint(each.atoms))
    # A twisted axis is the more in need of it.
    ranked = sorted(in_core, key=lambda each: round(abs(np.sin(each.values[1]))))
    terms.update({ordered(*each.atoms[1:3]): each for each in ranked}.values())
    return terms


def _dummy_terms(
    own: Counter[Term],
    branch: set[int],
    r_groups: list[RGroup],
    stiff: list[list[Term]],
    positions: Floats,
) -> tuple[Counter[Term], list[float]]:
    touching = [term for term in own.elements() if not branch.isdisjoint(term.atoms)]
    terms = Counter(term._replace(values=EXCLUDED) for term in touching if term.kind == "exception")
    marks = []
    for r_group in r_groups:
        kept = [term for term in touching if is_kept(term, r_group)]
        for bond in stiff:
            kept += [each for each in bond if is_separable(each.atoms, r_group)][:1]
        restraints = dihedral_restraints(r_group, r_group.roots, positions)
        terms.update(kept + restraints)
        marks += fingerprint(r_group, kept, restraints)
    return terms, marks


def _hub_particles(edges: list[Edge], r_groups: list[list[RGroup]]) -> Floats:
    """The core has the mean charges of the states, each R-group's on its anchor, so the total holds."""
    gathered = []
    for edge, hanging in zip(edges, r_groups, strict=True):
        charges = edge.particles[:, 0].copy()
        for r_group in hanging:
            charges[r_group.frame[0]] += charges[list(r_group.atoms)].sum()
        charges[edge.branch] = 0.0
        if not edge.extra_charge:
            gathered.append(charges)
    particles = edges[0].particles.copy()
    particles[edges[0].branch] = 0.0
    particles[:, 0] = gathered[0] + (np.array(gathered) - gathered[0]).mean(axis=0)
    return particles


def _bare_system(
    states: Sequence[EndState],
    numberings: list[Ints],
    r_groups: list[list[RGroup]],
    surrounded: openmm.System,
    size: int,
) -> openmm.System:
    """Masses, constraints and virtual sites. No mass enters a free energy, so each is the greatest it has."""
    system, masses = copy.deepcopy(surrounded), np.zeros(size)
    masses[: system.getNumParticles()] = masses_of(system)
    while system.getNumForces():
        system.removeForce(0)
    for state, numbering in zip(states[1:], numberings[1:], strict=True):
        masses[numbering] = np.maximum(masses[numbering], masses_of(state.model.system))
        for pair, length in constraint_lengths(state.model.system).items():
            if numbering[list(pair)].max() >= surrounded.getNumParticles():
                system.addConstraint(*numbering[list(pair)].tolist(), length)
    for frame, count in Counter(r_group.frame for each in r_groups for r_group in each).items():
        masses[list(frame)] += (count - 1) * np.array(_FRAME_MASSES[: len(frame)])
    for atom, mass in enumerate(masses.tolist()):
        if atom < surrounded.getNumParticles():
            system.setParticleMass(atom, mass)
        else:
            system.addParticle(mass)
    return system


def _topology(states: Sequence[EndState], numberings: list[Ints], surrounded: app.Topology) -> app.Topology:
    topology = subset_topology(surrounded)
    atoms, chain = list(topology.atoms()), topology.addChain()
    for state, numbering in zip(states[1:], numberings[1:], strict=True):
        own, start = list(state.model.topology.atoms()), len(atoms)
        if branch := [own[atom] for atom in branch_of(state)]:
            residue = topology.addResidue(branch[0].residue.name, chain, branch[0].residue.id)
            atoms += [topology.addAtom(atom.name, atom.element, residue) for atom in branch]
        for bond in state.model.topology.bonds():
            if max(ends := [numbering[atom.index] for atom in bond]) >= start:
                topology.addBond(atoms[ends[0]], atoms[ends[1]])
    return topology


def _check_handedness(
    states: Sequence[EndState],
    own_r_groups: list[list[RGroup]],
    r_groups: list[list[RGroup]],
    positions: Floats,
) -> None:
    """Otherwise an R-group would be placed on the wrong side, and the other stereoisomer simulated."""

    def side(r_group: RGroup, points: Floats) -> float:
        return float(np.sin(turn_of(points[[*r_group.frame[::-1], r_group.beside[1]]]) or 0.0))

    for state, own, merged in zip(states, own_r_groups, r_groups, strict=True):
        for before, after in zip(own, merged, strict=True):
            if (
                len(before.beside) > 1
                and side(before, state.model.positions) * side(after, positions) < -0.25
            ):
                anchor = list(state.model.topology.atoms())[before.frame[0]]
                raise InputError(
                    f"the common core has opposite handedness at {describe(anchor)} in {state.name!r} "
                    f"and in {states[0].name!r}."
                )
