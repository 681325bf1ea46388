"""From stars of ligands, and any receptor, to their calculations."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from openmm_tss.alchemy.hybrid.building import build_hybrid
from openmm_tss.molecules.options import Environment, Solvent
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.elements import is_hydrogen
from openmm_tss.molecules.system.model import EndState
from openmm_tss.runs.provenance import hash_files
from openmm_tss.runs.stored_system import DRY_RUN, molecule_files, set_water_masses, system_options
from openmm_tss.sampling.ladder.locality import plan_local_dynamics
from openmm_tss.sampling.network.ligands import Member
from openmm_tss.sampling.network.receptor import Receptor
from openmm_tss.sampling.star.preparation import Leg, prepare_cycle
from openmm_tss.sampling.star.settings import StarProtocol
from openmm_tss.store.writer import NewCalculation

if TYPE_CHECKING:
    from openmm_tss.molecules.networks.stars import Star

logger = logging.getLogger(__name__)
# Preparation comes before a run sets the level of its log.
logger.setLevel(logging.INFO)


def states_of(star: "Star", members: Mapping[str, Member]) -> list[EndState]:
    return [members[name].state(name, core) for name, core in zip(star.names, star.core, strict=True)]


def check_star(protocol: StarProtocol, star: "Star", members: Mapping[str, Member]) -> None:
    """Whether its hybrid can be built, which is quickly seen without a solvent."""
    options, softness = system_options(protocol.system, 0), protocol.alchemy.softness
    build_hybrid(states_of(star, members), options, Environment("vacuum"), softness, Record())


def receptor_calculation(
    protocol: StarProtocol, receptor: Receptor, member: Member, replicas: int, record: Record
) -> NewCalculation:
    """With one ligand, which is a branch but for one atom, so that a clash is relaxed while it is soft."""
    solvent, own, seed = _solvent(protocol), Record(), _seed(protocol, 0)
    facts = {"seed": seed, "solvent": solvent, "replicas": replicas, "time_share": 0.0, **receptor.facts}
    facts |= {"atoms": len(receptor.model.positions) + len(member.order), "inputs": hash_files(record.files)}
    facts |= {"notes": own.notes, "warnings": own.warnings}
    if DRY_RUN.get():
        return NewCalculation("receptor", facts, {})
    heavy = [atom.index for atom in member.model.topology.atoms() if not is_hydrogen(atom)]
    state = _shifted(EndState("ligand", member.model, np.array(heavy[:1])), receptor)
    options, environment = system_options(protocol.system, seed), Environment(solvent)
    model = build_hybrid(
        [state], options, environment, protocol.alchemy.softness, Record(), receptor.model
    ).model
    set_water_masses(model.system, model.topology, protocol.alchemy.light_water, protocol.system)
    kept, files = receptor.to_store()
    files |= molecule_files(model.system, model.topology, model.positions, model.box)
    return NewCalculation("receptor", facts | kept, files)


def star_calculations(
    protocol: StarProtocol,
    stars: Sequence["Star"],
    members: Mapping[str, Member],
    receptor: Receptor | None,
    replicas: int,
    earlier: int,
    record: Record,
) -> list[NewCalculation]:
    """Both legs of each. Stars are numbered from 1, after so many `earlier` ones."""
    from openmm_tss.molecules.networks.drawing import star_svg
    from openmm_tss.molecules.networks.stars import branch_sizes

    molecules, calculations = {name: member.molecule for name, member in members.items()}, []
    legs: list[NewCalculation] = []
    count, tips = earlier + len(stars), sum(len(star.names) for star in stars)
    for number, star in enumerate(stars, earlier + 1):
        if count > 1 and not DRY_RUN.get():
            logger.info("Building star %d of %d.", number, count)
        own: dict[str, object] = {
            "star": number,
            "stars": count,
            "replicas": replicas,
            "time_share": len(star.names) / tips,
        }
        own |= {"branch_sizes": branch_sizes(star, molecules), "core_atoms": star.core.tolist()}
        seeded = protocol.model_copy(update={"seed": _seed(protocol, number)})
        if DRY_RUN.get() and legs:
            # Each star has been checked, and its boxes would be much like the first one's.
            alike = {"states": [{"name": name} for name in star.names], "notes": [], "warnings": []}
            legs = [replace(leg, facts=leg.facts | alike) for leg in legs]
        else:
            legs = _legs(seeded, states_of(star, members), receptor, record)
        for index, leg in enumerate(legs):
            drawn = {} if index or DRY_RUN.get() else {"mapping.svg": star_svg(star, molecules)}
            name = leg.name if count == 1 else f"star {number}, {leg.name}"
            calculations.append(
                NewCalculation(name, leg.facts | own | {"leg": leg.name}, {**leg.files, **drawn}, 0)
            )
    return calculations


def _legs(
    protocol: StarProtocol, states: list[EndState], receptor: Receptor | None, record: Record
) -> list[NewCalculation]:
    solvent, inputs = _solvent(protocol), Record(files=record.files)
    quantity = (
        f"{'binding' if receptor else 'hydration'} free energy of {{state}} minus that of {{reference}}"
    )
    if receptor is None:
        legs = Leg(solvent, states, solvent), Leg("vacuum", states, "vacuum")
        return prepare_cycle(protocol, *legs, quantity, inputs, list_reference=True)
    protocol = protocol.model_copy(
        update={"system": protocol.system.model_copy(update={"water": receptor.water})}
    )
    bound = Leg("bound", [_shifted(state, receptor) for state in states], solvent, receptor.model)
    if DRY_RUN.get():
        # Nothing in it could be refused that the receptor and the ligands alone were not.
        bound = Leg("bound", states, "vacuum")
    free = [replace(state, model=replace(state.model, own_water=receptor.own_water)) for state in states]
    made = prepare_cycle(protocol, bound, Leg("free", free, solvent), quantity, inputs, list_reference=True)
    made.sort(key=lambda each: each.name == "bound")
    facts = made[1].facts
    facts |= receptor.facts
    if DRY_RUN.get():
        points, own = np.vstack([state.model.positions for state in states]), Record()
        where = points, receptor.model.box, protocol.system.cutoff.value
        moves_ions = any(state["ion_legs"] for state in facts["states"])
        plan_local_dynamics(protocol.dynamics, np.arange(len(points)), *where, own, moves_ions=moves_ions)
        facts |= {"atoms": facts["atoms"] + len(receptor.model.positions), "solvent": solvent}
        facts |= own.facts | {"notes": own.notes}
    return made


def _shifted(state: EndState, receptor: Receptor) -> EndState:
    return replace(state, model=replace(state.model, positions=state.model.positions + receptor.shift))


def _solvent(protocol: StarProtocol) -> Solvent:
    return protocol.system.solvent or "water"


def _seed(protocol: StarProtocol, number: int) -> int:
    assert protocol.seed is not None
    return int(np.random.default_rng([protocol.seed, number]).integers(2**31))
