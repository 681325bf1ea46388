"""From each molecule and the liquid to one leg, or to the two of a transfer."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from openmm_tss.jobs.hydration.preparation import decoupled, prepare_each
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
    return prepare_each(protocol, partial(_legs, protocol))


def _legs(
    protocol: SolvationProtocol, molecule: StructureSettings, index: int, name: str
) -> list[NewCalculation]:
    assert protocol.seed is not None
    seeds = np.random.default_rng([protocol.seed, index]).integers(2**31, size=2).tolist()
    in_liquid = decoupled(protocol, molecule, _prepared(protocol, molecule, seeds[0], False), name, seeds[0])
    if not protocol.transfer:
        return [in_liquid]
    in_water = decoupled(protocol, molecule, _prepared(protocol, molecule, seeds[1], True), name, seeds[1])
    shared = {"molecule": name, "error_share": math.sqrt(0.5)}
    return [
        replace(leg, name=f"{name} in {place}", facts=leg.facts | shared)
        for leg, place in ((in_water, "water"), (in_liquid, "solvent"))
    ]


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
