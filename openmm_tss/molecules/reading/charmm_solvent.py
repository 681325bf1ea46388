"""The water and ions that are added to CHARMM input: its own, its parameter files', or CHARMM36's."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openmm
from openmm import app

from openmm_tss.arrays import Bools
from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.charmm_forces import KCAL, TO_SIGMA, build_system
from openmm_tss.molecules.reading.charmm_parameters import Parameters, statements
from openmm_tss.molecules.reading.charmm_psf import Psf, PsfAtom, concatenated, small_psf, topology_of
from openmm_tss.molecules.record import Record
from openmm_tss.molecules.system.connectivity import Molecules
from openmm_tss.molecules.system.elements import standard_mass
from openmm_tss.molecules.system.lennard_jones import read_lennard_jones
from openmm_tss.molecules.system.model import Model, Parameteriser
from openmm_tss.molecules.system.plain import bond_lengths, constraint_lengths, forces_of, number
from openmm_tss.molecules.system.water import OPENMM_DATA, Water, identify_water, ion_file, ion_parameters

_CHARMM36 = "charmm36/water.xml"
_CHARMM_TIP3P = "CHARMM TIP3P"
_IONS = {app.element.sodium: ("SOD", 1.0), app.element.chlorine: ("CLA", -1.0)}
_CHARGES = (-0.834, 0.417, 0.417)
# In types of its own, since the files may use OT and HT for another model.
_TIP3P_TYPES = ("TIP3_O", "TIP3_H", "TIP3_H")
_TIP3P_CARDS = """BONDS
TIP3_O TIP3_H 450.0 0.9572
ANGLES
TIP3_H TIP3_O TIP3_H 55.0 104.52
NONBONDED
TIP3_O 0.0 -0.1521 1.7682
TIP3_H 0.0 -0.046 0.2245
"""


@dataclass(frozen=True, eq=False)
class _WithSolvent(Parameteriser):
    psf: Psf
    parameters: Parameters
    water: Psf
    ions: dict[app.Element, Psf]

    def subset(self, keep: Bools) -> "_WithSolvent":
        return replace(self, psf=self.psf.subset(keep))

    def __call__(self, topology: app.Topology) -> openmm.System:
        added = dict.fromkeys(atom.residue for atom in list(topology.atoms())[len(self.psf.atoms) :])
        parts = [self.water if len(each) > 1 else self.ions[next(each.atoms()).element] for each in added]
        whole = concatenated([self.psf, *parts])
        assert len(whole.atoms) == topology.getNumAtoms()
        return build_system(whole, self.parameters).system


def provide_solvent(
    model: Model, psf: Psf, molecules: Molecules, parameters: Parameters, is_charmm: bool, record: Record
) -> None:
    """`is_charmm` is false for another force field that was converted to CHARMM's format."""
    if (water := _own_water(model, psf, molecules)) is not None:
        origin = "that of the PSF"
    elif is_charmm:
        water, origin = _tip3p(parameters, record)
    else:
        record.notes.append(
            "The parameters do not follow CHARMM's own conventions, so any water that is added is that of "
            "system.water, and gets no NBFIX."
        )
        return
    model.own_water = _rigid(water, parameters)
    ions, origins = {}, []
    atoms = list(model.topology.atoms())
    single = {atoms[i].element: i for i in np.flatnonzero(molecules.is_ion[molecules.labels]).tolist()}
    for element, (name, charge) in _IONS.items():
        atom = PsfAtom("", "1", name, name, name, charge, standard_mass(element))
        if element in single and psf.atoms[single[element]].charge == charge:
            atom, source = psf.atoms[single[element]], "the PSF"
        elif parameters.has("Lennard-Jones", name):
            source = _file_of(parameters, name)
        else:
            source = _add_ion(parameters, element, None if is_charmm else model.own_water.name)
        ions[element] = small_psf([atom])
        origins.append(f"{atom.type} of {source}")
    model.parameterise = _WithSolvent(psf, parameters, water, ions)
    record.notes.append(
        f"Any water that is added is {origin} ({model.own_water.name}), and any ions are "
        f"{' and '.join(origins)}."
    )


def _own_water(model: Model, psf: Psf, molecules: Molecules) -> Psf | None:
    """One of the PSF's waters, if it has its atoms in the usual order."""
    atoms = list(model.topology.atoms())
    for label in np.flatnonzero(molecules.is_water)[-1:]:
        elements = [atoms[index].element for index in molecules.atoms(label)]
        if elements[:3] == [app.element.oxygen, app.element.hydrogen, app.element.hydrogen]:
            return psf.subset(molecules.labels == label)
    return None


def _tip3p(parameters: Parameters, record: Record) -> tuple[Psf, str]:
    types, origin = _TIP3P_TYPES, "CHARMM36's, since the parameter files have none"
    oxygen, bond = parameters.find("Lennard-Jones", ["OT"]), parameters.find("bond", ["OT", "HT"])
    if (
        oxygen
        and bond
        and parameters.has("Lennard-Jones", "HT")
        and parameters.has("angle", "HT", "OT", "HT")
    ):
        # Only the model's charges are not in the parameter files, so it has to be this one.
        if np.allclose([*oxygen.rows()[0][1:3], bond.rows()[0][1]], [-0.1521, 1.7682, 0.9572], rtol=1e-3):
            types, origin = ("OT", "HT", "HT"), f"that of {_file_of(parameters, 'OT')}"
        else:
            origin = "CHARMM36's"
            record.warnings.append(
                f"The water at {oxygen.place} is not TIP3P, but any water that is added is CHARMM's TIP3P. "
                "For another model, supply the system solvated."
            )
    if types == _TIP3P_TYPES:
        _add_cards(parameters, _TIP3P_CARDS, OPENMM_DATA / _CHARMM36)
    atoms = [
        PsfAtom("", "1", "TIP3", *values)
        for values in zip(("OH2", "H1", "H2"), types, _CHARGES, (15.9994, 1.008, 1.008), strict=True)
    ]
    return small_psf(atoms, bond=[(0, 1), (0, 2)], angle=[(1, 0, 2)]), origin


def _rigid(water: Psf, parameters: Parameters) -> Water:
    system = build_system(water, parameters).system
    lengths = bond_lengths(system)
    for force in forces_of(system, openmm.HarmonicAngleForce):
        if force.getNumAngles():
            lengths[1, 2] = 2 * lengths[0, 1] * math.sin(number(force.getAngleParameters(0)[3]) / 2)
    if (1, 2) not in lengths:
        raise InputError(
            "its water has neither an angle nor a bond between the hydrogens to give it a shape."
        )
    for pair in sorted(lengths.keys() - constraint_lengths(system).keys()):
        system.addConstraint(*pair, lengths[pair])
    table = read_lennard_jones(system)
    name = identify_water(system, table, np.arange(len(water.atoms)))
    if name is None and np.allclose([atom.charge for atom in water.atoms[:3]], _CHARGES):
        name = _CHARMM_TIP3P if table.epsilon[table.types[1], table.types[1]] else None
    return Water(name or "force field", system, topology_of(water))


def _add_ion(parameters: Parameters, element: app.Element, amber_water: str | None) -> str:
    """CHARMM36's with its NBFIX, or else Amber's for that water. Returns where it is from."""
    name, file = _IONS[element][0], ion_file(amber_water) if amber_water else _CHARMM36
    special = []
    if amber_water:
        _, sigma, epsilon = ion_parameters(amber_water, element).tolist()
    else:
        (force,) = ElementTree.parse(OPENMM_DATA / file).iterfind("LennardJonesForce")
        (own,) = force.iterfind(f"Atom[@type='{name}']")
        sigma, epsilon = float(own.attrib["sigma"]), float(own.attrib["epsilon"])
        for pair in (each.attrib for each in force.iterfind("NBFixPair")):
            if name in (pair["type1"], pair["type2"]):
                depth, distance = float(pair["epsilon"]) / KCAL, float(pair["sigma"]) / TO_SIGMA
                special.append(f"{pair['type1']} {pair['type2']} {-depth} {distance}")
    cards = ["NONBONDED", f"{name} 0 {-epsilon / KCAL} {sigma / TO_SIGMA / 2}", "NBFIX", *special]
    _add_cards(parameters, "\n".join(cards), OPENMM_DATA / file)
    return f"OpenMM's {file}"


def _add_cards(parameters: Parameters, text: str, path: Path) -> None:
    """They yield to any of the user's."""
    list(parameters.take(statements(path, text), rank=-1))


def _file_of(parameters: Parameters, name: str) -> str:
    card = parameters.find("Lennard-Jones", [name])
    assert card is not None
    return card.lines[0].path.name
