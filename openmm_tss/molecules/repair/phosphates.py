"""Templates and parameters for phosphorylated residues, converted from AmberTools as it is installed.

tleap builds one peptide of them all. The terms in it that involve an atom type of phosaa's become XML; the
rest are the protein force field's own.
"""

import io
import itertools
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import openmm
from openmm import app

from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands.programs import INSTALL_AMBERTOOLS, find_program, run_program
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.repair.modified import PHOSPHORYLATED
from openmm_tss.molecules.system.forces import nonbonded_force
from openmm_tss.molecules.system.plain import forces_of, masses_of, number, particle_parameters

# OpenMM's files, and the version of ffSB and phosaa that goes with each.
_VERSIONS = {
    "amber14-all.xml": "14SB",
    "protein.ff14SB.xml": "14SB",
    "amber19-all.xml": "19SB",
    "protein.ff19SB.xml": "19SB",
}
_SCRIPT = """source leaprc.protein.ff{version}
source leaprc.phosaa{version}
peptide = sequence {{ ACE {names} NME }}
saveamberparm peptide peptide.prmtop peptide.inpcrd
quit
"""


def add_phosphates(
    forcefield: app.ForceField, names: tuple[str, ...], needed: list[str], record: Record
) -> None:
    """Unless the force field has its own. `needed` names the structure's residues, for a message."""
    if forcefield._patches or not PHOSPHORYLATED.keys().isdisjoint(forcefield._templates):
        return
    version = next((_VERSIONS[Path(name).name] for name in names if Path(name).name in _VERSIONS), None)
    lack = f"the force field has no parameters for the phosphorylated {', '.join(needed)}."
    if version is None:
        raise InputError(
            f"{lack} Use --forcefield amber14-all.xml or amber19-all.xml, or add a file that has them."
        )
    if find_program("tleap") is None:
        raise InputError(f"{lack} They come with AmberTools: install it with '{INSTALL_AMBERTOOLS}'.")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        script = _SCRIPT.format(version=version, names=" ".join(PHOSPHORYLATED))
        (folder / "leap.in").write_text(script, encoding="ascii")
        try:
            run_program("tleap -s -f leap.in", folder, "peptide.prmtop")
        except InputError as error:
            raise InputError(
                f"{lack} They are phosaa{version} of AmberTools 20 or later, but {error}"
            ) from None
        peptide = app.AmberPrmtopFile(str(folder / "peptide.prmtop"))
    forcefield.loadFile(
        io.StringIO(ElementTree.tostring(_converted(peptide, forcefield), encoding="unicode"))
    )
    record.notes.append(f"Phosphorylated residues have the parameters of AmberTools' phosaa{version}.")


def _converted(peptide: app.AmberPrmtopFile, forcefield: app.ForceField) -> ElementTree.Element:
    system, atoms = peptide.createSystem(), list(peptide.topology.atoms())
    types = [
        _type_of(atom, kind, forcefield)
        for atom, kind in zip(atoms, peptide._prmtop.getAtomTypes(), strict=True)
    ]
    new = {kind: index for index, kind in enumerate(types) if kind not in forcefield._atomTypes}
    parameters, masses = particle_parameters(nonbonded_force(system)), masses_of(system)
    root = ElementTree.Element("ForceField")

    def add(parent: ElementTree.Element, tag: str, **values: object) -> ElementTree.Element:
        return ElementTree.SubElement(parent, tag, {key: str(value) for key, value in values.items()})

    kinds, residues = add(root, "AtomTypes"), add(root, "Residues")
    nonbonded = add(root, "NonbondedForce", coulomb14scale=1 / 1.2, lj14scale=0.5)
    add(nonbonded, "UseAttributeFromResidue", name="charge")
    for kind, index in new.items():
        add(
            kinds,
            "Type",
            name=kind,
            element=atoms[index].element.symbol,
            mass=masses[index],
            **{"class": kind},
        )
        add(nonbonded, "Atom", type=kind, sigma=parameters[index, 1], epsilon=parameters[index, 2])
    for residue in list(peptide.topology.residues())[1:-1]:
        template = add(residues, "Residue", name=residue.name)
        for atom in residue.atoms():
            add(
                template,
                "Atom",
                name=atom.name,
                type=types[atom.index],
                charge=round(parameters[atom.index, 0], 6),
            )
        for first, second in residue.internal_bonds():
            add(template, "Bond", atomName1=first.name, atomName2=second.name)
        for name in ("N", "C"):
            add(template, "ExternalBond", atomName=name)

    def typed(members: list[int]) -> dict[str, str]:
        return {f"type{k}": types[atom] for k, atom in enumerate(members, start=1)}

    for word, size, key in (("Bond", 2, "length"), ("Angle", 3, "angle")):
        section = add(root, f"Harmonic{word}Force")
        (force,) = forces_of(system, getattr(openmm, f"Harmonic{word}Force"))
        for index in range(getattr(force, f"getNum{word}s")()):
            term = getattr(force, f"get{word}Parameters")(index)
            if any(types[atom] in new for atom in term[:size]):
                add(section, word, **typed(term[:size]), **{key: number(term[size])}, k=number(term[-1]))
    section = add(root, "PeriodicTorsionForce", ordering="amber")
    bonds = {frozenset((first.index, second.index)) for first, second in peptide.topology.bonds()}
    (force,) = forces_of(system, openmm.PeriodicTorsionForce)
    torsions: dict[tuple[int, ...], dict[str, float]] = {}
    for index in range(force.getNumTorsions()):
        *members, periodicity, phase, height = force.getTorsionParameters(index)
        if any(types[atom] in new for atom in members):
            terms = torsions.setdefault(tuple(members), {})
            k = len(terms) // 3 + 1
            terms |= {f"periodicity{k}": periodicity, f"phase{k}": number(phase), f"k{k}": number(height)}
    for (a, b, c, d), terms in torsions.items():
        if all(frozenset(pair) in bonds for pair in itertools.pairwise((a, b, c, d))):
            add(section, "Proper", **typed([a, b, c, d]), **terms)
        else:
            add(section, "Improper", **typed([c, a, b, d]), **terms)
    return root


def _type_of(atom: app.Atom, kind: str, forcefield: app.ForceField) -> str:
    """In ff19SB the backbone's types choose its CMAP, which is the same as the parent's."""
    parent = forcefield._templates.get(PHOSPHORYLATED.get(atom.residue.name, ""))
    if parent is not None and atom.name in ("N", "CA", "C"):
        return str(next(each.type for each in parent.atoms if each.name == atom.name))
    return f"protein-{kind}" if f"protein-{kind}" in forcefield._atomTypes else f"phosaa-{kind}"
