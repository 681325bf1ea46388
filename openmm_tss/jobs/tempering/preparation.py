"""From a protocol to the stored System and its temperatures."""

import math
from typing import cast

import numpy as np

from openmm_tss.errors import InputError
from openmm_tss.jobs.tempering.settings import MAX_TEMPERATURES, TemperingProtocol
from openmm_tss.molecules.system.plain import masses_of
from openmm_tss.runs.job import JobSetup
from openmm_tss.sampling.cv.preparation import Preparation
from openmm_tss.sampling.cv.settings import CvProtocol
from openmm_tss.sampling.tempering import TemperingCalculation
from openmm_tss.store.writer import NewCalculation

_FIXED_BOX = "Tempering keeps the box as it was prepared, so the density has not been equilibrated here."


def prepare(protocol: TemperingProtocol) -> list[NewCalculation]:
    # It has all that a preparation reads of a guided protocol, with no variables.
    preparation = Preparation(cast(CvProtocol, protocol))
    prepared = preparation.finish([])
    lowest, highest = protocol.temperature.value, protocol.tempering.highest.value
    # Were the system harmonic, neighbours' reduced potentials would then differ with a spread of 1.
    freedom = 3 * np.count_nonzero(masses_of(prepared.system)) - prepared.system.getNumConstraints()
    rungs = protocol.tempering.rungs or 1 + max(
        1, math.ceil(math.log(highest / lowest) * (freedom / 2) ** 0.5)
    )
    if rungs > MAX_TEMPERATURES:
        raise InputError(
            f"{protocol.structure.path}: reaching {protocol.tempering.highest} would take {rungs:,} "
            f"temperatures; the limit is {MAX_TEMPERATURES:,}. Lower tempering.highest."
        )
    temperatures = np.geomspace(lowest, highest, rungs).tolist()
    warnings = [*prepared.warnings, *[_FIXED_BOX] * (prepared.box is not None)]
    return [preparation.calculation(prepared, temperatures=temperatures, warnings=warnings)]


SETUP = JobSetup(prepare, TemperingCalculation)
