"""From a file of ligands, and any receptor, to the end states of two legs."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from openmm_tss.errors import InputError
from openmm_tss.jobs.relative.settings import RelativeProtocol
from openmm_tss.molecules.ligands.programs import require_rdkit
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.parameters.forcefield import check_terms, load_forcefield
from openmm_tss.molecules.preparation import read_assembly, read_model
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.system.model import EndState, Model, joined, subset_model
from openmm_tss.runs.job import JobSetup
from openmm_tss.runs.stored_system import source_of, system_options
from openmm_tss.runs.system_settings import StructureSettings
from openmm_tss.sampling.star.calculation import StarCalculation
from openmm_tss.sampling.star.preparation import Leg, prepare_cycle
from openmm_tss.sampling.star.settings import MAX_STATES
from openmm_tss.store.writer import NewCalculation

if TYPE_CHECKING:
    from openmm_tss.molecules.ligands.series import Series


def prepare(protocol: RelativeProtocol) -> list[NewCalculation]:
    assert protocol.seed is not None
    record, options = Record(), system_options(protocol.system, protocol.seed)
    series, solvent = series_of(protocol, record), protocol.system.solvent or "water"
    if protocol.receptor is None:
        states = _ligand_states(protocol, series, options, record)
        legs, kind = (Leg(solvent, states, solvent), Leg("vacuum", states, "vacuum")), "hydration"
    else:
        from openmm_tss.molecules.ligands.series import check_poses

        environment = Environment(solvent, ph=protocol.system.ph, model=protocol.receptor.model)
        receptor = _read_receptor(protocol.receptor, options, environment, record)
        check_poses(series, receptor, record)
        states = _ligand_states(protocol, series, options, record)
        with naming(protocol.receptor.path):
            bound = [_bound(receptor, state) for state in states]
        free = [replace(state, model=replace(state.model, own_water=receptor.own_water)) for state in states]
        legs, kind = (Leg("bound", bound, solvent), Leg("free", free, solvent)), "binding"
    quantity = f"{kind} free energy of {{state}} minus that of {{reference}}"
    pictures = {"mapping.png": series.picture}
    return prepare_cycle(protocol, *legs, quantity, record, list_reference=True, pictures=pictures)


def series_of(protocol: RelativeProtocol, record: Record) -> "Series":
    # RDKit is imported late, so that a run can be resumed and analysed without it.
    require_rdkit(path := protocol.ligands.path)
    from openmm_tss.molecules.ligands.series import read_series

    wanted = protocol.core if protocol.core_atoms is None else protocol.core_atoms
    series = read_series(path, wanted, protocol.receptor is not None, MAX_STATES, record)
    for title in sorted(protocol.parameters.keys() - series.ligands.keys()):
        raise InputError(
            f"{path}: there are parameters for {title!r}, but the titles are {', '.join(series.ligands)}."
        )
    return series


def _ligand_states(
    protocol: RelativeProtocol, series: "Series", options: SystemOptions, record: Record
) -> list[EndState]:
    from openmm_tss.molecules.ligands.parameters import ligand_models
    from openmm_tss.molecules.ligands.supplied import from_forcefield, posed_as

    names = protocol.ligands.forcefields
    forcefield = load_forcefield(names, record) if names else None
    bare = {n: each for n, each in series.ligands.items() if not names and n not in protocol.parameters}
    models = dict(zip(bare, ligand_models(list(bare.values()), options, record), strict=True))
    states = []
    for (name, ligand), core in zip(series.ligands.items(), series.core, strict=True):
        if files := protocol.parameters.get(name):
            model = read_model(source_of(files), options, record)
        elif forcefield is not None:
            model = from_forcefield(forcefield, ligand)
            with naming(ligand.place):
                check_terms(forcefield, model.system, model.topology, record)
        else:
            states.append(EndState(name, models[name], core))
            continue
        model, order = posed_as(model, ligand)
        states.append(EndState(name, model, order[core]))
    return states


def _read_receptor(
    settings: StructureSettings, options: SystemOptions, environment: Environment, record: Record
) -> Model:
    source = source_of(settings)
    assembly = read_assembly(source, options, environment, record)
    if assembly.implicit_forces:
        raise InputError(
            f"{source.path}: leave out its implicit solvent, and set system.solvent to implicit."
        )
    model = assembly.model
    if model.box is None:
        return model
    record.notes.append("The receptor's box of water was replaced, since it has no room for the ligands.")
    keep = np.isin(np.arange(len(model.positions)), assembly.solute)
    return subset_model(model, keep)


def _bound(receptor: Model, state: EndState) -> EndState:
    count = len(receptor.positions)
    core = np.concatenate([np.arange(count), state.core + count])
    return EndState(state.name, joined(receptor, state.model), core)


SETUP = JobSetup(prepare, StarCalculation)
