"""From a protocol to the stored System, variables and axes."""

import math

from openmm_tss.errors import InputError
from openmm_tss.jobs.pmf.settings import PmfProtocol
from openmm_tss.md.engine import GAS_CONSTANT
from openmm_tss.runs.job import JobSetup
from openmm_tss.sampling.cv.preparation import MAX_STORED_ATOMS, Preparation, stiffest_spring
from openmm_tss.sampling.umbrellas.calculation import UmbrellaCalculation
from openmm_tss.settings.ranges import parse_spring
from openmm_tss.store.writer import NewCalculation
from openmm_tss.umbrella.grid import SPACING_IN_WIDTHS, Axis, unreached
from openmm_tss.variables.reach import plausible_range

# A user's spring may be this many times as stiff as one that we would choose.
_BEYOND_SAFE = 9.0
_WIDTHS_OF_ROOM = 4


def prepare(protocol: PmfProtocol) -> list[NewCalculation]:
    preparation, thermal_energy = Preparation(protocol), GAS_CONSTANT * protocol.temperature.value
    axes, scouted = [], []
    for index, (settings, variable) in enumerate(zip(protocol.variables, preparation.variables, strict=True)):
        assert settings.windows and settings.bins
        with preparation.naming(index):
            bounds = settings.bounds or plausible_range(
                variable, preparation.starts[index], preparation.assembly
            )
        if settings.bounds is None and not variable.period:
            scouted.append(index)
            ends = [end[index] for region in protocol.regions() or () for end in (region.low, region.high)]
            bounds = min(*bounds, *filter(math.isfinite, ends)), max(*bounds, *filter(math.isfinite, ends))
        spring = parse_spring(settings.spring, variable.unit) / thermal_energy if settings.spring else 0.0
        axes.append(Axis(*bounds, settings.windows, settings.bins, variable.period, spring))

    if name := unreached(protocol.regions(), axes):
        raise InputError(f"region_{name}: it lies outside the range of the variables.")

    # With very few windows a width is no guide to the room that is needed.
    margins = [
        min(_WIDTHS_OF_ROOM * axis.spacing / SPACING_IN_WIDTHS, 0.1 * (axis.high - axis.low)) for axis in axes
    ]
    prepared = preparation.finish(
        [max(-a.low, a.high) + margin for a, margin in zip(axes, margins, strict=True)]
    )
    atoms, windows = len(prepared.positions), math.prod(axis.windows for axis in axes)
    if 2 * windows * atoms > MAX_STORED_ATOMS:
        raise InputError(
            f"{protocol.structure.path}: two chains in each of {windows:,} windows of {atoms:,} atoms pass "
            f"the limit of {MAX_STORED_ATOMS:,} stored atoms. Use fewer windows."
        )
    for index, variable in enumerate(preparation.variables):
        with preparation.naming(index):
            stiffest = stiffest_spring(variable, prepared, protocol.dynamics.timestep.value) / thermal_energy
            if axes[index].spring > _BEYOND_SAFE * stiffest:
                raise InputError(f"the spring is too stiff for a time step of {protocol.dynamics.timestep}.")
            axes[index] = axes[index]._replace(stiffest=stiffest)
    return [preparation.calculation(prepared, axes=[axis._asdict() for axis in axes], scouted=scouted)]


SETUP = JobSetup(prepare, UmbrellaCalculation)
