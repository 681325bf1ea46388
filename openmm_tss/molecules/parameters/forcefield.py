"""Force field XML: loading it safely, the water, ions and templates it lacks, and the terms it misses.

OpenMM executes <Script> and <InitializationScript>, and passes useDispersionCorrection to eval.
So it never opens a user's file: it is handed trees that were checked here, includes resolved.
"""

import io
import itertools
import os
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import openmm
from openmm import app
from openmm.app.forcefield import _getDataDirectories, parsers

from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.parsing import parse_xml, parsing
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.elements import describe
from openmm_tss.molecules.system.forces import bonded_forces, term_atoms
from openmm_tss.molecules.system.lennard_jones import read_lennard_jones
from openmm_tss.molecules.system.plain import constraint_lengths, ordered
from openmm_tss.molecules.system.water import OPENMM_DATA, Water, identify_water, ion_file, water_of

_DEFINITIONS = ("Info", "AtomTypes", "Residues", "Patches", "Include")
_MAX_FILES = 200
# CHARMM's files for the settings of `water` that it has; its default is its own TIP3P.
_CHARMM_WATERS = {"spce": "spce", "tip4pew": "tip4pew"}
# CHARMM's alanine dipeptide holds both caps: each one's linking atom, then the others.
_CAPS = {"ACE": ("CLP", "OL", "CL", "HL1", "HL2", "HL3"), "NME": ("NR", "HR", "CR", "HR1", "HR2", "HR3")}


def load_forcefield(names: tuple[str, ...], record: Record) -> app.ForceField:
    """Each name is a user's file if there is one, and otherwise a file installed with OpenMM."""
    queue = [(name, Path(), "") for name in names]
    documents: dict[Path, str | io.StringIO] = {}
    while queue:
        name, folder, includer = queue.pop(0)
        own = folder / name
        path = own if os.path.exists(own) else _installed(name, includer)  # noqa: PTH110
        if path.resolve() in documents:
            continue
        if len(documents) >= _MAX_FILES:
            raise InputError(f"{path}: a force field may consist of at most {_MAX_FILES} files.")
        if path is not own:
            documents[path.resolve()] = str(path)
            continue
        root = _checked(path, record.read(path))
        for include in root.findall("Include"):
            queue.append((include.get("file", ""), path.parent, f" It is included by {path}."))
            root.remove(include)
        documents[path.resolve()] = io.StringIO(ElementTree.tostring(root, encoding="unicode"))
    with parsing(Path(", ".join(names)), "a force field"):
        return app.ForceField(*documents.values())


def build_system(forcefield: app.ForceField, topology: app.Topology) -> openmm.System:
    return forcefield.createSystem(topology, rigidWater=True, removeCMMotion=False)


def own_water_of(forcefield: app.ForceField) -> Water | None:
    found = water_of(forcefield)
    if found is None:
        return None
    system, topology = found
    name = identify_water(system, read_lennard_jones(system), np.arange(system.getNumParticles()))
    return Water(name or "force field", system, topology)


def check_terms(
    forcefield: app.ForceField, system: openmm.System, topology: app.Topology, record: Record
) -> None:
    """OpenMM leaves out, without a word, any bond or angle that the force field has no parameters for."""
    terms = {atoms for force in bonded_forces(system) for atoms in term_atoms(force)}
    terms |= constraint_lengths(system).keys()
    terms |= {atoms[::-1] for atoms in terms}
    neighbours: dict[app.Atom, list[app.Atom]] = {}
    for first, second in topology.bonds():
        if first.element is None or second.element is None:
            continue
        if (first.index, second.index) not in terms:
            raise InputError(f"the force field has no bond from {describe(first)} to {describe(second)}.")
        neighbours.setdefault(first, []).append(second)
        neighbours.setdefault(second, []).append(first)
    missing = [
        centre
        for centre, around in neighbours.items()
        for a, b in itertools.combinations(around, 2)
        if (a.index, centre.index, b.index) not in terms and ordered(a.index, b.index) not in terms
    ]
    if missing:
        record.warnings.append(
            f"The force field has no parameters for {len(missing)} of the angles, "
            f"the first at {describe(missing[0])}."
        )
    _warn_of_opls(forcefield, system, record)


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


def extend_templates(forcefield: app.ForceField, names: tuple[str, ...]) -> None:
    """Help with common residues that OpenMM's files leave unmatched or ambiguous."""
    forcefield.registerTemplateMatcher(_match_ion_by_name)
    if "charmm36.xml" in names:
        for name in sorted(_CAPS.keys() - forcefield._templates.keys()):
            forcefield.registerResidueTemplate(_charmm_cap(name, forcefield._templates["ALAD"]))


def _installed(name: str, includer: str) -> Path:
    for directory in map(Path, _getDataDirectories()):
        # A name that climbs out of the directory must not pass for a trusted file.
        if os.path.isfile(directory / name) and not Path(name).is_absolute() and ".." not in Path(name).parts:  # noqa: PTH113
            return directory / name
    raise InputError(f"{name}: there is no such force field file, here or among OpenMM's own.{includer}")


def _checked(path: Path, text: str) -> ElementTree.Element:
    root = parse_xml(path, text)
    if root.tag != "ForceField":
        raise InputError(f"{path}: an OpenMM force field starts with <ForceField>, not <{root.tag}>.")
    for element in root.iter():
        if element.tag.endswith("Script"):
            raise InputError(
                f"{path}: <{element.tag}> holds Python code, which is never run from an input file."
            )
        if element.get("useDispersionCorrection", "True") not in ("True", "False", "1", "0"):
            raise InputError(f"{path}: useDispersionCorrection in <{element.tag}> must be True or False.")
    for child in root:
        if child.tag not in parsers and child.tag not in _DEFINITIONS:
            raise InputError(f"{path}: OpenMM does not know <{child.tag}> and would silently leave it out.")
    return root


def _warn_of_opls(forcefield: app.ForceField, system: openmm.System, record: Record) -> None:
    """OPLS files, such as LigParGen's, rely on a script of the user's to apply the geometric rule."""
    scales = [
        (generator.coulomb14scale, generator.lj14scale)
        for generator in forcefield.getGenerators()
        if isinstance(generator, app.forcefield.NonbondedGenerator)
    ]
    if (0.5, 0.5) in scales and not any(
        isinstance(f, openmm.CustomNonbondedForce) for f in system.getForces()
    ):
        record.warnings.append(
            "The force field scales 1-4 pairs as OPLS does, but its XML mixes σ by Lorentz-Berthelot. "
            "For OPLS's geometric rule, supply GROMACS files."
        )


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


def _match_ion_by_name(forcefield: app.ForceField, residue: app.Residue, *_: Any) -> Any:
    """Only the name tells FE from FE2, or CU from CU1."""
    template = forcefield._templates.get(residue.name)
    if template is None or len(residue) != 1:
        return None
    return template if [atom.element for atom in template.atoms] == [next(residue.atoms()).element] else None


def _charmm_cap(name: str, dipeptide: Any) -> Any:
    """CHARMM has caps only as patches, which do not match a file where a cap is a residue of its own."""
    cap, members = app.ForceField._TemplateData(name), _CAPS[name]
    for atom in dipeptide.atoms:
        if atom.name in members:
            cap.addAtom(app.ForceField._TemplateAtomData(atom.name, atom.type, atom.element, atom.parameters))
    for bond in dipeptide.bonds:
        ends = [dipeptide.atoms[index].name for index in bond]
        if set(ends) <= set(members):
            cap.addBondByName(*ends)
    cap.addExternalBondByName(members[0])
    return cap
