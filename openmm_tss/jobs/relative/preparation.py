"""From a file of ligands, and any receptor, to the end states of two legs."""

import itertools
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError, Problems
from openmm_tss.jobs.relative.settings import RelativeProtocol
from openmm_tss.molecules.assembly import Assembly
from openmm_tss.molecules.ligands.programs import require_rdkit
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.parameters.conditions import constrain
from openmm_tss.molecules.parameters.forcefield import check_terms, load_forcefield
from openmm_tss.molecules.partners import check_pose, out_of_its_box, own_water_name, shift_to, with_room_for
from openmm_tss.molecules.preparation import read_assembly, read_model
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.system.bilayer import find_bilayer
from openmm_tss.molecules.system.forces import net_charge
from openmm_tss.molecules.system.model import EndState, Model, copy_of, joined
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
    solvent = protocol.system.solvent or "water"
    with Problems() as problems:
        with problems.noting():
            given = protocol.receptor
            receptor = None if given is None else _read_receptor(protocol, given, options, record)
        series = series_of(protocol, record)
    record.facts["branch_sizes"] = series.branch_sizes
    if receptor is None:
        states = _ligand_states(protocol, series, options, record)
        legs, kind = (Leg(solvent, states, solvent), Leg("vacuum", states, "vacuum")), "hydration"
    else:
        receptor, shift = _with_room(protocol, receptor, series)
        states = _ligand_states(protocol, series, options, record)
        with naming(receptor.path):
            bound = [_bound(receptor.model, state, shift) for state in states]
            protocol = _in_the_receptors_water(protocol, receptor)
        water = receptor.model.own_water
        free = [replace(state, model=replace(state.model, own_water=water)) for state in states]
        legs, kind = (Leg("bound", bound, solvent), Leg("free", free, solvent)), "binding"
    quantity = f"{kind} free energy of {{state}} minus that of {{reference}}"
    pictures = {"mapping.png": series.picture}
    record.files.sort(key=lambda path: path != protocol.ligands.path)  # Refusals name the first.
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


def plan(calculations: list[NewCalculation]) -> dict[str, Any]:
    facts = next(each.facts for each in calculations if "branch_sizes" in each.facts)
    sizes = {state["name"]: size for state, size in zip(facts["states"], facts["branch_sizes"], strict=True)}
    edges = [
        {"from": one, "to": other, "heavy_atoms_changed": sizes[one] + sizes[other]}
        for one, other in itertools.combinations(sizes, 2)
    ]
    return {"ligands": list(sizes), "left_out": [], "edges": edges}


def _ligand_states(
    protocol: RelativeProtocol, series: "Series", options: SystemOptions, record: Record
) -> list[EndState]:
    from openmm_tss.molecules.ligands.parameters import ligand_models
    from openmm_tss.molecules.ligands.supplied import from_forcefield, posed_as

    names, cores = protocol.ligands.forcefields, dict(zip(series.ligands, series.core, strict=True))
    forcefield, states, bare = load_forcefield(names, record) if names else None, {}, {}
    with Problems() as problems:
        for name, ligand in series.ligands.items():
            with problems.noting():
                if files := protocol.parameters.get(name):
                    model = read_model(source_of(files), options, record)
                elif forcefield is not None:
                    model = from_forcefield(forcefield, ligand)
                    with naming(ligand.place):
                        check_terms(forcefield, model.system, model.topology, record)
                else:
                    bare[name] = ligand
                    continue
                model, order = posed_as(model, ligand)
                states[name] = EndState(name, model, order[cores[name]])
    for name, model in zip(bare, ligand_models(list(bare.values()), options, record), strict=True):
        states[name] = EndState(name, model, cores[name])
    return [states[name] for name in series.ligands]


def _read_receptor(
    protocol: RelativeProtocol, settings: StructureSettings, options: SystemOptions, record: Record
) -> Assembly:
    environment = Environment(protocol.system.solvent or "water", ph=protocol.system.ph, model=settings.model)
    receptor = read_assembly(source_of(settings), options, environment, record)
    if receptor.implicit_forces:
        raise InputError(f"{receptor.path}: leave out its implicit solvent, and use --solvent implicit.")
    return receptor


def _with_room(protocol: RelativeProtocol, receptor: Assembly, series: "Series") -> tuple[Assembly, Floats]:
    """The receptor as the ligands find it, and the shift that takes them there."""
    from openmm_tss.molecules.ligands.series import poses_of

    poses = poses_of(series, receptor.record)
    receptor = with_room_for(receptor, list(poses.values()), series.charge)
    with Problems() as problems:
        for index, (place, pose) in enumerate(poses.items()):
            with problems.noting(), naming(place):
                check_pose(receptor, pose, must_touch=not index)
    shift = shift_to(receptor, next(iter(poses.values())))
    is_charged = round(net_charge(receptor.model.system)) + series.charge
    if receptor.box is not None and is_charged and not find_bilayer(receptor.model):
        return out_of_its_box(receptor), shift
    if receptor.box is not None and protocol.system.ionic_strength.value:
        receptor.record.warnings.append(
            "The receptor's box keeps its own salt; ionic_strength is for the free leg."
        )
    return receptor, shift


def _in_the_receptors_water(protocol: RelativeProtocol, receptor: Assembly) -> RelativeProtocol:
    """The free leg gets the model of water that the receptor's box holds."""
    if receptor.box is None:
        return protocol
    constrain(rigid := copy_of(receptor.model))
    water = own_water_name(receptor, rigid.system) or protocol.system.water
    return protocol.model_copy(update={"system": protocol.system.model_copy(update={"water": water})})


def _bound(receptor: Model, state: EndState, shift: Floats) -> EndState:
    count, ligand = len(receptor.positions), replace(state.model, positions=state.model.positions + shift)
    return EndState(
        state.name, joined(receptor, ligand), np.concatenate([np.arange(count), state.core + count])
    )


SETUP = JobSetup(prepare, StarCalculation, plan)
