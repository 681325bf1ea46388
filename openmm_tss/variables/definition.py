"""A collective variable on a prepared System, in the form that a run stores."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from openmm_tss.arrays import Floats, Ints
from openmm_tss.kernels.variables import KINDS, VariableTable

CUSTOM = "custom"


@dataclass(frozen=True)
class Variable:
    """`kind` is one of the kernels' KINDS, or CUSTOM for the energy of the force in `force_xml`."""

    name: str
    kind: str
    unit: str
    period: float = 0.0
    groups: list[list[int]] = field(default_factory=list)
    """A projection's first group is empty when it is measured from the origin."""
    weights: list[list[float]] = field(default_factory=list)
    axis: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])
    reference: list[list[float]] = field(default_factory=list)
    force_xml: str = ""


def periods_of(variables: Sequence[Variable]) -> Floats:
    return np.array([variable.period for variable in variables], np.float64)


def table_of(variables: Sequence[Variable], periodic: bool) -> VariableTable:
    """For the kernels, which take no custom variable."""
    sizes = np.array([[*map(len, variable.groups), 0, 0, 0][:4] for variable in variables])
    ends: Ints = sizes.cumsum().reshape(-1, 4)
    reference = np.zeros((ends[-1, -1], 3))
    for variable, end in zip(variables, ends[:, 0], strict=True):
        if variable.reference:
            reference[end - len(variable.reference) : end] = variable.reference - np.mean(
                variable.reference, 0
            )
    return VariableTable(
        kinds=np.array([KINDS.index(variable.kind) for variable in variables]),
        bounds=np.column_stack([ends[:, 0] - sizes[:, 0], ends]),
        axes=np.array([variable.axis for variable in variables], np.float64),
        atoms=np.array([atom for variable in variables for group in variable.groups for atom in group]),
        weights=np.array(
            [w for variable in variables for group in variable.weights for w in group], np.float64
        ),
        reference=reference,
        periodic=periodic,
    )
