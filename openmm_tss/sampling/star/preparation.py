"""From the end states of a cycle's two legs to their stored hybrids."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from openmm_tss.alchemy.hybrid.building import Hybrid, build_hybrid, check_dummies_cancel
from openmm_tss.alchemy.hybrid.forces import star_path
from openmm_tss.errors import InputError
from openmm_tss.molecules.assembly import solute_facts
from openmm_tss.molecules.options import Environment, Solvent
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.selection import bulk_solvent
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.model import EndState, Model
from openmm_tss.runs.provenance import hash_files
from openmm_tss.runs.stored_system import molecule_files, set_water_masses, system_options
from openmm_tss.sampling.star.settings import MAX_STATES, StarProtocol
from openmm_tss.store.writer import NewCalculation

_RUNGS, _RUNGS_WITH_IONS = 32, 56
# A replica can jump between any two rungs of a hub window, but every sample is stored as wide as it is.
_HUB_RUNGS = 256


@dataclass(frozen=True)
class Leg:
    name: str
    states: list[EndState]
    solvent: Solvent


def prepare_cycle(
    protocol: StarProtocol,
    first: Leg,
    second: Leg,
    quantity: str,
    record: Record,
    list_reference: bool = False,
    pictures: Mapping[str, bytes] = MappingProxyType({}),
) -> list[NewCalculation]:
    """A state's answer is its free energy above the first state's in `first`, less the same in `second`.

    `quantity` says so in words, with "{state}" and "{reference}" standing for their names.
    """
    assert protocol.seed is not None
    legs, seeds = (first, second), np.random.default_rng(protocol.seed).integers(2**31, size=2).tolist()
    records = [Record(), Record()]
    with naming(record.files[0]):
        if not 2 <= len(first.states) <= MAX_STATES:
            raise InputError(f"from 2 to {MAX_STATES} states can be compared, not {len(first.states)}.")
        hybrids = [_hybrid(protocol, *each) for each in zip(legs, seeds, records, strict=True)]
        check_dummies_cancel(*hybrids)
    ions = [
        {"ions": one or other, "ion_legs": bool(one) + bool(other)}
        for one, other in zip(*(hybrid.counter_ions for hybrid in hybrids), strict=True)
    ]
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
            **_solute_facts(leg.states[0].model),
            **records[index].facts,
        }
        model = hybrid.model
        files = molecule_files(model.system, model.topology, model.positions, model.box)
        calculations.append(NewCalculation(leg.name, facts, files | dict(pictures if is_first else {})))
    return calculations


def _hybrid(protocol: StarProtocol, leg: Leg, seed: int, record: Record) -> Hybrid:
    environment = Environment(leg.solvent, protocol.system.ionic_strength.value)
    hybrid = build_hybrid(
        leg.states, system_options(protocol.system, seed), environment, protocol.alchemy.softness, record
    )
    model = hybrid.model
    record.notes += set_water_masses(
        model.system, model.topology, protocol.alchemy.light_water, protocol.system
    )
    return hybrid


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


def _solute_facts(model: Model) -> dict[str, Any]:
    solute = np.arange(len(model.positions))
    if model.box is not None:
        solute = solute[~bulk_solvent(model.topology, find_molecules(model.topology, model.system))]
    return solute_facts(model, solute)
