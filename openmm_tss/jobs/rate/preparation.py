"""From a protocol to the stored System, variables and size of the ensemble."""

import math

import numpy as np

from openmm_tss.errors import InputError
from openmm_tss.jobs.rate.settings import RateProtocol
from openmm_tss.molecules.assembly import PreparedSystem
from openmm_tss.regions import point_text
from openmm_tss.runs.job import JobSetup
from openmm_tss.sampling.cv.preparation import MAX_STORED_ATOMS, Preparation, stiffest_spring
from openmm_tss.sampling.walkers.actor import STEPS_PER_LOOK
from openmm_tss.sampling.walkers.calculation import WalkerCalculation
from openmm_tss.sampling.walkers.population import sizes_for
from openmm_tss.store.writer import NewCalculation
from openmm_tss.variables.reach import joins_two_molecules

# In ps. Without water to hold it back, a molecule crosses a barrier in a fraction of a picosecond.
_SEGMENT_IN_WATER, _SEGMENT_WITHOUT = 1.0, 0.2
# In ps and 1/ps. Beyond this time, noise and chaos have taken a walker off the course of its copy.
_LOOKAHEAD, _LOW_FRICTION = 0.8, 5.0
# A run to a target error has its ensemble sized for at most this many segments.
_PLANNED_IN_WATER, _PLANNED_WITHOUT = 5_000, 300_000
# The time between source states: together they take this share of the run, but no more than this many ps.
_SOURCE_SHARE, _LONGEST_SOURCE_MOVE = 0.03, 20.0
_ROOM = 1.1
_MOLAR = 0.6022  # Molecules per nm³.


def prepare(protocol: RateProtocol) -> list[NewCalculation]:
    assert protocol.time is not None
    preparation, walkers, timestep = Preparation(protocol), protocol.walkers, protocol.dynamics.timestep.value
    ends = np.array([protocol.ranges_of("source"), protocol.ranges_of("sink")])
    bounds = np.abs(np.where(np.isfinite(ends), ends, 0)).max(axis=(0, 2))
    prepared = preparation.finish(np.maximum(_ROOM * bounds, np.abs(preparation.starts)).tolist())
    if protocol.region("sink").contains(preparation.starts):
        place = point_text(preparation.starts, brackets=False)
        raise InputError(
            f"{protocol.structure.path}: the structure starts at {place}, inside the sink {protocol.sink}. "
            "Supply one in or near the source, or swap the source and the sink."
        )

    in_water = prepared.solvent == "water"
    segment = (
        walkers.segment.value if walkers.segment else _SEGMENT_IN_WATER if in_water else _SEGMENT_WITHOUT
    )
    steps = walkers.sink_interval * max(1, round(segment / timestep / walkers.sink_interval))
    is_inertial = (
        protocol.can_look_ahead and not in_water and protocol.dynamics.friction.value <= _LOW_FRICTION
    )
    lookahead = walkers.lookahead.value if walkers.lookahead else _LOOKAHEAD * is_inertial
    looks = round(lookahead / timestep / STEPS_PER_LOOK)
    planned = math.ceil(protocol.time.value / ((steps + looks * STEPS_PER_LOOK) * timestep))
    if protocol.target_error:
        planned = min(planned, _PLANNED_IN_WATER if in_water else _PLANNED_WITHOUT)
    sizes = sizes_for(protocol, planned)
    states = sizes["repeats"] * sizes["walkers"] + walkers.source_states
    if states * len(prepared.positions) > MAX_STORED_ATOMS:
        raise InputError(
            f"{protocol.structure.path}: {states:,} states of {len(prepared.positions):,} atoms pass the "
            f"limit of {MAX_STORED_ATOMS:,} stored atoms. Use a lower walkers.count."
        )
    springs = []
    for index, variable in enumerate(preparation.variables):
        with preparation.naming(index):
            springs.append(stiffest_spring(variable, prepared, timestep))
    move = min(_SOURCE_SHARE * planned * steps / walkers.source_states, _LONGEST_SOURCE_MOVE / timestep)
    return [
        preparation.calculation(
            prepared,
            segment_steps=steps,
            looks=looks,
            sizes=sizes,
            source_steps=max(steps, round(move)),
            stiffest_springs=springs,
            warnings=[*prepared.warnings, *_association_warnings(protocol, preparation, prepared)],
        )
    ]


def _association_warnings(
    protocol: RateProtocol, preparation: Preparation, prepared: PreparedSystem
) -> list[str]:
    """Two molecules that must meet take longer the more room they have."""
    must_meet = any(
        math.isfinite(high) and joins_two_molecules(variable, preparation.assembly) and high < source[0]
        for variable, (_, high), source in zip(
            preparation.variables, protocol.ranges_of("sink"), protocol.ranges_of("source"), strict=True
        )
    )
    if not must_meet or (prepared.box is None and prepared.as_given):
        return []
    if prepared.box is None:
        raise InputError(
            f"{protocol.structure.path}: without a box the two molecules can drift apart for ever, and have "
            "no mean time to meet. Use --solvent water."
        )
    volume = prepared.box.diagonal().prod()
    return [
        f"The time for two molecules to meet depends on their concentration. This one is for a box of "
        f"{volume:.1f} nm³, or {1 / (_MOLAR * volume):.3g} mol/L."
    ]


SETUP = JobSetup(prepare, WalkerCalculation)
