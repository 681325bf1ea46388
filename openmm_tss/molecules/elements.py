"""What an atom's element implies, and how an atom is named in a message."""

import numpy as np
from openmm import app, unit

from openmm_tss.arrays import Floats

# Covalent radii in nm. Anything else counts as large.
_RADII = {
    "H": 0.031,
    "D": 0.031,
    "B": 0.084,
    "C": 0.076,
    "N": 0.071,
    "O": 0.066,
    "F": 0.057,
    "Si": 0.111,
    "P": 0.107,
    "S": 0.105,
    "Cl": 0.102,
    "Br": 0.120,
}
_LARGE_RADIUS = 0.14
_BOND_SLACK = 0.045


def is_hydrogen(atom: app.Atom) -> bool:
    return atom.element is not None and atom.element.atomic_number == 1


def longest_bond(first: app.Atom, second: app.Atom) -> float:
    """Beyond this distance the two atoms cannot be covalently bonded."""
    symbols = (getattr(atom.element, "symbol", "") for atom in (first, second))
    return sum(_RADII.get(symbol, _LARGE_RADIUS) for symbol in symbols) + _BOND_SLACK


def standard_mass(element: app.Element) -> float:
    return float(element.mass.value_in_unit(unit.dalton))


def name_letters(name: str) -> str:
    """An atom's name without the leading digits that old PDB names have."""
    return name.strip().lstrip("0123456789").upper()


def correct_elements(topology: app.Topology, masses: Floats) -> None:
    """Repair the elements OpenMM guesses from names, such as boron for BR1 or sodium for NA1."""
    by_mass = {mass: app.Element.getByMass(mass) for mass in np.unique(masses[masses > 0]).tolist()}
    for atom, mass in zip(topology.atoms(), masses.tolist(), strict=True):
        letters = name_letters(atom.name)
        if mass <= 0:
            # A hydrogen may be a virtual site too; nothing then needs its element.
            atom.element = None
        elif mass < 4.5 and letters.startswith("H") and atom.element is None:
            atom.element = app.element.hydrogen
        elif atom.element is None or (
            abs(standard_mass(by_mass[mass]) - mass) < 0.05
            and letters.startswith(by_mass[mass].symbol.upper())
            and not is_hydrogen(atom)
        ):
            atom.element = by_mass[mass]


def describe_residue(residue: app.Residue) -> str:
    return f"{residue.name} {residue.id}{residue.insertionCode.strip()}"


def describe(atom: app.Atom) -> str:
    return f"{atom.name} of {describe_residue(atom.residue)} (index {atom.index})"
