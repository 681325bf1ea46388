"""From a complex to the two legs of its cycle."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import openmm

from openmm_tss.alchemy.charge_transfer import add_coalchemical_waters, box_term
from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.alchemy.restraints.forms import restrained_path
from openmm_tss.arrays import Ints
from openmm_tss.errors import InputError, Problems
from openmm_tss.jobs.binding.settings import BindingProtocol
from openmm_tss.md.engine import GAS_CONSTANT
from openmm_tss.molecules import partners
from openmm_tss.molecules.assembly import Assembly, PreparedSystem
from openmm_tss.molecules.preparation import finish_assembly, into_new_water, read_assembly, read_model
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.source import MoleculeSource, stem_of
from openmm_tss.molecules.system.box import diameter, set_box
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.lennard_jones import install_table, read_lennard_jones
from openmm_tss.molecules.system.plain import particle_parameters
from openmm_tss.runs.job import JobSetup
from openmm_tss.runs.provenance import hash_files
from openmm_tss.runs.stored_system import (
    environment_of,
    molecule_files,
    set_water_masses,
    source_of,
    system_options,
)
from openmm_tss.sampling.decoupling.bound_leg import BoundCalculation
from openmm_tss.sampling.decoupling.calculation import DecouplingCalculation
from openmm_tss.sampling.decoupling.motions import plan_bound, plan_torsions
from openmm_tss.sampling.decoupling.restraint import plan_restraint
from openmm_tss.sampling.ladder.locality import plan_local_dynamics
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.store.writer import NewCalculation
from openmm_tss.variables.atoms import select

BOUND, FREE = "complex", "solvent"
# In e. Files round each atom's charge, which leaves a few thousandths.
_NEUTRAL = 0.01
_BORESCH_STEPS, _TETHER_STEPS = 6, 2
# For equal times, the bound leg's error is taken to be this many times the free leg's.
_HARDER = 2.0
_MODEL_REACH, _MODEL_MESH = 1.0, 8


def prepare(protocol: BindingProtocol) -> list[NewCalculation]:
    assert protocol.seed is not None
    structure, system = protocol.structure, protocol.system
    seeds = np.random.default_rng(protocol.seed).integers(2**31, size=2).tolist()
    options = system_options(system, seeds[0])
    environment = environment_of(system, structure)
    file, record = protocol.ligand_file, Record()
    with Problems() as problems:
        with problems.noting():
            assembly = read_assembly(source_of(structure), options, environment, record)
        if file is not None:
            model = read_model(MoleculeSource(file, record=protocol.ligand_record), options, record)
    if file is not None:
        assembly, ligand = partners.with_ligand(assembly, model, file)
    with naming(structure.path):
        if file is None:
            ligand = partners.whole_ligand(
                assembly, _selected(protocol.ligand, assembly, "ligand"), protocol.ligand
            )
        receptor = partners.receptor_of(assembly, ligand)
        if (assembly.as_given and assembly.solvent != "vacuum") or assembly.solvent == "implicit":
            raise InputError("a binding free energy needs a plain force field and explicit water.")
    bound = finish_assembly(assembly, options, environment)
    name = stem_of(file) if file else list(assembly.topology.atoms())[ligand[0]].residue.name
    with naming(structure.path):
        if assembly.solvent == "vacuum":
            bound = _boxed_model(protocol, bound)
        facts = _restraint_facts(protocol, assembly, bound, receptor, ligand)
        if assembly.solvent == "vacuum":
            return [_leg(protocol, BOUND, name, bound, ligand, seeds[0], facts, receptor)]
        water = partners.own_water_name(assembly, bound.system) or options.water
    free = finish_assembly(
        into_new_water(assembly, ligand, Record()), replace(options, seed=seeds[1], water=water), environment
    )
    # The cheapest split gives each leg a variance that goes as its noise and as the root of its cost.
    weights = np.sqrt([len(bound.positions), len(free.positions)]) * (_HARDER, 1)
    shares = [{"error_share": share} for share in np.sqrt(weights / weights.sum()).tolist()]
    with naming(structure.path):
        # The cheaper leg runs first, so that an answer appears as soon as the other one has begun.
        return [
            _leg(protocol, FREE, name, free, np.arange(len(ligand)), seeds[1], shares[1]),
            _leg(protocol, BOUND, name, bound, ligand, seeds[0], facts | shares[0], receptor),
        ]


def _selected(group: tuple[int, ...] | str, assembly: Assembly, setting: str) -> Ints:
    try:
        return np.array(select(group, assembly))
    except InputError as error:
        raise InputError(f"{setting}: {error}") from None


def _restraint_facts(
    protocol: BindingProtocol, assembly: Assembly, bound: PreparedSystem, receptor: Ints, ligand: Ints
) -> dict[str, Any]:
    assert bound.box is not None
    settings = protocol.restraint
    anchors = None if settings.anchors is None else _selected(settings.anchors, assembly, "restraint.anchors")
    plan = plan_restraint(
        settings, anchors, bound.system, bound.topology, bound.positions, bound.box, receptor, ligand
    )
    # Anchors are reported as the input numbers them. An atom that preparation added has no number.
    numbers = {index: number for number, index in enumerate(assembly.index_of.tolist())}
    plan["numbers"] = {str(atom): numbers.get(atom) for atom in np.unique(plan["candidates"]).tolist()}
    plan["steps"] = settings.steps or (_BORESCH_STEPS if plan["kind"] == "boresch" else _TETHER_STEPS)
    return {"restraint": plan}


def _leg(
    protocol: BindingProtocol,
    leg: str,
    name: str,
    prepared: PreparedSystem,
    ligand: Ints,
    seed: int,
    own_facts: dict[str, Any],
    receptor: Ints | None = None,
) -> NewCalculation:
    assert prepared.box is not None
    alchemy, place = protocol.alchemy, (prepared.topology, prepared.positions, prepared.box)
    system = decouple(prepared.system, ligand, alchemy.soft_core, alchemy.softness)
    notes = [
        *prepared.notes,
        *set_water_masses(system, prepared.topology, alchemy.light_water, protocol.system),
    ]
    charge = float(particle_parameters(nonbonded_force(prepared.system))[ligand, 0].sum())
    carriers = (
        add_coalchemical_waters(system, *place, charge, seed).tolist() if abs(charge) > _NEUTRAL else []
    )
    # An ion's charging energy fluctuates far more than a dipole's, in proportion to its charge.
    rungs = decoupling_path(alchemy.electrostatic_steps * (1 + round(abs(charge))), alchemy.steric_steps)
    own, where = Record(), (prepared.positions, prepared.box, protocol.system.cutoff.value)
    if prepared.solvent == "water":
        plan_local_dynamics(protocol.dynamics, ligand, *where, own, moves_ions=bool(carriers))
    if carriers:
        thermal_energy = GAS_CONSTANT * protocol.temperature.value
        own.facts["box_term"] = box_term(
            prepared.system, prepared.topology, prepared.box, ligand, np.array(carriers), thermal_energy
        )
    rotors = plan_torsions(protocol, prepared, ligand, system, own)
    if receptor is not None:
        plan_bound(alchemy, prepared, receptor, ligand, np.array(carriers, np.int64), rotors, own)
    facts = {
        **own.facts,
        "seed": seed,
        "atoms": system.getNumParticles(),
        "solvent": prepared.solvent,
        "ligand": name,
        "solute": ligand.tolist(),
        "charge": charge,
        "carriers": carriers,
        "rungs": restrained_path(own_facts["restraint"]["steps"], rungs) if leg == BOUND else rungs,
        "inputs": hash_files(prepared.input_files),
        "notes": notes + own.notes,
        "warnings": [*prepared.warnings, *own.warnings],
    }
    return NewCalculation(leg, facts | prepared.facts | own_facts, molecule_files(system, *place))


def _boxed_model(protocol: BindingProtocol, prepared: PreparedSystem) -> PreparedSystem:
    """Without solvent, as a periodic System of the same energy. The free ligand then has nothing to lose."""
    system = copy.deepcopy(prepared.system)
    nonbonded, table, box = nonbonded_force(system), read_lennard_jones(system), prepared.box
    if particle_parameters(nonbonded)[:, 0].any():
        raise InputError("without water, only a model with no charges can be run. Use system.solvent: water.")
    if box is not None and len(prepared.positions) > 2:
        raise InputError("in a periodic box without water, only a pair of particles can be run.")
    if nonbonded.getNonbondedMethod() == nonbonded.NoCutoff:
        radius = protocol.restraint.site_radius.value if protocol.restraint.site_radius else 0.0
        nonbonded.setCutoffDistance(diameter(prepared.positions) + radius + _MODEL_REACH)
        nonbonded.setUseSwitchingFunction(False)
    cutoff = nonbonded.getCutoffDistance().value_in_unit(openmm.unit.nanometer)
    box = np.eye(3) * 3 * (cutoff + diameter(prepared.positions)) if box is None else box
    nonbonded.setNonbondedMethod(nonbonded.PME)
    nonbonded.setPMEParameters(1 / cutoff, *[_MODEL_MESH] * 3)
    nonbonded.setUseDispersionCorrection(False)
    install_table(system, table)
    set_box(system, prepared.topology, box)
    return replace(prepared, system=system, box=box)


def open_calculation(protocol: BindingProtocol, stored: StoredCalculation) -> DecouplingCalculation:
    return (BoundCalculation if "restraint" in stored.record.facts else DecouplingCalculation)(
        protocol, stored
    )


SETUP = JobSetup(prepare, open_calculation)
