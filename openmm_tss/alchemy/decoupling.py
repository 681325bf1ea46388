"""The System in which one molecule can be switched off from its surroundings, and the rungs on the way.

At `lambda_electrostatics = lambda_sterics = 1` it is the System it was made from. At 0 the molecule is in
vacuum: every pair within it keeps its full strength throughout, so no vacuum leg is needed.
"""

import copy
import itertools

import numpy as np
import openmm

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.direct_space.interactions import LENNARD_JONES, pair_weights, tail_coefficient
from openmm_tss.kernels.direct_space.soft_core import ELECTROSTATICS, EXPRESSIONS, SOFTNESS, STERICS
from openmm_tss.kernels.reading import box_of, cutoff_and_switch, mesh_parameters
from openmm_tss.kernels.system_forces import TRUNCATED_PAIR
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.lennard_jones import LennardJonesTable, read_lennard_jones, table_force
from openmm_tss.molecules.system.plain import exception_pairs, particle_parameters

DEFAULT_SOFTNESS = {"linear": 1.0, "beutler": 0.5}
# Beutler's φ(z + a) as a series in a, each term in powers of σ/r. Past the cutoff a/z is near 1e-3.
_BEUTLER_SERIES = (LENNARD_JONES, {18: -2.0, 12: 1.0}, {24: 3.0, 18: -1.0})


def decouple(
    original: openmm.System, solute: Ints, form: str = "beutler", softness: float | None = None
) -> openmm.System:
    """`solute` is one whole molecule of a PME System; `form` is a key of `soft_core.EXPRESSIONS`."""
    system = copy.deepcopy(original)
    table = read_lennard_jones(original)
    for index in sorted(table.custom_forces, reverse=True):
        system.removeForce(index)
    nonbonded = nonbonded_force(system)
    pin_mesh(system)

    softness = DEFAULT_SOFTNESS[form] if softness is None else softness
    charges = particle_parameters(nonbonded)[:, 0]
    others = np.setdiff1d(np.arange(len(charges)), solute)
    added = [_take_out_internal_pairs(nonbonded, table, solute, charges)]
    nonbonded.addGlobalParameter(ELECTROSTATICS, 1.0)
    for atom in solute.tolist():
        nonbonded.setParticleParameters(atom, 0.0, 1.0, 0.0)
        nonbonded.addParticleParameterOffset(ELECTROSTATICS, atom, charges[atom], 0.0, 0.0)
    if table.custom_forces:
        added.append(_move_solvent_lennard_jones(nonbonded, table, others, charges))
    added.append(_soft_core_force(nonbonded, table, solute, others, form, softness))
    added.append(_tail_force(nonbonded, table, solute, others, form, softness))
    for force in added:
        if force is not None:
            system.addForce(force)
    return system


def decoupling_path(electrostatic_steps: int, steric_steps: int) -> list[dict[str, float]]:
    """Charges go first, so that no charge is ever left without its repulsive core."""
    discharging = [(value, 1.0) for value in np.linspace(1, 0, electrostatic_steps + 1).tolist()]
    vanishing = [(0.0, value) for value in np.linspace(1, 0, steric_steps + 1)[1:].tolist()]
    return [{ELECTROSTATICS: charge, STERICS: sterics} for charge, sterics in discharging + vanishing]


def pin_mesh(system: openmm.System) -> None:
    """Left to itself each platform rounds the mesh in its own way."""
    nonbonded = nonbonded_force(system)
    alpha, shape = mesh_parameters(nonbonded, box_of(system))
    nonbonded.setPMEParameters(alpha, *shape)


def _take_out_internal_pairs(
    nonbonded: openmm.NonbondedForce, table: LennardJonesTable, solute: Ints, charges: Floats
) -> openmm.Force | None:
    """Give the solute's own pairs terms that no lambda touches, with Lennard-Jones cut off as before."""
    excluded = set(exception_pairs(nonbonded))
    force = openmm.CustomBondForce(TRUNCATED_PAIR)
    force.setName("SoluteLennardJones")
    for name in ("sigma", "epsilon", "cutoff", "switch_start"):
        force.addPerBondParameter(name)
    limits = cutoff_and_switch(nonbonded)
    for first, second in itertools.combinations(sorted(solute.tolist()), 2):
        if (first, second) not in excluded:
            nonbonded.addException(first, second, charges[first] * charges[second], 1.0, 0.0)
            types = table.types[first], table.types[second]
            if table.epsilon[types]:
                force.addBond(first, second, [table.sigma[types], table.epsilon[types], *limits])
    return force if force.getNumBonds() else None


def _move_solvent_lennard_jones(
    nonbonded: openmm.NonbondedForce, table: LennardJonesTable, others: Ints, charges: Floats
) -> openmm.Force | None:
    """Put back what the removed custom forces held for the solvent, in the NonbondedForce if it fits."""
    fits = table.follows_lorentz_berthelot(np.unique(table.types[others]))
    for atom, kind in zip(others.tolist(), table.types[others].tolist(), strict=True):
        nonbonded.setParticleParameters(
            atom, charges[atom], table.sigma[kind, kind], fits * table.epsilon[kind, kind]
        )
    if fits:
        return None
    types = np.full_like(table.types, len(table.sigma))
    types[others] = table.types[others]
    sigma, epsilon = np.pad(table.sigma, (0, 1), constant_values=1.0), np.pad(table.epsilon, (0, 1))
    return table_force(LennardJonesTable(types, sigma, epsilon, ()), nonbonded)


def _soft_core_force(
    nonbonded: openmm.NonbondedForce,
    table: LennardJonesTable,
    solute: Ints,
    others: Ints,
    form: str,
    softness: float,
) -> openmm.Force | None:
    def interacting(atoms: Ints, partners: Ints) -> list[int]:
        by_type = table.epsilon[:, np.unique(table.types[partners])].sum(axis=1) > 0
        return [int(atom) for atom in atoms[by_type[table.types[atoms]]]]

    if not interacting(solute, others):
        return None
    force = table_force(table, nonbonded, EXPRESSIONS[form])
    force.setName("SoftCore")
    force.addGlobalParameter(STERICS, 1.0)
    force.addGlobalParameter(SOFTNESS, softness)
    force.addInteractionGroup(interacting(solute, others), interacting(others, solute))
    force.setUseLongRangeCorrection(False)  # The tail has a force of its own.
    return force


def _tail_force(
    nonbonded: openmm.NonbondedForce,
    table: LennardJonesTable,
    solute: Ints,
    others: Ints,
    form: str,
    softness: float,
) -> openmm.Force:
    """The solute's dispersion tail as a coefficient over the volume, where the barostat sees it."""

    def weights(atoms: Ints) -> Floats:
        return pair_weights(np.bincount(table.types[atoms], minlength=len(table.sigma)), len(table.types))

    def coefficient(pairs: Floats, series: dict[int, float]) -> float:
        value = tail_coefficient(pairs, table.sigma, table.epsilon, series, *cutoff_and_switch(nonbonded))
        return value if nonbonded.getUseDispersionCorrection() else 0.0

    between = weights(np.arange(len(table.types))) - weights(solute) - weights(others)
    terms = _BEUTLER_SERIES if form == "beutler" else (LENNARD_JONES,)
    in_softening = "+".join(f"({coefficient(between, series)!r})*a^{n}" for n, series in enumerate(terms))
    own = coefficient(weights(solute), LENNARD_JONES)
    force = openmm.CustomVolumeForce(f"({own!r}+{STERICS}*({in_softening}))/v; a={SOFTNESS}*(1-{STERICS})")
    force.setName("SoluteDispersionTail")
    force.addGlobalParameter(STERICS, 1.0)
    force.addGlobalParameter(SOFTNESS, softness)
    return force
