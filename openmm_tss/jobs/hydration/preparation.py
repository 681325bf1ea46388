"""From each molecule's files to the stored alchemical System."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from openmm_tss.alchemy.decoupling import decouple, decoupling_path
from openmm_tss.errors import InputError, Problems
from openmm_tss.jobs.hydration.settings import MAX_MOLECULES, HydrationProtocol, MoleculesProtocol
from openmm_tss.molecules.assembly import PreparedSystem
from openmm_tss.molecules.ligands.beforehand import charge_beforehand
from openmm_tss.molecules.ligands.file_charges import drop_repeated_warnings
from openmm_tss.molecules.options import Environment
from openmm_tss.molecules.preparation import prepare_solvated
from openmm_tss.molecules.reading.sdf import record_titles
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.source import is_ligand
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.plain import particle_parameters
from openmm_tss.runs.job import JobSetup
from openmm_tss.runs.provenance import hash_files
from openmm_tss.runs.stored_system import molecule_files, set_water_masses, source_of, system_options
from openmm_tss.runs.system_settings import StructureSettings
from openmm_tss.sampling.decoupling.calculation import DecouplingCalculation
from openmm_tss.sampling.decoupling.motions import plan_torsions
from openmm_tss.sampling.ladder.locality import plan_local_dynamics
from openmm_tss.store.writer import NewCalculation

# Net charges, in e. Files round each atom's charge, which leaves a few thousandths.
_ROUNDING, _NEUTRAL = 0.005, 0.05
_GLASSY = 240.0  # K.


def prepare(protocol: HydrationProtocol) -> list[NewCalculation]:
    return prepare_each(protocol, lambda *entry: [_prepare_one(protocol, *entry)])


def prepare_each(
    protocol: MoleculesProtocol, prepare_one: Callable[[StructureSettings, int, str], list[NewCalculation]]
) -> list[NewCalculation]:
    """`prepare_one` takes a molecule with its index and its name."""
    named, calculations = named_molecules(protocol.molecules), []
    if len(named) > 1:
        charge_beforehand([source_of(molecule) for molecule, _ in named], system_options(protocol.system, 0))
    with Problems() as problems:
        for index, (molecule, name) in enumerate(named):
            with problems.noting():
                calculations += prepare_one(molecule, index, name)
    drop_repeated_warnings(each.facts["warnings"] for each in calculations)
    return calculations


def named_molecules(entries: Sequence[StructureSettings]) -> list[tuple[StructureSettings, str]]:
    """One molecule each, under names that differ."""
    listed = [each for molecule in entries for each in _titled(molecule)]
    if len(listed) > MAX_MOLECULES:
        raise InputError(f"The files hold {len(listed):,} molecules; the limit is {MAX_MOLECULES:,}.")
    stems = Counter(molecule.path.stem for molecule, _ in listed)
    taken: Counter[str] = Counter()
    named = []
    for molecule, title in listed:
        name = title or (molecule.path.stem if stems[molecule.path.stem] == 1 else molecule.path.name)
        taken[name] += 1
        name += f" ({taken[name]})" if taken[name] > 1 else ""
        named.append((molecule, name))
    return named


def _titled(molecule: StructureSettings) -> list[tuple[StructureSettings, str]]:
    """Each molecule that an entry stands for, with its title if it has one."""
    if not is_ligand(molecule.path):
        return [(molecule, "")]
    titles = record_titles(molecule.path)
    if molecule.record is not None:
        return [(molecule, "".join(titles[molecule.record - 1 : molecule.record]))]
    return [(molecule.model_copy(update={"record": n}), title) for n, title in enumerate(titles, start=1)]


def _prepare_one(
    protocol: HydrationProtocol, molecule: StructureSettings, index: int, name: str
) -> NewCalculation:
    assert protocol.seed is not None
    # Each molecule gets its own stream, so that their errors are independent.
    seed = int(np.random.default_rng([protocol.seed, index]).integers(2**31))
    environment = Environment("water", ph=protocol.system.ph, model=molecule.model, decoupling=True)
    prepared = prepare_solvated(source_of(molecule), system_options(protocol.system, seed), environment)
    calculation = decoupled(protocol, molecule, prepared, name, seed)
    if protocol.temperature.value < _GLASSY:
        calculation.facts["warnings"].append(
            f"At {protocol.temperature} water is glassy, and relaxes too slowly for the error bar to hold."
        )
    return calculation


def decoupled(
    protocol: MoleculesProtocol, molecule: StructureSettings, prepared: PreparedSystem, name: str, seed: int
) -> NewCalculation:
    warnings = [*prepared.warnings, *_check_neutral(prepared, molecule)]
    alchemy = protocol.alchemy
    system = decouple(prepared.system, prepared.solute, alchemy.soft_core, alchemy.softness)
    notes = [
        *prepared.notes,
        *set_water_masses(system, prepared.topology, alchemy.light_water, protocol.system),
    ]
    own, where = Record(), (prepared.positions, prepared.box, protocol.system.cutoff.value)
    plan_local_dynamics(protocol.dynamics, prepared.solute, *where, own, by_default=False)
    plan_torsions(protocol, prepared, prepared.solute, system, own)
    return NewCalculation(
        name=name,
        facts={
            **own.facts,
            "seed": seed,
            "atoms": system.getNumParticles(),
            "solute": prepared.solute.tolist(),
            "rungs": decoupling_path(alchemy.electrostatic_steps, alchemy.steric_steps),
            "inputs": hash_files(prepared.input_files),
            "notes": notes + own.notes,
            "warnings": warnings + own.warnings,
            **prepared.facts,
        },
        files=molecule_files(system, prepared.topology, prepared.positions, prepared.box),
    )


def _check_neutral(prepared: PreparedSystem, molecule: StructureSettings) -> list[str]:
    charge = particle_parameters(nonbonded_force(prepared.system))[prepared.solute, 0].sum()
    if abs(charge) > _NEUTRAL:
        raise InputError(
            f"{molecule.path}: the solute has a net charge of {charge:+.2f} e. Decoupling it would change "
            "the charge of the periodic box, and the result would depend on conventions that are not "
            "corrected for here. Supply a neutral molecule."
        )
    if abs(charge) > _ROUNDING:
        return [f"The solute's charges sum to {charge:+.3f} e rather than zero; they were used as given."]
    return []


SETUP = JobSetup(prepare, DecouplingCalculation)
