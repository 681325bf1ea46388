"""What an atom's element implies, and how an atom is named in a message."""

from functools import cache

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
# In nm³. On the low side of measured partial molar volumes, so that a box errs on the large side.
_HEAVY_ATOM_VOLUME = 0.012
_HYDROGEN_VOLUME = 0.007


def is_hydrogen(atom: app.Atom) -> bool:
    return atom.element is not None and atom.element.atomic_number == 1


def longest_bond(first: app.Atom, second: app.Atom) -> float:
    """Beyond this distance the two atoms cannot be covalently bonded."""
    symbols = (getattr(atom.element, "symbol", "") for atom in (first, second))
    return sum(_RADII.get(symbol, _LARGE_RADIUS) for symbol in symbols) + _BOND_SLACK


@cache
def standard_mass(element: app.Element) -> float:
    return float(element.mass.value_in_unit(unit.dalton))


def name_letters(name: str) -> str:
    """An atom's name without the leading digits that old PDB names have."""
    return name.strip().lstrip("0123456789").upper()


def element_named(symbol: str) -> app.Element | None:
    try:
        return app.element.get_by_symbol("H" if symbol.strip().upper() == "D" else symbol)
    except KeyError:
        return None


def correct_elements(topology: app.Topology, masses: Floats) -> None:
    """Settle missing or guessed elements, such as boron for BR1, by name and mass together.

    Mass alone would not do: a nitrogen that has given mass to its hydrogen weighs as much as carbon.
    """
    for atom, mass in zip(topology.atoms(), masses.tolist(), strict=True):
        if not mass > 0:
            atom.element = None
        elif atom.element is None or abs(standard_mass(atom.element) - mass) > 0.5:
            letters = name_letters(atom.name)
            named = [e for e in (atom.element, element_named(letters[:1]), element_named(letters[:2])) if e]
            gaps = [abs(standard_mass(element) - mass) for element in named]
            atom.element = named[gaps.index(min(gaps))] if named else app.Element.getByMass(mass)


def describe_residue(residue: app.Residue) -> str:
    return f"{residue.name} {residue.id}{residue.insertionCode.strip()}"


def list_some(names: list[str]) -> str:
    return ", ".join(names[:12]) + (" and others" if len(names) > 12 else "")


def describe(atom: app.Atom) -> str:
    return f"{atom.name} of {describe_residue(atom.residue)} (index {atom.index})"


def displaced_volume(atoms: list[app.Atom]) -> float:
    """Roughly the volume of water that these atoms take the place of."""
    numbers = [atom.element.atomic_number for atom in atoms if atom.element is not None]
    return sum(_HYDROGEN_VOLUME if atomic_number == 1 else _HEAVY_ATOM_VOLUME for atomic_number in numbers)
