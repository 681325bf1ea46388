"""From a file of ligands, and any receptor, to a network's calculations.

RDKit is imported late, so that a run can be resumed and analysed without it.
"""

import itertools
import logging
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from openmm_tss.errors import InputError, Problems
from openmm_tss.jobs.relative.settings import RelativeProtocol
from openmm_tss.molecules.assembly import Assembly
from openmm_tss.molecules.ligands.programs import require_rdkit
from openmm_tss.molecules.options import Environment
from openmm_tss.molecules.partners import shift_to, with_room_for
from openmm_tss.molecules.preparation import read_assembly
from openmm_tss.molecules.reading.sdf import Entry
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.forces import net_charge
from openmm_tss.runs.job import Extension, JobSetup
from openmm_tss.runs.stored_system import DRY_RUN, source_of, system_options
from openmm_tss.sampling.network import ligands as stored_ligands
from openmm_tss.sampling.network.calculations import is_receptor, open_calculation
from openmm_tss.sampling.network.ligands import Member
from openmm_tss.sampling.network.preparation import receptor_calculation, star_calculations
from openmm_tss.sampling.network.receptor import Receptor
from openmm_tss.sampling.network.rounds import NetworkRounds
from openmm_tss.sampling.star.settings import MAX_STATES
from openmm_tss.store.reader import StoredCalculation
from openmm_tss.store.writer import NewCalculation
from openmm_tss.tables.affinities import read_affinities
from openmm_tss.wording import printable

if TYPE_CHECKING:
    from openmm_tss.molecules.ligands.series import Series
    from openmm_tss.molecules.networks.stars import Star
    from openmm_tss.sampling.network.selection import Selection

logger = logging.getLogger(__name__)


def prepare(protocol: RelativeProtocol) -> list[NewCalculation]:
    assert protocol.tss.replicas is not None
    record = Record()
    with Problems() as problems:
        with problems.noting():
            assembly = _read_receptor(protocol, record)
        series, selection = series_of(protocol, record)
        with problems.noting():
            experimental = _experimental(protocol, series.entries, record)
        series.require(2)
    if assembly is not None:
        from openmm_tss.molecules.ligands.series import Placing

        selection.place(Placing(assembly.model, assembly.solute))
    stars, members = selection.completed()
    record.files.sort(key=lambda path: path != protocol.ligands.path)  # Refusals name the first.
    # Workers that one star cannot use run another.
    replicas = max(min(2, protocol.tss.replicas), protocol.tss.replicas // len(stars))
    receptor, calculations = None, []
    if assembly is not None:
        central = members[_most_central(stars, members, selection)]
        placed = [member for name, member in members.items() if name not in selection.borrowing]
        receptor = _solvated(protocol, assembly, placed, central, record)
        calculations = [receptor_calculation(protocol, receptor, central, replicas, record)]
    calculations += star_calculations(protocol, stars, members, receptor, replicas, 0, record)
    if series.left_out and (first := next(iter(series.entries))) in series.left_out:
        record.warnings.append(f"Without {first}, the values are against {next(iter(members))}.")
    facts = {"left_out": _left_out(series), "experimental": experimental}
    calculations[0] = _with_series(calculations[0], series, stars, members, 0, facts, record)
    return calculations


def series_of(protocol: RelativeProtocol, record: Record) -> tuple["Series", "Selection"]:
    require_rdkit(path := protocol.ligands.path)
    from openmm_tss.molecules.ligands.series import MAX_LIGANDS, read_series
    from openmm_tss.sampling.network.selection import Selection

    is_one_star = protocol.core is not None or protocol.core_atoms is not None
    series = read_series(path, MAX_STATES if is_one_star else MAX_LIGANDS, record)
    for title in sorted(protocol.parameters.keys() - series.entries.keys()):
        raise InputError(
            f"{path}: there are parameters for {title!r}, but the titles are {', '.join(series.entries)}."
        )
    return series, Selection(protocol, series, record)


def extend(
    protocol: RelativeProtocol, stored: list[StoredCalculation], paths: list[Path], reread: bool
) -> Extension:
    """New ligands join through new stars. Those that the run has already are passed over."""
    first, record = stored[0].record.facts, Record()
    if "ligands" not in first:
        raise InputError(
            f"{stored[0].directory}: this run is one star from an earlier release, and takes no more "
            "ligands or experimental values. Start a new run with one of its ligands and the new ones."
        )
    if len(paths) > 1:
        raise InputError(f"{paths[1]}: give one file of ligands at a time.")
    facts = {"left_out": first["left_out"], "experimental": first["experimental"]}
    entries = {
        each["name"]: Entry(Path(), each["name"], "", each["name"])
        for each, _ in stored_ligands.listed_in(stored)
    }
    extension, is_table = Extension([], facts), protocol.experimental.path is not None
    if paths:
        extension, series = _with_more(protocol, stored, paths[0], facts, record)
        entries = (entries if is_table else {}) | series.entries
    elif not is_table:
        entries = series_of(protocol, Record())[0].entries
    found = Record()
    try:
        kept = {} if reread and (is_table or not paths) else facts["experimental"]
        facts["experimental"] = kept | _experimental(protocol, entries, found)
    except InputError as error:
        if reread:
            raise
        found.warnings.append(f"The new ligands have no experimental values. {error}")
    for text in (*found.notes, *found.warnings):
        logger.info("%s", printable(text))
    return extension


def _with_more(
    protocol: RelativeProtocol,
    stored: list[StoredCalculation],
    path: Path,
    facts: dict[str, Any],
    record: Record,
) -> tuple[Extension, "Series"]:
    require_rdkit(path)
    from openmm_tss.molecules.ligands.series import MAX_LIGANDS, Placing, read_series
    from openmm_tss.sampling.network.selection import Selection

    known, series = stored_ligands.stored_members(stored), read_series(path, MAX_LIGANDS, record)
    smiles = {each["name"]: each["smiles"] for each, _ in stored_ligands.listed_in(stored)}
    with Problems() as problems:
        for name in [name for name in series.entries if name in known]:
            series.left_out.pop(name, None)
            if (ligand := series.ligands.pop(name, None)) and stored_ligands.smiles_of(
                ligand.molecule
            ) != smiles[name]:
                problems.found.append(
                    f"{ligand.place}: the run has another molecule of this title. Rename it."
                )
    if not series.ligands and not series.left_out:
        logger.info("%s: the run has all these ligands already.", printable(str(path)))
        return Extension([], facts), series
    if len(known) + len(series.ligands) > MAX_LIGANDS:
        raise InputError(f"{path}: with these the run would pass the limit of {MAX_LIGANDS} ligands.")
    legs = [each.record.facts for each in stored if not is_receptor(each)][::2]
    earlier = [[state["name"] for state in each["states"]] for each in legs]
    selection = Selection(protocol, series, record, known, earlier)
    receptor = Receptor.stored(stored[0]) if is_receptor(stored[0]) else None
    try:
        if receptor is not None:
            selection.place(Placing(receptor.model, receptor.solute, receptor.shift))
        stars, members = selection.completed()
    except InputError as error:
        # The same command once more, as from a job that was queued again.
        if series.ligands or not series.left_out.keys() <= {each["name"] for each in facts["left_out"]}:
            raise
        logger.info("Nothing is added. %s", printable(str(error).split("\n")[0]))
        return Extension([], facts), series
    new = star_calculations(protocol, stars, members, receptor, legs[0]["replicas"], len(earlier), record)
    new[0] = _with_series(new[0], series, stars, members, len(known), {}, record)
    facts["left_out"] = [
        each for each in facts["left_out"] if each["name"] not in series.entries
    ] + _left_out(series)
    growth = 1 + sum(len(star.names) for star in stars) / sum(map(len, earlier))
    return Extension(new, facts, growth), series


def plan(calculations: list[NewCalculation]) -> dict[str, Any]:
    stars = {each.facts["star"]: each.facts for each in calculations if "star" in each.facts}
    edges = [
        {"from": one["name"], "to": other["name"], "heavy_atoms_changed": first + second, "star": number}
        for number, facts in stars.items()
        for (one, first), (other, second) in itertools.combinations(
            zip(facts["states"], facts["branch_sizes"], strict=True), 2
        )
    ]
    facts = calculations[0].facts
    return {
        "ligands": [each["name"] for each in facts["ligands"]],
        "left_out": facts["left_out"],
        "edges": edges,
    }


def _with_series(
    calculation: NewCalculation,
    series: "Series",
    stars: list["Star"],
    members: dict[str, Member],
    known: int,
    facts: dict[str, Any],
    record: Record,
) -> NewCalculation:
    """The first calculation of a batch keeps its new ligands, and what was said of them."""
    from openmm_tss.molecules.networks.drawing import draw_stars

    new = {name: members[name] for name in series.ligands}
    listed, files = [{"name": name} for name in new], dict[str, bytes]()
    if not DRY_RUN.get():
        listed, files = stored_ligands.to_store(new, known)
        picture = draw_stars(stars, {name: member.molecule for name, member in members.items()})
        files[f"mapping-{calculation.facts['star']}.png" if known else "mapping.png"] = picture
    facts = facts | {"ligands": listed, "series_warnings": record.warnings}
    facts["notes"] = [*record.notes, *calculation.facts["notes"]]
    return replace(calculation, facts=calculation.facts | facts, files={**calculation.files, **files})


def _left_out(series: "Series") -> list[dict[str, str]]:
    return [
        {"name": name, "cause": series.left_out[name]} for name in series.entries if name in series.left_out
    ]


def _experimental(protocol: RelativeProtocol, entries: dict[str, Entry], record: Record) -> dict[str, float]:
    temperature, binding = protocol.temperature.value, protocol.receptor is not None
    return read_affinities(protocol.experimental, entries, temperature, binding, record)


def _environment(protocol: RelativeProtocol) -> Environment:
    system, model = protocol.system, protocol.receptor.model if protocol.receptor else None
    return Environment(system.solvent or "water", system.ionic_strength.value, system.ph, model)


def _read_receptor(protocol: RelativeProtocol, record: Record) -> Assembly | None:
    if protocol.receptor is None:
        return None
    assert protocol.seed is not None
    options = system_options(protocol.system, protocol.seed)
    receptor = read_assembly(source_of(protocol.receptor), options, _environment(protocol), record)
    if receptor.implicit_forces:
        raise InputError(f"{receptor.path}: leave out its implicit solvent, and use --solvent implicit.")
    return receptor


def _most_central(stars: list["Star"], members: dict[str, Member], selection: "Selection") -> str:
    """The ligand with which the receptor is solvated and equilibrated."""
    charges = {name: round(net_charge(member.model.system)) for name, member in members.items()}
    alike, held = Counter(charges.values()), Counter(name for star in stars for name in star.names)
    placed = [name for name in members if name not in selection.borrowing]
    return max(placed, key=lambda name: (name not in selection.clashing, alike[charges[name]], held[name]))


def _solvated(
    protocol: RelativeProtocol, assembly: Assembly, placed: list[Member], central: Member, record: Record
) -> Receptor:
    from openmm_tss.molecules.ligands.series import pose_of

    assert protocol.seed is not None
    poses = [pose_of(member.molecule) for member in placed]
    assembly = with_room_for(assembly, poses, round(net_charge(central.model.system)))
    if assembly.box is not None and protocol.system.ionic_strength.value:
        record.warnings.append("The receptor's box keeps its own salt; ionic_strength is for the free leg.")
    options, shift = system_options(protocol.system, protocol.seed % 2**31), shift_to(assembly, poses[0])
    receptor = Receptor.around(
        assembly, central.model, np.vstack(poses), shift, options, _environment(protocol), record
    )
    charge = receptor.facts["net_charge"] + round(net_charge(placed[0].model.system))
    return replace(receptor, facts=record.facts | receptor.facts | {"net_charge": charge})


SETUP = JobSetup(prepare, open_calculation, plan, NetworkRounds, extend)
