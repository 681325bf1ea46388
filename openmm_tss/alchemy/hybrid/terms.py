"""A plain System's bonded terms and exceptions as a multiset, so that states can be subtracted."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import openmm

from openmm_tss.arrays import Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.system.forces import term_atoms
from openmm_tss.molecules.system.plain import forces_of, number


class Term(NamedTuple):
    """`values` are in the order of OpenMM's parameters; for a CMAP term they are its map."""

    kind: str
    atoms: tuple[int, ...]
    values: tuple[float, ...]


# For each force: the kind of its terms, OpenMM's word for one, and how many atoms it has.
_STANDARD = {
    openmm.HarmonicBondForce: ("bond", "Bond", 2),
    openmm.HarmonicAngleForce: ("angle", "Angle", 3),
    openmm.PeriodicTorsionForce: ("torsion", "Torsion", 4),
    openmm.NonbondedForce: ("exception", "Exception", 2),
}
EXCLUDED = (0.0, 1.0, 0.0)


def read_terms(system: openmm.System, numbering: Ints) -> Counter[Term]:
    """With atom i called `numbering[i]`, and without the terms that have no strength."""
    numbers = numbering.tolist()
    terms: Counter[Term] = Counter()
    for kind, atoms, values in _listed(system):
        if kind in ("bond", "angle", "torsion") and not values[-1]:
            continue
        if kind == "exception" and not values[2]:
            values = (values[0], *EXCLUDED[1:])
        renamed = tuple(numbers[atom] for atom in atoms)
        terms[Term(kind, renamed if kind == "map" else min(renamed, renamed[::-1]), values)] += 1
    return terms


def add_terms(system: openmm.System, nonbonded: openmm.NonbondedForce, terms: Counter[Term]) -> None:
    """Exceptions go into `nonbonded`, and the rest into the System's force of their kind or a new one."""
    for force_type, (kind, word, _) in _STANDARD.items():
        if kind != "exception" and not forces_of(system, force_type):
            system.addForce(force_type())
        force = nonbonded if kind == "exception" else forces_of(system, force_type)[0]
        for term in terms.elements():
            if term.kind == kind:
                getattr(force, f"add{word}")(*term.atoms, *term.values)
    mapped, numbers = openmm.CMAPTorsionForce(), {}
    for term in terms.elements():
        if term.kind == "map":
            if term.values not in numbers:
                numbers[term.values] = mapped.addMap(math.isqrt(len(term.values)), term.values)
            mapped.addTorsion(numbers[term.values], *term.atoms)
    if numbers:
        system.addForce(mapped)


def _listed(system: openmm.System) -> Iterator[Term]:
    for force in system.getForces():
        if type(force) in _STANDARD:
            kind, word, width = _STANDARD[type(force)]
            for index in range(getattr(force, f"getNum{word}s")()):
                row = getattr(force, f"get{word}Parameters")(index)
                values = tuple(value if isinstance(value, int) else number(value) for value in row[width:])
                yield Term(kind, tuple(row[:width]), values)
        elif isinstance(force, openmm.CMAPTorsionForce):
            maps = [tuple(force.getMapParameters(index)[1]._value) for index in range(force.getNumMaps())]
            for index in range(force.getNumTorsions()):
                chosen, *atoms = force.getTorsionParameters(index)
                yield Term("map", tuple(atoms), maps[chosen])
        elif isinstance(force, openmm.CustomNonbondedForce) or any(term_atoms(force)):
            raise InputError(
                f"its force field uses a {type(force).__name__}, which cannot be switched between states. "
                "Use one of the Amber form, such as amber14-all.xml, amber19-all.xml or GAFF."
            )
