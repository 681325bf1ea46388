"""Gives a force field the water and the ions that it lacks."""

import io
from xml.etree import ElementTree

from openmm import app

from openmm_tss.molecules.formats.forcefield import own_water_of
from openmm_tss.molecules.formats.forcefield_files import load_forcefield
from openmm_tss.molecules.ions import ion_file
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.water import OPENMM_DATA

# CHARMM's files for the settings of `water` that it has; its default is its own TIP3P.
_CHARMM_WATERS = {"spce": "spce", "tip4pew": "tip4pew"}


def with_solvent(
    forcefield: app.ForceField, names: tuple[str, ...], water: str, record: Record
) -> app.ForceField:
    """The force field, which was loaded from `names`, with water and ions wherever they can be added."""
    own_water = own_water_of(forcefield)
    charmm = next((name for name in names if name in ("charmm36.xml", "charmm36_2024.xml")), None)
    if charmm and own_water is None:
        name = f"{charmm.removesuffix('.xml')}/{_CHARMM_WATERS.get(water, 'water')}.xml"
        record.notes.append(f"Water and ions are from {name}.")
        return load_forcefield((*names, name), record)
    generators = {type(generator).__name__: generator for generator in forcefield.getGenerators()}
    # Other pair forces would need parameters of their own for each new atom type.
    if "NonbondedGenerator" not in generators or any(
        word in kind for kind in generators for word in ("LennardJones", "CustomNonbonded", "GB")
    ):
        return forcefield
    name = ion_file(own_water.name if own_water else water)
    if any(given.startswith("amber19") for given in names):
        name = name.replace("amber14", "amber19")
    own_ions = {t.atoms[0].element for t in forcefield._templates.values() if len(t.atoms) == 1}
    root = ElementTree.parse(OPENMM_DATA / name).getroot()
    if _keep_only_lacking(root, forcefield, own_ions, needs_water=own_water is None):
        # Neither water nor an ion has 1-4 pairs, but OpenMM insists that the files agree on their scales.
        for key in ("coulomb14scale", "lj14scale"):
            root.findall("NonbondedForce")[0].set(key, repr(getattr(generators["NonbondedGenerator"], key)))
        forcefield.loadFile(io.StringIO(ElementTree.tostring(root, encoding="unicode")))
        ions = "ions that the force field lacks" if own_ions else "ions"
        record.notes.append(f"{'Any' if own_water else 'Water and any'} {ions} are from {name}.")
    return forcefield


def _keep_only_lacking(
    root: ElementTree.Element, forcefield: app.ForceField, own_ions: set[app.Element], needs_water: bool
) -> bool:
    """Prune a file of water and ions, and return whether anything is left."""
    symbols = {kind.get("name"): kind.get("element", "") for kind in root.iterfind("AtomTypes/Type")}
    own_symbols = {element.symbol for element in own_ions if element is not None}

    def lacks(residue: ElementTree.Element) -> bool:
        types = [atom.get("type") for atom in residue.iterfind("Atom")]
        if len(types) > 1:
            return needs_water
        return symbols[types[0]] not in own_symbols and residue.get("name") not in forcefield._templates

    residues = root.findall("Residues")[0]
    residues[:] = filter(lacks, residues)
    used = {None, *(atom.get("type") for atom in residues.iter("Atom"))}
    for section in list(root):
        if section.tag == "AtomTypes":
            section[:] = [kind for kind in section if kind.get("name") in used]
        elif section.tag == "NonbondedForce":
            section[:] = [atom for atom in section if atom.get("type") in used]
        elif section.tag.startswith("Harmonic") and not needs_water:
            root.remove(section)
    return len(residues) > 0
