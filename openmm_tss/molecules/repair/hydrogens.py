"""Adds the hydrogens and virtual sites that a structure lacks, and names residues that fit no template."""

import random
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import openmm
from openmm import app

from openmm_tss.errors import InputError
from openmm_tss.molecules.parameters.forcefield import build_system
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.elements import describe_residue, is_hydrogen, list_some


def complete(
    modeller: app.Modeller,
    forcefield: app.ForceField,
    variants: list[str | None],
    seed: int,
    record: Record,
    ph: float,
    optional: bool,
) -> openmm.System:
    """Add what the structure lacks and parameterise it. Residues that fit a template are left as they are.

    `optional` says that the user could do without a residue that has no template.
    """
    with _seeded(seed):
        system = _system_if_complete(forcefield, modeller.topology)
        if system is None and _add_hydrogens(modeller, forcefield, variants, ph, record):
            system = _system_if_complete(forcefield, modeller.topology)
        if system is None:
            _add_virtual_sites(modeller, forcefield, record)
            _require_templates(modeller.topology, forcefield, optional)
            system = build_system(forcefield, modeller.topology)
    _note_histidines(modeller.topology, record)
    return system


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
    changed = [
        (describe_residue(old), len(new) - len(old))
        for old, new in zip(residues, modeller.topology.residues(), strict=True)
        if len(new) != len(old)
    ]
    if changed:
        listed = list_some([name for name, _ in changed])
        record.notes.append(
            f"Added {sum(count for _, count in changed)} hydrogens to {listed}, for pH {ph:g} unless a "
            "residue's name states its protonation."
        )
    return bool(changed)


def _require_templates(topology: app.Topology, forcefield: app.ForceField, optional: bool) -> None:
    unmatched = forcefield.getUnmatchedResidues(topology)
    if not unmatched:
        return
    # An unknown residue in a chain also spoils the match of its neighbours.
    unknown = [residue for residue in unmatched if residue.name not in app.Topology._standardBonds]
    residue = (unknown or unmatched)[0]
    if residue.name == "HOH":
        advice = "Set water to the model that the structure was built with."
    elif not unknown:
        advice = (
            "Check its atom names, and that each chain has at least two residues or caps. To have its "
            "hydrogens added afresh, use --solute 'not element H'."
        )
    else:
        advice = (
            "Supply it with all its hydrogens and a --forcefield XML file that has its template, or as "
            "Amber or GROMACS files."
        )
        if optional:
            others = " ".join(f'"{name}"' for name in dict.fromkeys(other.name for other in unknown))
            advice += (
                f" Or leave it out, as in --solute protein or --solute 'not (water or resname {others})'."
            )
    names = [atom.name for atom in residue.atoms()]
    listed = " ".join(names[:30]) + (" ..." if len(names) > 30 else "")
    raise InputError(f"the force field has no template for {describe_residue(residue)} ({listed}). {advice}")


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Modeller draws from the global generator, which belongs to the caller."""
    state = random.getstate()
    random.seed(seed)
    try:
        yield
    finally:
        random.setstate(state)
