"""The repairs of a structure in their order, up to its hydrogens."""

from typing import NamedTuple

from openmm import app

from openmm_tss.arrays import Floats
from openmm_tss.errors import Problems
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.repair.chains import mend_chains, split_caps
from openmm_tss.molecules.repair.heavy_atoms import build_heavy_atoms
from openmm_tss.molecules.repair.metals import protonate_sites
from openmm_tss.molecules.repair.modified import complete_phosphate, is_replaced, substitute
from openmm_tss.molecules.repair.phosphates import add_phosphates
from openmm_tss.molecules.repair.residues import Residue, build_topology, cross_links, metals_in
from openmm_tss.molecules.repair.unmatched import foreign_links, is_unknown, refusals
from openmm_tss.molecules.system.elements import describe_residue


class Setting(NamedTuple):
    """The force field with its files' names, the chains' sequences, metals from other files, and the box."""

    forcefield: app.ForceField
    names: tuple[str, ...]
    sequences: dict[str, list[str]]
    metals: list[tuple[str, Floats]]
    box: Floats | None


def repair(
    residues: list[Residue],
    setting: Setting,
    options: SystemOptions,
    environment: Environment,
    record: Record,
) -> tuple[list[Residue], app.Topology, Floats]:
    """The residues, whose molecules are whole, once mended; and their topology and positions."""
    forcefield, box = setting.forcefield, setting.box
    if any(map(is_replaced, residues)):
        # Its parent would not have the link.
        linked = {a.residue.index for link in foreign_links(build_topology(residues, box)[0]) for a in link}
        for index, residue in enumerate(residues):
            if index not in linked:
                substitute(residue, record)
    if not forcefield._patches:
        residues = [part for residue in residues for part in split_caps(residue)]
    with Problems() as problems:
        if phosphorylated := [residue for residue in residues if residue.alias]:
            with problems.noting():
                add_phosphates(
                    forcefield, setting.names, [f"{r.alias} {r.id}" for r in phosphorylated], record
                )
        for residue in phosphorylated:
            with problems.noting():
                complete_phosphate(residue, environment.ph, record)
        with problems.noting():
            residues = mend_chains(residues, setting.sequences, options, record)
            topology, positions = build_heavy_atoms(residues, box, options.seed, record)
        if problems.found:
            problems.found += _also_refused(
                build_topology(residues, box)[0], forcefield, not environment.decoupling
            )
    metals = [(describe_residue(residue), atom.position) for residue, atom in metals_in(residues)]
    bonded = {atom.residue.index for link in cross_links(topology) for atom in link}
    protonate_sites(residues, metals + setting.metals, bonded, record)
    return residues, topology, positions


def _also_refused(topology: app.Topology, forcefield: app.ForceField, optional: bool) -> list[str]:
    """What adding hydrogens would not have cured."""
    unmatched = forcefield.getUnmatchedResidues(topology)
    links = [link for link in foreign_links(topology) if any(atom.residue in unmatched for atom in link)]
    return refusals(topology, links, [residue for residue in unmatched if is_unknown(residue.name)], optional)
