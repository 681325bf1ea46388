"""From each molecule and the liquid to one leg, or to the two of a transfer."""

import math
from dataclasses import replace

import numpy as np

from openmm_tss.jobs.hydration.preparation import decoupled, named_molecules
from openmm_tss.jobs.solvation.settings import SolvationProtocol
from openmm_tss.molecules.liquids import prepare_in_liquid, prepare_in_water_instead
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.runs.job import JobSetup
from openmm_tss.runs.stored_system import system_options
from openmm_tss.sampling.decoupling.calculation import DecouplingCalculation
from openmm_tss.store.writer import NewCalculation


def prepare(protocol: SolvationProtocol) -> list[NewCalculation]:
    assert protocol.seed is not None
    liquid = None if protocol.solvent_box is None else MoleculeSource(**dict(protocol.solvent_box))
    calculations = []
    for index, (molecule, name) in enumerate(named_molecules(protocol.molecules)):
        source = MoleculeSource(**dict(molecule))
        seeds = np.random.default_rng([protocol.seed, index]).integers(2**31, size=2).tolist()
        prepared = prepare_in_liquid(source, liquid, system_options(protocol.system, seeds[0]))
        in_liquid = decoupled(protocol, molecule, prepared, name, seeds[0])
        if not protocol.transfer:
            calculations.append(in_liquid)
            continue
        prepared = prepare_in_water_instead(source, system_options(protocol.system, seeds[1]))
        for leg, place in (
            (decoupled(protocol, molecule, prepared, name, seeds[1]), "water"),
            (in_liquid, "solvent"),
        ):
            facts = leg.facts | {"molecule": name, "error_share": math.sqrt(0.5)}
            calculations.append(replace(leg, name=f"{name} in {place}", facts=facts))
    return calculations


SETUP = JobSetup(prepare, DecouplingCalculation)
