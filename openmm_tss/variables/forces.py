"""Variables as OpenMM forces, which define them and run on a GPU, and meters that need no Simulation.

A meter gives the values and gradients of variables, from the kernels or else from those forces.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import openmm

from openmm_tss.arrays import Floats
from openmm_tss.kernels.reference_terms import ReferenceTerms
from openmm_tss.kernels.variables import Stops, add_variable_forces, evaluate_variables
from openmm_tss.variables.definition import CUSTOM, Variable, table_of

_DEGREES = 180 / math.pi
_CENTROID_EXPRESSIONS = {
    "distance": "distance(g1, g2)",
    "angle": f"{_DEGREES!r} * angle(g1, g2, g3)",
    "dihedral": f"{_DEGREES!r} * dihedral(g1, g2, g3, g4)",
}


def variable_force(variable: Variable, atoms: int, periodic: bool) -> openmm.Force:
    """A force whose energy is the variable, in a System of so many atoms."""
    if variable.kind == CUSTOM:
        return openmm.XmlSerializer.deserialize(variable.force_xml)
    if variable.kind == "gyration":
        return openmm.RGForce(variable.groups[0])
    if variable.kind == "rmsd":
        reference = np.zeros((atoms, 3))
        reference[variable.groups[0]] = variable.reference
        return openmm.RMSDForce(reference, variable.groups[0])
    if variable.kind == "projection":
        return _projection(variable, periodic)
    return _centroid_force(variable, _CENTROID_EXPRESSIONS[variable.kind], periodic)


def restraint_force(variables: Sequence[Variable], atoms: int, periodic: bool) -> openmm.CustomCVForce:
    """Harmonic in each variable, with the parameters that `restraint_parameters` names."""
    terms = [
        f"tss_spring{v} / 2 * ({_wrapped(f'(cv{v} - tss_center{v})', variable.period, 0.5)})^2"
        for v, variable in enumerate(variables)
    ]
    force = _function_of(variables, " + ".join(terms), atoms, periodic)
    for name in restraint_parameters([0.0] * len(variables), [0.0] * len(variables)):
        force.addGlobalParameter(name, 0.0)
    return force


def restraint_parameters(centers: Sequence[float], springs: Sequence[float]) -> dict[str, float]:
    return {
        f"tss_{name}{v}": float(value)
        for name, values in (("center", centers), ("spring", springs))
        for v, value in enumerate(values)
    }


def region_force(
    variables: Sequence[Variable], stops: Stops, atoms: int, periodic: bool
) -> openmm.CustomCVForce:
    """Its energy is the number of the first box that holds the variables, counted from 1, or else 0."""
    expression = "0"
    for region in reversed(range(len(stops.lows))):
        tests = ["1"]
        for v, (low, high) in enumerate(
            zip(stops.lows[region].tolist(), stops.highs[region].tolist(), strict=True)
        ):
            if high - low < (period := variables[v].period):
                tests.append(f"step({high - low!r} - ({_wrapped(f'(cv{v} - ({low!r}))', period, 0.0)}))")
            elif not period:
                tests += [f"step(cv{v} - ({low!r}))"] * math.isfinite(low)
                tests += [f"step({high!r} - cv{v})"] * math.isfinite(high)
        expression = f"select({' * '.join(tests)}, {region + 1}, {expression})"
    return _function_of(variables, expression, atoms, periodic)


def ties(variables: Sequence[Variable]) -> openmm.CustomBondForce:
    """Bonds of no energy through each group. A GPU wraps molecules one by one, which would tear a group."""
    force = openmm.CustomBondForce("0")
    for group in (group for variable in variables for group in variable.groups):
        for first, second in itertools.pairwise(group):
            force.addBond(first, second)
    return force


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
            ReferenceTerms([variable_force(variable, len(masses), periodic)], masses.tolist())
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


def _function_of(
    variables: Sequence[Variable], expression: str, atoms: int, periodic: bool
) -> openmm.CustomCVForce:
    force = openmm.CustomCVForce(expression)
    for v, variable in enumerate(variables):
        force.addCollectiveVariable(f"cv{v}", variable_force(variable, atoms, periodic))
    return force


def _wrapped(offset: str, period: float, share_below_zero: float) -> str:
    return f"{offset} - {period!r} * floor({offset} / {period!r} + {share_below_zero})" if period else offset


def _centroid_force(variable: Variable, expression: str, periodic: bool) -> openmm.Force:
    groups = [
        (atoms, weights) for atoms, weights in zip(variable.groups, variable.weights, strict=True) if atoms
    ]
    force = openmm.CustomCentroidBondForce(len(groups), expression)
    force.addBond([force.addGroup(*group) for group in groups])
    force.setUsesPeriodicBoundaryConditions(periodic)
    return force


def _projection(variable: Variable, periodic: bool) -> openmm.Force:
    offset = "({0}2 - {0}1)" if variable.groups[0] else "{0}1"
    terms = (f"({share!r}) * {offset.format(name)}" for name, share in zip("xyz", variable.axis, strict=True))
    raw = _centroid_force(variable, " + ".join(terms), periodic)
    if not periodic:
        return raw
    # In a box the axis is x, y or z, and only one box vector has a component along it.
    force = openmm.CustomCVForce("raw - width * floor(raw / width + 0.5)")
    force.addCollectiveVariable("raw", raw)
    width = ("ax", "by", "cz")[int(np.abs(variable.axis).argmax())]
    force.addCollectiveVariable("width", openmm.CustomVolumeForce(width))
    return force
