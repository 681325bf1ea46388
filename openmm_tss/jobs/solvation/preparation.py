"""From each molecule and the liquid to one leg, or to the two of a transfer."""

import math
from dataclasses import replace

import numpy as np

from openmm_tss.jobs.hydration.preparation import decoupled, named_molecules
from openmm_tss.jobs.solvation.settings import SolvationProtocol
from openmm_tss.molecules.assembly import PreparedSystem
from openmm_tss.molecules.options import Environment
from openmm_tss.molecules.preparation import finish_assembly, into_liquid, into_new_water, read_assembly
from openmm_tss.runs.job import JobSetup
from openmm_tss.runs.stored_system import source_of, system_options
from openmm_tss.runs.system_settings import StructureSettings
from openmm_tss.sampling.decoupling.calculation import DecouplingCalculation
from openmm_tss.store.writer import NewCalculation


def prepare(protocol: SolvationProtocol) -> list[NewCalculation]:
    assert protocol.seed is not None
    calculations = []
    for index, (molecule, name) in enumerate(named_molecules(protocol.molecules)):
        seeds = np.random.default_rng([protocol.seed, index]).integers(2**31, size=2).tolist()
        prepared = _prepared(protocol, molecule, seeds[0], in_water=False)
        in_liquid = decoupled(protocol, molecule, prepared, name, seeds[0])
        if not protocol.transfer:
            calculations.append(in_liquid)
            continue
        prepared = _prepared(protocol, molecule, seeds[1], in_water=True)
        for leg, place in (
            (decoupled(protocol, molecule, prepared, name, seeds[1]), "water"),
            (in_liquid, "solvent"),
        ):
            facts = leg.facts | {"molecule": name, "error_share": math.sqrt(0.5)}
            calculations.append(replace(leg, name=f"{name} in {place}", facts=facts))
    return calculations


def _prepared(
    protocol: SolvationProtocol, molecule: StructureSettings, seed: int, in_water: bool
) -> PreparedSystem:
    options, box = system_options(protocol.system, seed), protocol.solvent_box
    environment = Environment("liquid", ph=protocol.system.ph, model=molecule.model, decoupling=True)
    assembly = read_assembly(source_of(molecule), options, environment)
    if in_water:
        assembly = into_new_water(assembly, assembly.solute, assembly.record)
    elif box is not None:
        assembly = into_liquid(
            assembly, source_of(box), options, Environment(model=box.model, decoupling=True)
        )
    return finish_assembly(assembly, options, environment)


SETUP = JobSetup(prepare, DecouplingCalculation)
