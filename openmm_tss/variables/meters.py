"""Values and gradients of variables, outside any simulation's Context."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.kernels.stock_terms import StockTerms
from openmm_tss.kernels.variables import add_variable_forces, evaluate_variables
from openmm_tss.variables.definition import CUSTOM, Variable, table_of
from openmm_tss.variables.stock import variable_force


class Meter(Protocol):
    def measure(self, positions: Floats, box: Floats) -> Floats:
        """One value per variable."""

    def add_forces(self, slopes: Floats, forces: Floats) -> None:
        """For an energy with these derivatives by the variables, where they were last measured."""


class KernelMeter:
    def __init__(self, variables: Sequence[Variable], periodic: bool) -> None:
        self.table = table_of(variables, periodic)
        self._gradients = np.zeros_like(self.table.reference)

    def measure(self, positions: Floats, box: Floats) -> Floats:
        values = np.empty(len(self.table.kinds))
        evaluate_variables(self.table, positions, box, values, self._gradients)
        return values

    def add_forces(self, slopes: Floats, forces: Floats) -> None:
        add_variable_forces(self.table, slopes, self._gradients, forces)


class ReferenceMeter:
    """For any force, on OpenMM's Reference platform. `gradients` is variables × atoms × 3."""

    def __init__(self, variables: Sequence[Variable], masses: Floats, periodic: bool) -> None:
        self._terms = [
            StockTerms([variable_force(variable, len(masses), periodic)], masses.tolist())
            for variable in variables
        ]
        self.gradients = np.zeros((len(variables), len(masses), 3))

    def measure(self, positions: Floats, box: Floats) -> Floats:
        forces = np.zeros_like(self.gradients)
        values = [
            terms.add_forces(positions, box, each) for terms, each in zip(self._terms, forces, strict=True)
        ]
        self.gradients = -forces
        return np.array(values)

    def add_forces(self, slopes: Floats, forces: Floats) -> None:
        forces -= np.tensordot(slopes, self.gradients, 1)


def meter_for(variables: Sequence[Variable], masses: Floats, periodic: bool) -> Meter:
    if any(variable.kind == CUSTOM for variable in variables):
        return ReferenceMeter(variables, masses, periodic)
    return KernelMeter(variables, periodic)
