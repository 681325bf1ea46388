"""The OpenMM forces that lead from the hub to each state, and the rungs along the way."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import openmm

from openmm_tss.alchemy.decoupling import pin_mesh
from openmm_tss.alchemy.hybrid.hub import Edge
from openmm_tss.alchemy.hybrid.terms import Term
from openmm_tss.arrays import Floats
from openmm_tss.kernels.direct_space.interactions import LENNARD_JONES, pair_weights, tail_coefficient
from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS, SOFTNESS, STERICS
from openmm_tss.kernels.hybrid import potentials
from openmm_tss.kernels.hybrid.potentials import EDGE, charge_scale
from openmm_tss.kernels.reading import cutoff_and_switch
from openmm_tss.molecules.solvation.solvent import obc2_force
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.lennard_jones import INERT_SIGMA, combine, distinct_rows
from openmm_tss.molecules.system.model import Model
from openmm_tss.molecules.system.plain import exception_pairs, number, particle_parameters

_CUSTOM = {
    "Bond": openmm.CustomBondForce,
    "Angle": openmm.CustomAngleForce,
    "Torsion": openmm.CustomTorsionForce,
}
# The share of an edge's steps that changes charges. Making a pair of ions takes far more than a dipole does.
_FOR_CHARGES, _FOR_IONS = 0.4, 0.6


def add_edge_forces(system: openmm.System, edges: Sequence[Edge], softness: float) -> None:
    nonbonded = nonbonded_force(system)
    hub = particle_parameters(nonbonded)
    for index, edge in enumerate(edges):
        nonbonded.addGlobalParameter(charge_scale(index), 0.0)
        change = edge.particles[:, 0] - hub[:, 0]
        for atom in np.flatnonzero(change).tolist():
            nonbonded.addParticleParameterOffset(charge_scale(index), atom, change[atom], 0.0, 0.0)
    forces = [
        *_bonded_forces(edges),
        *_map_forces(edges),
        _lennard_jones_force(nonbonded, hub, edges, softness),
    ]
    if nonbonded.usesPeriodicBoundaryConditions():
        pin_mesh(system)
        forces.append(_tail_force(nonbonded, hub, edges))
    for force in forces:
        system.addForce(_switchable(force))


def add_implicit_solvent(
    system: openmm.System, edges: Sequence[Edge], models: Sequence[Model], receptor: Model | None = None
) -> None:
    """OBC2, in which a branch displaces the solvent, and the core takes a state's radii, with the sterics."""
    hub = particle_parameters(nonbonded_force(system))[:, 0]
    spheres, owners = np.zeros((len(hub), 2)), np.full(len(hub), -1)
    own = [_spheres(model) for model in models]
    if receptor is not None:
        spheres[: len(receptor.positions)] = _spheres(receptor)
    for index, edge in reversed(list(enumerate(edges))):
        spheres[edge.numbering], owners[edge.branch] = own[index], index
    growth = np.zeros((len(edges), *spheres.shape))
    for index, edge in enumerate(edges):
        growth[index, edge.numbering] = own[index] - spheres[edge.numbering]
    force = openmm.CustomGBForce()
    force.setName(potentials.IMPLICIT_SOLVENT)
    for name in ("atom", "owner", "charge", "radius", "scale"):
        force.addPerParticleParameter(name)
    for atom, row in enumerate(np.column_stack([owners, hub, spheres]).tolist()):
        force.addParticle([atom, *row])
    force.addTabulatedFunction("change", _table(np.array([edge.particles[:, 0] - hub for edge in edges])))
    for column, name in enumerate(potentials.GROWTH):
        force.addTabulatedFunction(name, _table(growth[:, :, column]))
    force.addComputedValue("I", potentials.DESCREENING, force.ParticlePairNoExclusions)
    force.addComputedValue("B", potentials.BORN_RADIUS, force.SingleParticle)
    force.addEnergyTerm(potentials.BORN_SELF, force.SingleParticle)
    force.addEnergyTerm(potentials.BORN_PAIR, force.ParticlePairNoExclusions)
    system.addForce(_switchable(force))


def _spheres(model: Model) -> Floats:
    """Each atom's radius and screening factor."""
    obc = obc2_force(model.system, model.topology)
    rows = map(obc.getParticleParameters, range(obc.getNumParticles()))
    return np.array([(number(radius), scale) for _, radius, scale in rows])


def star_path(makes_ions: Sequence[bool], rungs_per_edge: int) -> list[dict[str, float]]:
    """Edge after edge. A branch grows before it is charged, so that no charge is ever without its core."""
    rungs = []
    for edge, ions in enumerate(makes_ions):
        charging = round((rungs_per_edge - 1) * (_FOR_IONS if ions else _FOR_CHARGES))
        steps = [(value, 0.0) for value in np.linspace(0, 1, rungs_per_edge - charging).tolist()]
        steps += [(1.0, value) for value in np.linspace(0, 1, charging + 1)[1:].tolist()]
        rungs += [{EDGE: edge, STERICS: sterics, ELECTROSTATICS: charges} for sterics, charges in steps]
    return rungs


def context_parameters(rung: Mapping[str, float], edges: int) -> dict[str, float]:
    """All that a Context must be told for this rung."""
    return {
        **rung,
        **{charge_scale(edge): rung[ELECTROSTATICS] * (edge == rung[EDGE]) for edge in range(edges)},
    }


def _switchable(force: openmm.Force) -> openmm.Force:
    for name in (EDGE, STERICS, ELECTROSTATICS):
        force.addGlobalParameter(name, 0.0)
    return force


def _table(by_edge: Floats) -> openmm.Discrete2DFunction:
    """A function of a column and an edge."""
    return openmm.Discrete2DFunction(by_edge.shape[1], len(by_edge), by_edge.ravel().tolist())


def _differences(edges: Sequence[Edge], kind: str) -> Iterator[tuple[int, int, Term]]:
    for index, edge in enumerate(edges):
        for sign, terms in ((1, edge.gained), (-1, edge.lost)):
            yield from ((index, sign, term) for term in terms.elements() if term.kind == kind)


def _bonded_forces(edges: Sequence[Edge]) -> Iterator[openmm.Force]:
    for kind, form in potentials.BONDED.items():
        force = _CUSTOM[form.word](form.expression)
        force.setName(f"Branch{kind.title()}s")
        for name in ("owner", *form.parameters):
            getattr(force, f"addPer{form.word}Parameter")(name)
        for owner, sign, term in _differences(edges, kind):
            values = [
                value * (sign if place in form.strengths else 1) for place, value in enumerate(term.values)
            ]
            if any(values[place] for place in form.strengths):
                getattr(force, f"add{form.word}")(*term.atoms, [owner, *values])
        if getattr(force, f"getNum{form.word}s")():
            yield force


def _map_forces(edges: Sequence[Edge]) -> list[openmm.Force]:
    """CMAPTorsionForce cannot be scaled, but a periodic table is the same bicubic spline."""
    forces: dict[tuple[float, ...], openmm.CustomCompoundBondForce] = {}
    for owner, sign, term in _differences(edges, "map"):
        if term.values not in forces:
            force = forces[term.values] = openmm.CustomCompoundBondForce(8, potentials.MAP)
            force.setName("BranchMap")
            size = math.isqrt(len(term.values))
            closed = np.pad(np.reshape(term.values, (size, size)), (0, 1), "wrap").ravel().tolist()
            table = openmm.Continuous2DFunction(size + 1, size + 1, closed, 0, math.tau, 0, math.tau, True)
            force.addTabulatedFunction("surface", table)
            force.addPerBondParameter("owner")
            force.addPerBondParameter("sign")
        forces[term.values].addBond(term.atoms, [owner, sign])
    return list(forces.values())


def _lennard_jones_force(
    nonbonded: openmm.NonbondedForce, hub: Floats, edges: Sequence[Edge], softness: float
) -> openmm.Force:
    sigma, epsilon = np.array([hub, *(edge.particles for edge in edges)]).T[1:]
    sigma = np.where(epsilon > 0, sigma, INERT_SIGMA)
    grown = np.isin(np.arange(len(hub)), np.concatenate([edge.branch for edge in edges]))
    examples, kinds = distinct_rows(np.hstack([sigma, epsilon]))
    force = openmm.CustomNonbondedForce(potentials.LENNARD_JONES)
    force.setName("BranchLennardJones")
    force.addGlobalParameter(SOFTNESS, softness)
    force.addTabulatedFunction("halfsigma", _table(sigma[examples, 1:].T / 2))
    force.addTabulatedFunction("rootepsilon", _table(np.sqrt(epsilon[examples, 1:].T)))
    for name in ("kind", "grown", "hubsigma", "hubepsilon"):
        force.addPerParticleParameter(name)
    for row in np.column_stack([kinds, grown, sigma[:, 0] / 2, np.sqrt(epsilon[:, 0])]).tolist():
        force.addParticle(row)
    for pair in exception_pairs(nonbonded):
        force.addExclusion(*pair)
    changing = np.ptp(sigma, axis=1) + np.ptp(epsilon, axis=1) > 0
    # With an empty group OpenMM would take every pair. An atom that does not change adds nothing.
    changing[0] |= not changing.any()
    force.addInteractionGroup(np.flatnonzero(changing).tolist(), np.flatnonzero(epsilon.any(axis=1)).tolist())
    if nonbonded.usesPeriodicBoundaryConditions():
        force.setNonbondedMethod(force.CutoffPeriodic)
        force.setCutoffDistance(nonbonded.getCutoffDistance())
        force.setUseSwitchingFunction(nonbonded.getUseSwitchingFunction())
        force.setSwitchingDistance(nonbonded.getSwitchingDistance())
    return force


def _tail_force(nonbonded: openmm.NonbondedForce, hub: Floats, edges: Sequence[Edge]) -> openmm.Force:
    """What makes the dispersion tail at each tip that of the plain System, without the other branches."""

    def coefficient(particles: Floats) -> float:
        kinds, counts = np.unique(particles[:, 1:], axis=0, return_counts=True)
        weights = pair_weights(counts, len(particles))
        return tail_coefficient(weights, *combine(*kinds.T), LENNARD_JONES, *cutoff_and_switch(nonbonded))

    terms = []
    for index, edge in enumerate(edges):
        others = [atom for other in edges if other is not edge for atom in other.branch]
        change = coefficient(np.delete(edge.particles, others, axis=0)) - coefficient(hub)
        terms.append(f"delta({EDGE}-{index})*({change!r})")
    force = openmm.CustomVolumeForce(f"{STERICS}*({'+'.join(terms)})/v")
    force.setName("BranchDispersionTail")
    return force
