"""From the end states of a cycle's two legs to their stored hybrids."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from openmm_tss.alchemy.hybrid.building import Hybrid, build_hybrid, check_dummies_cancel, state_facts
from openmm_tss.alchemy.hybrid.forces import star_path
from openmm_tss.arrays import Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.options import Environment, Solvent
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.system.bilayer import lipids_of
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.model import EndState, Model
from openmm_tss.molecules.torsions.flexibility import Flexibility
from openmm_tss.runs.provenance import hash_files
from openmm_tss.runs.stored_system import DRY_RUN, molecule_files, set_water_masses, system_options
from openmm_tss.sampling.ladder.locality import plan_local_dynamics
from openmm_tss.sampling.star.motions import flexibilities_of, plan_motions, turning_of
from openmm_tss.sampling.star.settings import MAX_STATES, StarProtocol
from openmm_tss.sampling.star.site import walled
from openmm_tss.store.writer import NewCalculation

_RUNGS, _RUNGS_WITH_IONS = 32, 56
# A replica can jump between any two rungs of a hub window, but every sample is stored as wide as it is.
_HUB_RUNGS = 256
_INTERFACE = 0.8  # nm. A large partner is held and watched by its atoms this near the rest.


@dataclass(frozen=True, eq=False)
class Leg:
    name: str
    states: list[EndState]
    solvent: Solvent
    receptor: Model | None = None
    """With its solvent, where the states are ligands alone. They are then held in their site."""
    partner: Ints | None = None
    """The first state's atoms of a molecule that is held in its site on the rest."""


def prepare_cycle(
    protocol: StarProtocol,
    first: Leg,
    second: Leg,
    quantity: str,
    record: Record,
    list_reference: bool = False,
) -> list[NewCalculation]:
    """A state's answer is its free energy above the first state's in `first`, less the same in `second`.

    `quantity` says so in words, with "{state}" and "{reference}" standing for their names.
    """
    assert protocol.seed is not None
    legs, seeds = (first, second), np.random.default_rng(protocol.seed).integers(2**31, size=2).tolist()
    records, charge = [Record(), Record()], state_facts(second.states[0])["net_charge"]
    with naming(record.files[0]):
        if not 2 <= len(first.states) <= MAX_STATES:
            raise InputError(f"from 2 to {MAX_STATES} states can be compared, not {len(first.states)}.")
        flexibilities = None if DRY_RUN.get() else flexibilities_of(protocol, second.states)
        hybrids = [
            hybrid_of(protocol, *each, charge, flexibilities)
            for each in zip(legs, seeds, records, strict=True)
        ]
        check_dummies_cancel(*hybrids)
    ions: list[dict[str, object]] = []
    for changes in zip(*(hybrid.counter_ions for hybrid in hybrids), strict=True):
        made, removed = max(changes)
        ions.append({"ions": made, "ions_removed": removed, "ion_legs": sum(map(any, changes))})
    # The cheapest split of a given error gives each leg a variance that goes as the root of its cost.
    weights = np.sqrt([len(hybrid.model.positions) for hybrid in hybrids])

    calculations: list[NewCalculation] = []
    # The cheaper leg runs first, so that an answer appears as soon as the other one has begun.
    for index in np.argsort(weights, kind="stable").tolist():
        leg, hybrid, is_first = legs[index], hybrids[index], not calculations
        facts = {
            "seed": seeds[index],
            "atoms": len(hybrid.model.positions),
            "solvent": leg.solvent,
            "sign": (1, -1)[index],
            "error_share": float(np.sqrt(weights[index] / weights.sum())),
            "quantity": quantity,
            "list_reference": list_reference,
            **_star_facts(protocol, hybrid, ions),
            "inputs": hash_files(record.files),
            "notes": [*record.notes * is_first, *records[index].notes],
            "warnings": [*record.warnings * is_first, *records[index].warnings],
            **(record.facts if leg is first else {}),
            **state_facts(leg.states[0]),
            **records[index].facts,
        }
        model = hybrid.model
        files = molecule_files(model.system, model.topology, model.positions, model.box)
        calculations.append(NewCalculation(leg.name, facts, files))
    return calculations


def hybrid_of(
    protocol: StarProtocol,
    leg: Leg,
    seed: int,
    record: Record,
    charge: int,
    flexibilities: list[Flexibility] | None = None,
) -> Hybrid:
    """`charge` is the first state's in the cycle's second leg."""
    options = system_options(protocol.system, seed)
    environment = Environment(leg.solvent, protocol.system.ionic_strength.value)
    softness = protocol.alchemy.softness
    turning = turning_of(protocol, leg.states, flexibilities) if flexibilities else None
    hybrid = build_hybrid(leg.states, options, environment, softness, record, leg.receptor, charge, turning)
    model = hybrid.model
    if leg.receptor is not None or leg.partner is not None:
        record.facts |= {"site": _site(leg, hybrid), "removed_ions": hybrid.removed.tolist()}
        record.notes.append(
            f"A wall holds the ligand within {record.facts['site']['radius']:g} nm of its site's centre."
        )
    _plan_local_dynamics(protocol, leg, hybrid, record)
    if flexibilities:
        plan_motions(protocol, leg.states, flexibilities, hybrid, record)
    record.notes += set_water_masses(
        model.system, model.topology, protocol.alchemy.light_water, protocol.system
    )
    return hybrid


def _plan_local_dynamics(protocol: StarProtocol, leg: Leg, hybrid: Hybrid, record: Record) -> None:
    model, changing, moves_ions = hybrid.model, hybrid.changing, any(map(any, hybrid.counter_ions))
    if leg.receptor is not None:
        changing = np.union1d(changing, hybrid.core)
    if moves_ions:
        changing = np.concatenate([edge.branch for edge in hybrid.edges])
    where = model.positions, model.box, protocol.system.cutoff.value
    plan_local_dynamics(
        protocol.dynamics,
        changing,
        *where,
        record,
        moves_ions=moves_ions,
        is_equilibrated=leg.receptor is not None,
    )


def _site(leg: Leg, hybrid: Hybrid) -> dict[str, Any]:
    model, branches = hybrid.model, np.concatenate([edge.branch for edge in hybrid.edges])
    if leg.partner is None:
        ligand, held = np.concatenate([hybrid.core, branches]), hybrid.core
    else:
        ligand = held = hybrid.edges[0].numbering[leg.partner]
    molecules = find_molecules(model.topology, model.system)
    # What diffuses cannot mark a site.
    fixed = ~((molecules.is_water | molecules.is_ion)[molecules.labels] | lipids_of(model))
    fixed[np.concatenate([ligand, branches])] = False
    receptor = np.flatnonzero(fixed)
    if not len(receptor):
        raise InputError("the receptor holds nothing but water, ions and lipids, which cannot mark a site.")
    if leg.partner is not None:
        gaps = KDTree(model.positions[receptor]).query(model.positions[ligand])[0]
        held = ligand[gaps <= gaps.min() + _INTERFACE]
    return walled(model, receptor, ligand, held)


def _star_facts(protocol: StarProtocol, hybrid: Hybrid, ions: list[dict[str, object]]) -> dict[str, object]:
    assert protocol.tss.window_size is not None
    charged, half_window = [bool(edge.extra_charge) for edge in hybrid.edges], protocol.tss.window_size // 2
    length = protocol.alchemy.rungs_per_edge or (_RUNGS_WITH_IONS if any(charged) else _RUNGS)
    affordable = min(length, _HUB_RUNGS // len(charged))
    return {
        "rungs": star_path(charged, length),
        "hub_depth": protocol.alchemy.hub_depth or max(affordable, half_window + 2),
        "states": [
            {
                "name": edge.name,
                "rung": (index + 1) * length - 1,
                "atoms": edge.branch.tolist(),
                **ions[index],
            }
            for index, edge in enumerate(hybrid.edges)
        ],
    }
