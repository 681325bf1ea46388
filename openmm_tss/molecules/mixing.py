"""How a molecule's Lennard-Jones parameters combine with those of water it has never met."""

from dataclasses import dataclass

import numpy as np
import openmm

from openmm_tss.arrays import Floats
from openmm_tss.molecules.forces import nonbonded_force
from openmm_tss.molecules.lennard_jones import LennardJonesTable, combine, compact_table, distinct_rows
from openmm_tss.molecules.plain import particle_parameters
from openmm_tss.molecules.record import Record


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
