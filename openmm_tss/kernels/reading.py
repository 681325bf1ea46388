"""From OpenMM's objects to the arrays that the kernels take."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openmm
from scipy.fft import next_fast_len

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.bonded import Terms, with_phasor
from openmm_tss.kernels.direct_space import soft_core
from openmm_tss.kernels.direct_space.interactions import (
    LENNARD_JONES,
    Interactions,
    fit_interactions,
    inverse_switch_width,
    pair_weights,
    tail_coefficient,
)
from openmm_tss.kernels.direct_space.special_pairs import TypePair, special_type_pairs
from openmm_tss.kernels.virtual_sites import MAX_PARENTS, local_frame, site_arrays
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.lennard_jones import TABLE_ENERGY, LennardJonesTable, combine
from openmm_tss.molecules.system.plain import forces_of, ordered, plain

# Longer bonds and constraints would make groups of atoms too wide to be useful.
_LONGEST_LINK = 0.2
# How OpenMM's force field files give special 1-4 pairs.
_PAIR_ENERGY = "4*epsilon*((sigma/r)^12-(sigma/r)^6)"
# With more special pairs than this for each atom, they would cost more than all the rest.
_MOST_SPECIAL = 200
# Of the mixed repulsion. With less, atoms could come so close that the difference loses its digits.
_LEAST_REPULSION = 0.01

# Adds to the forces, given positions and box, and returns its energy.
Bias = Callable[[Floats, Floats, Floats], float]


class NotCoveredError(Exception):
    """The kernels cannot run this System. The message says why, as a clause."""


def box_of(system: openmm.System) -> Floats:
    return np.array([plain(vector) for vector in system.getDefaultPeriodicBoxVectors()], np.float64)


def read_rows(count: int, getter: Callable[[int], Any], width: int) -> Floats:
    rows = [[plain(value) for value in getter(index)] for index in range(count)]
    return np.array(rows, np.float64).reshape(count, width)


def read_terms(count: int, getter: Callable[[int], Any], atoms: int, values: int) -> Terms:
    rows = read_rows(count, getter, atoms + values)
    return Terms(rows[:, :atoms].astype(np.int64), np.ascontiguousarray(rows[:, atoms:]))


def read_bonds(force: openmm.HarmonicBondForce) -> Terms:
    return read_terms(force.getNumBonds(), force.getBondParameters, 2, 2)


def read_angles(force: openmm.HarmonicAngleForce) -> Terms:
    return with_phasor(read_terms(force.getNumAngles(), force.getAngleParameters, 3, 2), 0)


def read_torsions(force: openmm.PeriodicTorsionForce) -> Terms:
    atoms, values = read_terms(force.getNumTorsions(), force.getTorsionParameters, 4, 3)
    # The cosine is even, so a negative periodicity is a positive one with the opposite phase.
    values[values[:, 0] < 0, :2] *= -1
    return with_phasor(Terms(atoms, values), 1)


def read_uncharged_pairs(force: openmm.CustomBondForce) -> Terms:
    """With a charge product of zero before their own parameters."""

    def uncharged_pair(index: int) -> list[float]:
        first, second, values = force.getBondParameters(index)
        return [first, second, 0.0, *values]

    return read_terms(force.getNumBonds(), uncharged_pair, 2, 1 + force.getNumPerBondParameters())


def is_pair_list(force: openmm.Force) -> bool:
    """Of plain Lennard-Jones pairs, by its wording."""
    if not isinstance(force, openmm.CustomBondForce) or force.getEnergyFunction() != _PAIR_ENERGY:
        return False
    names = [force.getPerBondParameterName(index) for index in range(force.getNumPerBondParameters())]
    return names == ["sigma", "epsilon"]


def is_table(force: openmm.Force) -> bool:
    """Of Lennard-Jones by pair of types, among all atoms, by its wording."""
    if not isinstance(force, openmm.CustomNonbondedForce) or force.getEnergyFunction() != TABLE_ENERGY:
        return False
    names = [force.getTabulatedFunctionName(index) for index in range(force.getNumTabulatedFunctions())]
    plain_types = force.getNumPerParticleParameters() == 1 and not force.getNumInteractionGroups()
    return names == ["sigma", "epsilon"] and plain_types


def read_table(force: openmm.CustomNonbondedForce) -> LennardJonesTable:
    """From the functions `sigma` and `epsilon`."""
    tables = {}
    for index in range(force.getNumTabulatedFunctions()):
        size, _, values = force.getTabulatedFunction(index).getFunctionParameters()
        tables[force.getTabulatedFunctionName(index)] = np.array(values).reshape(size, size)
    types = read_rows(force.getNumParticles(), force.getParticleParameters, 1)[:, 0].astype(np.int64)
    return LennardJonesTable(types, tables["sigma"], tables["epsilon"])


def parameter_defaults(system: openmm.System) -> dict[str, float]:
    return {
        force.getGlobalParameterName(index): force.getGlobalParameterDefaultValue(index)
        for force in system.getForces()
        if hasattr(force, "getNumGlobalParameters")
        for index in range(force.getNumGlobalParameters())
    }


def cutoff_and_switch(force: openmm.Force) -> tuple[float, float]:
    cutoff = plain(force.getCutoffDistance())
    return cutoff, plain(force.getSwitchingDistance()) if force.getUseSwitchingFunction() else cutoff


def mesh_parameters(force: openmm.NonbondedForce, box: Floats) -> tuple[float, tuple[int, int, int]]:
    """The force's own alpha and mesh, or OpenMM's choice rounded up to sizes that every FFT takes."""
    alpha, nx, ny, nz = (plain(value) for value in force.getPMEParameters())
    if alpha == 0:
        tolerance = force.getEwaldErrorTolerance()
        alpha = float(np.sqrt(-np.log(2 * tolerance)) / plain(force.getCutoffDistance()))
        needed = np.ceil(2 * alpha * box.diagonal() / (3 * tolerance**0.2))
        nx, ny, nz = (next_fast_len(max(int(size), 6), real=True) for size in needed)
    return alpha, (nx, ny, nz)


@dataclass(frozen=True)
class Nonbonded:
    base_charges: Floats
    charge_offsets: dict[str, Floats]
    sigma: Floats
    epsilon: Floats
    exceptions: Terms
    interactions: Interactions
    mesh_shape: tuple[int, int, int]
    tail: float  # Energy times volume.
    special: Sequence[TypePair] = ()

    def charges(self, parameters: Mapping[str, float]) -> Floats:
        offsets = (parameters[name] * offset for name, offset in self.charge_offsets.items())
        return np.asarray(sum(offsets, self.base_charges))


def read_nonbonded(system: openmm.System) -> Nonbonded:
    forces = [force for force in system.getForces() if isinstance(force, openmm.NonbondedForce)]
    if len(forces) != 1 or forces[0].getNonbondedMethod() != openmm.NonbondedForce.PME:
        raise NotCoveredError("it does not have exactly one NonbondedForce with PME")
    force = forces[0]
    if force.getNumExceptionParameterOffsets():
        raise NotCoveredError("its NonbondedForce has parameter offsets on exceptions")
    if force.getExceptionsUsePeriodicBoundaryConditions() or not force.getIncludeDirectSpace():
        raise NotCoveredError("its NonbondedForce has periodic exceptions or no direct space")

    atoms = force.getNumParticles()
    charges, sigma, epsilon = read_rows(atoms, force.getParticleParameters, 3).T.copy()
    offsets: dict[str, Floats] = {}
    for index in range(force.getNumParticleParameterOffsets()):
        name, atom, by_charge, by_sigma, by_epsilon = force.getParticleParameterOffset(index)
        if by_sigma or by_epsilon:
            raise NotCoveredError("its NonbondedForce has parameter offsets on sigma or epsilon")
        offsets.setdefault(name, np.zeros(atoms))[atom] += by_charge

    cutoff, switch_start = cutoff_and_switch(force)
    alpha, shape = mesh_parameters(force, box_of(system))
    kinds, types = np.unique(np.column_stack([sigma, epsilon]), axis=0, return_inverse=True)
    return Nonbonded(
        base_charges=charges,
        charge_offsets=offsets,
        sigma=sigma,
        epsilon=epsilon,
        exceptions=read_terms(force.getNumExceptions(), force.getExceptionParameters, 2, 3),
        interactions=fit_interactions(cutoff, switch_start, alpha),
        mesh_shape=shape,
        tail=_tail(LennardJonesTable(types.ravel(), *combine(*kinds.T)), force),
    )


def with_table(nonbonded: Nonbonded, system: openmm.System) -> Nonbonded:
    """With the Lennard-Jones of any table that stands in for the NonbondedForce's own."""
    force, *others = [*filter(is_table, system.getForces())] or [None]
    if force is None:
        return nonbonded
    own, table = nonbonded_force(system), read_table(force)
    pairs = {ordered(*force.getExclusionParticles(index)) for index in range(force.getNumExclusions())}
    if (
        others
        or nonbonded.epsilon.any()
        or force.getNonbondedMethod() != force.CutoffPeriodic
        or cutoff_and_switch(force) != cutoff_and_switch(own)
        or force.getUseLongRangeCorrection() != own.getUseDispersionCorrection()
        or pairs != {ordered(*pair) for pair in nonbonded.exceptions.atoms.tolist()}
        or not all(np.allclose(each, each.T, rtol=1e-9, atol=0) for each in (table.sigma, table.epsilon))
    ):
        raise NotCoveredError("its Lennard-Jones table does not simply stand in for the NonbondedForce's")
    special = special_type_pairs(table)
    if sum(len(pair.first) * len(pair.second) for pair in special) > _MOST_SPECIAL * len(table.types):
        raise NotCoveredError("too many of its Lennard-Jones pairs do not follow the Lorentz-Berthelot rule")
    if any(pair.table[0] < _LEAST_REPULSION * pair.mixed[0] for pair in special):
        raise NotCoveredError("one of its special Lennard-Jones pairs has next to no repulsion")
    sigma, epsilon = (each.diagonal()[table.types] for each in (table.sigma, table.epsilon))
    return replace(nonbonded, sigma=sigma, epsilon=epsilon, tail=_tail(table, own), special=special)


def read_soft_core(force: openmm.Force) -> soft_core.SoftCore | None:
    """The terms of a force that `alchemy.decoupling` made, or None for any other force."""
    if not isinstance(force, openmm.CustomNonbondedForce):
        return None
    forms = {expression: name for name, expression in soft_core.EXPRESSIONS.items()}
    form = forms.get(force.getEnergyFunction())
    if form is None or force.getNumInteractionGroups() != 1 or force.getUseLongRangeCorrection():
        return None
    table = read_table(force)
    solute, others = (np.array(sorted(group), np.int64) for group in force.getInteractionGroupParameters(0))
    cutoff, switch_start = cutoff_and_switch(force)
    return soft_core.SoftCore(
        beutler=form == "beutler",
        solute=solute,
        others=others,
        types=table.types,
        inverse_sigma2=1 / table.sigma**2,
        epsilon=table.epsilon,
        cutoff=cutoff,
        switch_start=switch_start,
        inverse_switch_width=inverse_switch_width(cutoff, switch_start),
    )


def read_virtual_sites(system: openmm.System) -> Terms:
    atoms, values = [], []
    for index in filter(system.isVirtualSite, range(system.getNumParticles())):
        site = system.getVirtualSite(index)
        parents = [site.getParticle(k) for k in range(site.getNumParticles())]
        if any(map(system.isVirtualSite, parents)):
            raise NotCoveredError("it has virtual sites built on other virtual sites")
        if isinstance(site, openmm.LocalCoordinatesSite) and len(parents) <= MAX_PARENTS:
            weights = local_frame(site)
        elif isinstance(site, openmm.OutOfPlaneSite):
            weights = [site.getWeight12(), site.getWeight13(), site.getWeightCross()]
        elif isinstance(site, openmm.TwoParticleAverageSite | openmm.ThreeParticleAverageSite):
            weights = [*(site.getWeight(k) for k in range(1, len(parents))), 0.0, 0.0][:3]
        else:
            raise NotCoveredError(f"it has a virtual site of the kind {type(site).__name__}")
        atoms.append([index, *parents, *parents[:1] * (MAX_PARENTS - len(parents))])
        values.append(weights)
    return Terms(*site_arrays(atoms, values))


def read_constraints(system: openmm.System) -> tuple[Ints, Floats]:
    terms = read_terms(system.getNumConstraints(), system.getConstraintParameters, 2, 1)
    return terms.atoms, terms.values[:, 0]


def read_links(system: openmm.System, constraints: tuple[Ints, Floats]) -> Ints:
    """The pairs of atoms that stay close together, the closest first."""
    indices = filter(system.isVirtualSite, range(system.getNumParticles()))
    sites = np.array([(system.getVirtualSite(index).getParticle(0), index) for index in indices], np.int64)
    links = [(sites.reshape(-1, 2), np.zeros(len(sites))), constraints]
    for force in forces_of(system, openmm.HarmonicBondForce):
        if not force.usesPeriodicBoundaryConditions():
            atoms, values = read_bonds(force)
            links.append((atoms[values[:, 1] > 0], values[values[:, 1] > 0, 0]))
    pairs, lengths = (np.concatenate(column) for column in zip(*links, strict=True))
    order = np.argsort(lengths, kind="stable")
    return np.asarray(pairs[order[lengths[order] < _LONGEST_LINK]])


def _tail(table: LennardJonesTable, force: openmm.NonbondedForce) -> float:
    if not force.getUseDispersionCorrection():
        return 0.0
    weights = pair_weights(np.bincount(table.types, minlength=len(table.sigma)), len(table.types))
    return tail_coefficient(weights, table.sigma, table.epsilon, LENNARD_JONES, *cutoff_and_switch(force))
