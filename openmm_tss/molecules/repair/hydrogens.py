"""Adds the hydrogens and virtual sites that a structure lacks, and names residues that fit no template."""

import random
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import openmm
from openmm import app

from openmm_tss.errors import InputError
from openmm_tss.molecules.parameters.forcefield import build_system
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.repair.residues import Residue, standard_bonds
from openmm_tss.molecules.repair.unmatched import explain
from openmm_tss.molecules.system.elements import describe_residue, is_hydrogen, list_some


def complete(
    modeller: app.Modeller,
    forcefield: app.ForceField,
    residues: list[Residue],
    seed: int,
    record: Record,
    ph: float,
    optional: bool,
) -> openmm.System:
    """Add what the structure lacks and parameterise it. Residues that fit a template are left as they are.

    `optional` says that the user could do without a residue that has no template.
    """
    variants, aliases = [r.variant for r in residues], [r.alias for r in residues]
    with _seeded(seed):
        system = _system_if_complete(forcefield, modeller.topology)
        if system is None and _add_hydrogens(modeller, forcefield, variants, ph, record):
            system = _system_if_complete(forcefield, modeller.topology)
        if system is None:
            _add_virtual_sites(modeller, forcefield, record)
            _restore_names(modeller.topology, aliases)
            if unmatched := forcefield.getUnmatchedResidues(modeller.topology):
                raise InputError("\n".join(explain(modeller.topology, unmatched, optional)))
            system = build_system(forcefield, modeller.topology)
    _restore_names(modeller.topology, aliases)
    _note_histidines(modeller.topology, record)
    return system


def _restore_names(topology: app.Topology, aliases: list[str | None]) -> None:
    for residue, alias in zip(topology.residues(), aliases, strict=True):
        residue.name = alias or residue.name


def _note_histidines(topology: app.Topology, record: Record) -> None:
    found: dict[str, list[str]] = {}
    for residue in topology.residues():
        if residue.name == "HIS":
            protons = {"HD1", "HE2"} & {atom.name for atom in residue.atoms()}
            variant = "HIP" if len(protons) == 2 else "HID" if "HD1" in protons else "HIE"
            found.setdefault(variant, []).append(describe_residue(residue))
    for variant, names in found.items():
        record.notes.append(f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} {variant}.")


def _system_if_complete(forcefield: app.ForceField, topology: app.Topology) -> openmm.System | None:
    """Only building a System tries patches and merged residues, which CHARMM's chain ends need."""
    try:
        return build_system(forcefield, topology)
    except ValueError:
        return None


def _add_virtual_sites(modeller: app.Modeller, forcefield: app.ForceField, record: Record) -> None:
    before = modeller.topology.getNumAtoms()
    # A residue with no template at all gets a better message afterwards.
    with suppress(ValueError):
        modeller.addExtraParticles(forcefield)
    if added := modeller.topology.getNumAtoms() - before:
        record.notes.append(f"Added {added} virtual sites that the force field asks for.")


def _add_hydrogens(
    modeller: app.Modeller, forcefield: app.ForceField, variants: list[str | None], ph: float, record: Record
) -> bool:
    """Returns whether any residue changed."""
    unmatched = set(forcefield.getUnmatchedResidues(modeller.topology))
    if all(residue.name == "HOH" and len(residue) >= 3 for residue in unmatched):
        return False
    present: dict[app.Residue, list[tuple[str, str]]] = {}
    for bond in modeller.topology.bonds():
        heavy, light = sorted(bond, key=is_hydrogen)
        if is_hydrogen(light):
            present.setdefault(light.residue, []).append((light.name, heavy.name))
    residues = list(modeller.topology.residues())
    wanted = [
        variant if residue in unmatched else present.get(residue, variant)
        for residue, variant in zip(residues, variants, strict=True)
    ]
    # Reference is the one platform whose minimisation repeats exactly.
    modeller.addHydrogens(pH=ph, variants=wanted, platform=openmm.Platform.getPlatform("Reference"))
    if surplus := _surplus(modeller.topology, has_acid_ends=bool(forcefield._patches)):
        modeller.delete(surplus)
    return _report(residues, modeller.topology, ph, record)


def _surplus(topology: app.Topology, has_acid_ends: bool) -> list[app.Atom]:
    """Hydrogens in the place of a bond, as where a ring closes or a phosphate sits, or of a charge."""
    bonded: dict[app.Atom, list[app.Atom]] = {}
    for first, second in topology.bonds():
        bonded.setdefault(first, []).append(second)
        bonded.setdefault(second, []).append(first)
    surplus = []
    for atom, others in bonded.items():
        if atom.name == "N" and any(other.residue is not atom.residue for other in others):
            room = 3
        elif atom.name == "OXT" and not has_acid_ends:
            room = 1
        elif atom.element in (app.element.oxygen, app.element.sulfur):
            room = 2
        else:
            continue
        if len(others) > room and standard_bonds(atom.residue.name):
            hydrogens = sorted(filter(is_hydrogen, others), key=lambda other: other.name, reverse=True)
            surplus += hydrogens[: len(others) - room]
    return surplus


def _report(before: list[app.Residue], topology: app.Topology, ph: float, record: Record) -> bool:
    """Returns whether any residue changed."""
    on_carbon = {
        light
        for bond in topology.bonds()
        for heavy, light in (bond, bond[::-1])
        if heavy.element is app.element.carbon
    }
    grown, count, altered = [], 0, []
    for old, new in zip(before, topology.residues(), strict=True):
        had, has = ({atom.name: atom for atom in each.atoms() if is_hydrogen(atom)} for each in (old, new))
        if added := [name for name in has if name not in had]:
            grown.append(describe_residue(old))
            count += len(added)
        # An amide's hydrogen, or one on carbon, is no matter of protonation.
        polar = [name for name in added if has[name] not in on_carbon and (name != "H" or "H2" in has)]
        changes = [f"+{name}" for name in polar]
        changes += [f"-{name}" for name in had if name not in has]
        if had and changes:
            altered.append(f"{describe_residue(old)} ({' '.join(changes)})")
    if grown:
        record.notes.append(
            f"Added {count} hydrogens to {list_some(grown)}, for pH {ph:g} unless a residue's name states "
            "its protonation."
        )
    if altered:
        record.warnings.append(
            f"With the hydrogens that they came with, these residues fit no template, so their protonation "
            f"was changed: {list_some(altered)}."
        )
    return bool(grown or altered)


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Modeller draws from the global generator, which belongs to the caller."""
    state = random.getstate()
    random.seed(seed)
    try:
        yield
    finally:
        random.setstate(state)
