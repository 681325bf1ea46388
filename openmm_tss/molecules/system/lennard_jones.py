"""The Lennard-Jones interaction of every non-excluded pair, whichever force holds it, and how it mixes."""

import copy
from dataclasses import dataclass

import numpy as np
import openmm
from numpy.typing import ArrayLike
from openmm import unit

from openmm_tss.arrays import Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.forces import check_forces, nonbonded_force
from openmm_tss.molecules.system.plain import exception_pairs, ordered, particle_parameters

# Any positive length serves a pair with no interaction; zero would be divided by under soft-core.
INERT_SIGMA = 0.3
# Amber files round each pair's coefficients separately, to nine digits.
_MIXING_TOLERANCE = 1e-6
# The first two distances give the coefficients; the others test the form, from overlap to the tail.
_PROBE_DISTANCES = np.array([0.25, 0.6, 0.08, 0.17, 0.33, 0.45, 0.85, 1.3])
_PROBE_TOLERANCE = 1e-8
TABLE_ENERGY = "4*epsilon(type1, type2)*x*(x - 1); x = (sigma(type1, type2)/r)^6"


@dataclass(frozen=True, eq=False)
class LennardJonesTable:
    """Particles i and j interact by 4ε((σ/r)¹² − (σ/r)⁶), with σ and ε at [types[i], types[j]].

    Pairs with no interaction have ε = 0 and σ > 0. `custom_forces` are the indices of the System's
    CustomNonbondedForces; if there are none, the NonbondedForce holds the whole table.
    """

    types: Ints
    sigma: Floats
    epsilon: Floats
    custom_forces: tuple[int, ...] = ()

    def follows_lorentz_berthelot(self, type_subset: ArrayLike | None = None) -> bool:
        """Whether each pair of these types (by default, all) follows from the table's diagonal."""
        return self._follows(False, type_subset)

    def follows_geometric_rule(self) -> bool:
        return self._follows(True, None)

    def _follows(self, geometric: bool, type_subset: ArrayLike | None) -> bool:
        chosen = np.unique(self.types if type_subset is None else np.asarray(type_subset, dtype=np.int64))
        sigma, epsilon = self.sigma[np.ix_(chosen, chosen)], self.epsilon[np.ix_(chosen, chosen)]
        mixed_sigma, mixed_epsilon = combine(sigma.diagonal(), epsilon.diagonal(), geometric)
        active = epsilon > 0
        return np.allclose(mixed_epsilon, epsilon, rtol=_MIXING_TOLERANCE, atol=0) and np.allclose(
            mixed_sigma[active], sigma[active], rtol=_MIXING_TOLERANCE, atol=0
        )


def combine(sigma: Floats, epsilon: Floats, geometric: bool = False) -> tuple[Floats, Floats]:
    """Pair parameters from each type's own, with the arithmetic or the geometric mean of σ."""
    pair_sigma = np.sqrt(np.outer(sigma, sigma)) if geometric else np.add.outer(sigma, sigma) / 2
    return pair_sigma, np.sqrt(np.outer(epsilon, epsilon))


def from_coefficients(c12: Floats, c6: Floats) -> tuple[Floats, Floats]:
    """σ and ε of C12/r¹² − C6/r⁶."""
    active = (c12 > 0) & (c6 > 0)
    if np.any(~active & ((c12 != 0) | (c6 != 0))):
        raise InputError(
            "a Lennard-Jones pair is purely repulsive or purely attractive, so it has no σ and ε. "
            "Such pairs are not supported."
        )
    ratio = np.divide(c12, c6, out=np.full(c12.shape, INERT_SIGMA**6), where=active)
    return ratio ** (1 / 6), c6 / (4 * ratio)


def distinct_rows(rows: Floats) -> tuple[Ints, Ints]:
    """Where each distinct row first appears, in that order, and the number of every row among them."""
    _, first, inverse = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[inverse.ravel()]


def compact_table(
    types: Ints, sigma: Floats, epsilon: Floats, custom_forces: tuple[int, ...] = ()
) -> LennardJonesTable:
    """A table in which types that behave alike are one."""
    inert = (epsilon == 0) | (sigma == 0)
    sigma, epsilon = np.where(inert, INERT_SIGMA, sigma), np.where(inert, 0.0, epsilon)
    kept, merged = distinct_rows(np.hstack([sigma, epsilon]))
    pairs = np.ix_(kept, kept)
    return LennardJonesTable(merged[types], sigma[pairs], epsilon[pairs], custom_forces)


def read_lennard_jones(system: openmm.System) -> LennardJonesTable:
    """The System's pair table. Raises InputError for any force a molecule cannot be decoupled from."""
    check_forces(system)
    nonbonded = nonbonded_force(system)
    own = particle_parameters(nonbonded)[:, 1:]
    if not np.all(own >= 0):
        raise InputError(f"particle {np.argmin(np.all(own >= 0, axis=1))} has a negative σ or ε.")
    forces = system.getForces()
    custom = tuple(i for i, force in enumerate(forces) if isinstance(force, openmm.CustomNonbondedForce))
    extra = [_custom_parameters(forces[index], nonbonded) for index in custom]
    examples, types = distinct_rows(np.hstack([own, *extra]))
    sigma, epsilon = combine(own[examples, 0], own[examples, 1])
    if custom:
        c12, c6 = 4 * epsilon * sigma**12, 4 * epsilon * sigma**6
        for index, parameters in zip(custom, extra, strict=True):
            repulsion, attraction = _probe_coefficients(forces[index], parameters[examples])
            c12, c6 = c12 + repulsion, c6 + attraction
        sigma, epsilon = from_coefficients(c12, c6)
    return compact_table(types, sigma, epsilon, custom)


def table_force(
    table: LennardJonesTable,
    nonbonded: openmm.NonbondedForce,
    energy: str = TABLE_ENERGY,
) -> openmm.CustomNonbondedForce:
    """The table as a force, with the NonbondedForce's exclusions, cutoff, switch and tail setting."""
    force = openmm.CustomNonbondedForce(energy)
    force.setName("LennardJonesTable")
    size = len(table.sigma)
    for name, values in (("sigma", table.sigma), ("epsilon", table.epsilon)):
        force.addTabulatedFunction(name, openmm.Discrete2DFunction(size, size, values.ravel().tolist()))
    force.addPerParticleParameter("type")
    for kind in table.types.tolist():
        force.addParticle([kind])
    # The CPU and GPU platforms insist that all nonbonded forces exclude the same pairs.
    for i, j in exception_pairs(nonbonded):
        force.addExclusion(i, j)
    if nonbonded.usesPeriodicBoundaryConditions():
        force.setNonbondedMethod(force.CutoffPeriodic)
    elif nonbonded.getNonbondedMethod() == nonbonded.CutoffNonPeriodic:
        force.setNonbondedMethod(force.CutoffNonPeriodic)
    force.setCutoffDistance(nonbonded.getCutoffDistance())
    force.setUseSwitchingFunction(nonbonded.getUseSwitchingFunction())
    force.setSwitchingDistance(nonbonded.getSwitchingDistance())
    force.setUseLongRangeCorrection(nonbonded.getUseDispersionCorrection())
    return force


def install_table(system: openmm.System, table: LennardJonesTable) -> None:
    """Make the table the System's only pair Lennard-Jones, in the NonbondedForce if that can hold it."""
    for index in reversed(range(system.getNumForces())):
        if isinstance(system.getForce(index), openmm.CustomNonbondedForce):
            system.removeForce(index)
    nonbonded = nonbonded_force(system)
    fits = table.follows_lorentz_berthelot()
    for i, kind in enumerate(table.types.tolist()):
        charge = nonbonded.getParticleParameters(i)[0]
        epsilon = table.epsilon[kind, kind] if fits else 0.0
        nonbonded.setParticleParameters(i, charge, float(table.sigma[kind, kind]), float(epsilon))
    if not fits:
        system.addForce(table_force(table, nonbonded))


@dataclass(frozen=True, eq=False)
class Mixing:
    """Each particle's own σ and ε, and whether σ mixes geometrically (ε always does)."""

    parameters: Floats
    geometric: bool

    @property
    def rule(self) -> str:
        return "geometric" if self.geometric else "Lorentz-Berthelot"


def infer_mixing(system: openmm.System, table: LennardJonesTable, record: Record) -> Mixing:
    """The rule that the molecule's own pairs follow."""
    if not table.custom_forces:
        return Mixing(particle_parameters(nonbonded_force(system))[:, 1:], geometric=False)
    arithmetic, geometric = table.follows_lorentz_berthelot(), table.follows_geometric_rule()
    own = np.stack([table.sigma.diagonal(), table.epsilon.diagonal()], axis=1)
    mixing = Mixing(own[table.types], geometric=geometric and not arithmetic)
    if arithmetic == geometric:
        record.warnings.append(
            "The solute's Lennard-Jones pairs do not single out a combination rule, so it mixes with the "
            "added water by Lorentz-Berthelot. If its force field has another rule or special pairs with "
            "water, supply it solvated."
        )
    return mixing


def extend_table(table: LennardJonesTable, mixing: Mixing, added: Floats) -> LennardJonesTable:
    """The table with further particles, given by their own σ and ε, after the present ones."""
    present = len(table.types)
    old_types = np.concatenate([table.types, np.full(len(added), -1)])
    own = np.vstack([mixing.parameters, added])
    examples, types = distinct_rows(np.column_stack([old_types, own]))
    sigma, epsilon = combine(own[examples, 0], own[examples, 1], mixing.geometric)
    known = old_types[examples[examples < present]]
    for mixed, given in ((sigma, table.sigma), (epsilon, table.epsilon)):
        mixed[: len(known), : len(known)] = given[np.ix_(known, known)]
    return compact_table(types, sigma, epsilon)


def _custom_parameters(force: openmm.CustomNonbondedForce, nonbonded: openmm.NonbondedForce) -> Floats:
    name = f"the CustomNonbondedForce '{force.getEnergyFunction()}'"
    if force.getNumInteractionGroups():
        raise InputError(f"{name} has interaction groups, which are not supported.")
    excluded = {ordered(*force.getExclusionParticles(i)) for i in range(force.getNumExclusions())}
    if differing := excluded ^ set(exception_pairs(nonbonded)):
        raise InputError(f"{name} and the NonbondedForce disagree on excluding the pair {min(differing)}.")
    rows = [force.getParticleParameters(i) for i in range(force.getNumParticles())]
    if any(len(row) != force.getNumPerParticleParameters() for row in rows):
        raise InputError(f"{name} has a particle with the wrong number of parameters.")
    return np.array(rows, dtype=np.float64)


def _probe_coefficients(force: openmm.CustomNonbondedForce, parameters: Floats) -> tuple[Floats, Floats]:
    """C12 and C6 for every pair of rows of `parameters`, measured so that any way of writing them works."""
    with np.errstate(all="ignore"):
        pushes, energies = _measure(force, parameters)
        repulsion, attraction = 12 / _PROBE_DISTANCES**13, -6 / _PROBE_DISTANCES**7
        inverse = np.linalg.inv(np.stack([repulsion[:2], attraction[:2]], axis=1))
        c12, c6 = np.einsum("cd,dij->cij", inverse, pushes[:2])
        terms = np.stack([np.multiply.outer(repulsion, c12), np.multiply.outer(attraction, c6)])
        powers = np.stack(
            [np.outer(_PROBE_DISTANCES**-12, c12.sum(1)), -np.outer(_PROBE_DISTANCES**-6, c6.sum(1))]
        )
        symmetric = _adds_up(terms, pushes.transpose(0, 2, 1))
        if not (symmetric and _adds_up(terms, pushes) and _adds_up(powers, energies)):
            raise InputError(
                f"the CustomNonbondedForce '{force.getEnergyFunction()}' is not a 12-6 Lennard-Jones "
                "potential. Other forms, such as 12-6-4 and Buckingham, are not supported."
            )
    # A coefficient that is zero comes out of the solve as rounding noise of the other.
    negligible = np.abs(terms[:, 0]) < 1e-11 * np.abs(terms[:, 0]).sum(axis=0)
    c12[negligible[0]], c6[negligible[1]] = 0.0, 0.0
    return (c12 + c12.T) / 2, (c6 + c6.T) / 2


def _adds_up(terms: Floats, total: Floats) -> bool:
    return bool(np.all(np.abs(terms.sum(axis=0) - total) <= _PROBE_TOLERANCE * np.abs(terms).sum(axis=0)))


def _measure(force: openmm.CustomNonbondedForce, parameters: Floats) -> tuple[Floats, Floats]:
    """The force on each type [distance, centre, type] from one centre particle, and the total energy."""
    count = len(parameters)
    probe = _without_particles(force)
    system = openmm.System()
    for row in (parameters[0], *parameters):
        system.addParticle(1.0)
        probe.addParticle(row.tolist())
    probe.addInteractionGroup([0], list(range(1, count + 1)))
    system.addForce(probe)
    pushes, energies = (
        np.empty((len(_PROBE_DISTANCES), count, count)),
        np.empty((len(_PROBE_DISTANCES), count)),
    )
    positions = np.zeros((count + 1, 3))
    try:
        context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
        for centre, row in enumerate(parameters):
            probe.setParticleParameters(0, row.tolist())
            probe.updateParametersInContext(context)
            for step, distance in enumerate(_PROBE_DISTANCES):
                positions[1:, 0] = distance
                context.setPositions(positions)
                state = context.getState(energy=True, forces=True)
                forces = state.getForces(asNumpy=True).value_in_unit_system(unit.md_unit_system)
                pushes[step, centre] = forces[1:, 0]
                energies[step, centre] = state.getPotentialEnergy().value_in_unit(unit.kilojoule_per_mole)
    except openmm.OpenMMException as error:
        raise InputError(f"the CustomNonbondedForce cannot be evaluated: {error}.") from None
    return pushes, energies


def _without_particles(force: openmm.CustomNonbondedForce) -> openmm.CustomNonbondedForce:
    empty = openmm.CustomNonbondedForce(force.getEnergyFunction())
    for i in range(force.getNumPerParticleParameters()):
        empty.addPerParticleParameter(force.getPerParticleParameterName(i))
    for i in range(force.getNumGlobalParameters()):
        empty.addGlobalParameter(force.getGlobalParameterName(i), force.getGlobalParameterDefaultValue(i))
    for i in range(force.getNumComputedValues()):
        empty.addComputedValue(*force.getComputedValueParameters(i))
    for i in range(force.getNumTabulatedFunctions()):
        function = copy.deepcopy(force.getTabulatedFunction(i))
        empty.addTabulatedFunction(force.getTabulatedFunctionName(i), function)
    return empty
