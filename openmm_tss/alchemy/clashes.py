"""Rungs at which a configuration clashes are reported as infinite.

They have no weight. Their true energy, often thousands of kT, would become TSS's first estimate there and
trap the replicas for long.
"""

from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Floats

_CLASH, _CLASH_PER_ATOM = 60.0, 2.0  # In kT.


class Ceiling(NamedTuple):
    """On the soft-core energy. It rises with any repulsion at the rung that made the configuration, where a
    small ion's charge holds its neighbours tens of kT up its wall.
    """

    excess: float
    """In kJ/mol."""
    rung: int

    def applied(self, energies: Floats, at_own_rung: float) -> Floats:
        return np.where(energies > self.excess + max(at_own_rung, 0.0), np.inf, energies)


NO_CEILING = Ceiling(np.inf, 0)


def clash_energy(soft_core_atoms: int) -> float:
    """In kT."""
    return _CLASH + _CLASH_PER_ATOM * soft_core_atoms
