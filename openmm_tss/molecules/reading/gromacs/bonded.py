"""Bonded terms, constraints and virtual sites as parts of a System.

The order of the forces and the wording of their expressions are those of OpenMM's own reader, so a topology
that it reads rightly gives the same System here.
"""

import math
from typing import Any

import numpy as np
import openmm

from openmm_tss.molecules.reading.gromacs.molecule import Term
from openmm_tss.molecules.reading.gromacs.parameters import Values
from openmm_tss.molecules.reading.gromacs.sites import virtual_site
from openmm_tss.molecules.system.forces import add_periodic_torsion

_RADIANS = math.pi / 180
_ORDER = ("bonds", "angles", "dihedrals", "cmap")
_PLAIN = {
    "bonds": openmm.HarmonicBondForce,
    "angles": openmm.HarmonicAngleForce,
    "Urey-Bradley angles": openmm.HarmonicAngleForce,
    "periodic": openmm.PeriodicTorsionForce,
    "Ryckaert-Bellemans": openmm.RBTorsionForce,
    "cmap": openmm.CMAPTorsionForce,
}
# By the force's name: its word for a term, its energy and its parameters.
_CUSTOM = {
    "GROMOSBondForce": ("Bond", "0.25*k*(r^2-r0^2)^2", ("r0", "k")),
    "MorseBondForce": ("Bond", "depth*(1-exp(-beta*(r-r0)))^2", ("r0", "depth", "beta")),
    "GROMOSAngleForce": ("Angle", "0.5*k*(cos(theta)-cos(theta0))^2", ("theta0", "k")),
    "RestrictedAngleForce": ("Angle", "0.5*k*((cos(theta)-cos(theta0))/sin(theta))^2", ("theta0", "k")),
    "HarmonicTorsionForce": (
        "Torsion",
        "0.5*k*(thetap-theta0)^2; "
        "thetap = step(-(theta-theta0+pi))*2*pi+theta+step(theta-theta0-pi)*(-2*pi); "
        f"pi = {math.pi:.15g}",
        ("theta0", "k"),
    ),
}


class Bonded:
    """Adds each force to the System when its first term comes."""

    def __init__(self, system: openmm.System) -> None:
        self._system = system
        self._forces: dict[str, Any] = {}
        self._maps: dict[Values, int] = {}

    def add_copies(self, terms: list[Term], starts: range) -> None:
        """`starts` has the index of the first atom of each copy of a molecule."""
        terms = [term for section in _ORDER for term in terms if term.section == section] + [
            term for term in terms if term.section not in (*_ORDER, "pairs")
        ]
        for start in starts:
            for term in terms:
                self._add(term, start)

    def _add(self, term: Term, start: int) -> None:
        atoms, function, values = [start + atom for atom in term.atoms], term.function, term.values
        match term.section:
            case "bonds":
                self._add_bond(function, atoms, values)
            case "angles":
                self._add_angle(function, atoms, values)
            case "dihedrals":
                self._add_dihedral(function, atoms, values)
            case "cmap":
                self._force("cmap").addTorsion(self._map(values), *atoms[:4], *atoms[1:])
            case "constraints":
                self._system.addConstraint(*atoms, *values)
            case "settles":
                for i, j, length in ((0, 1, values[0]), (0, 2, values[0]), (1, 2, values[1])):
                    self._system.addConstraint(atoms[i], atoms[j], length)
            case _:
                self._system.setVirtualSite(atoms[0], virtual_site(term, start))

    def _add_bond(self, function: int, atoms: list[int], values: Values) -> None:
        if function in (1, 6):
            self._force("bonds").addBond(*atoms, *values)
        elif function in (2, 3):
            self._force("GROMOSBondForce" if function == 2 else "MorseBondForce").addBond(*atoms, values)

    def _add_angle(self, function: int, atoms: list[int], values: Values) -> None:
        bending = values[0] * _RADIANS, values[1]
        if function == 1:
            self._force("angles").addAngle(*atoms, *bending)
        elif function == 5:
            self._force("Urey-Bradley angles").addAngle(*atoms, *bending)
            bonds = self._force("bonds")
            if values[3]:
                bonds.addBond(atoms[0], atoms[2], *values[2:])
        else:
            self._force("GROMOSAngleForce" if function == 2 else "RestrictedAngleForce").addAngle(
                *atoms, bending
            )

    def _add_dihedral(self, function: int, atoms: list[int], values: Values) -> None:
        if function in (3, 5):
            if any(values):
                powers = values if function == 3 else _cosine_powers(*values)
                self._force("Ryckaert-Bellemans").addTorsion(*atoms, *powers)
        elif function == 2 and values[1]:
            rest = math.remainder(values[0], 360) * _RADIANS
            self._force("HarmonicTorsionForce").addTorsion(*atoms, (rest, values[1]))
        elif values[1]:
            phase, height, multiplicity = values
            add_periodic_torsion(self._force("periodic"), atoms, int(multiplicity), phase * _RADIANS, height)

    def _map(self, values: Values) -> int:
        """GROMACS's grid starts at -180° with the second angle fastest; OpenMM's at 0° with the first."""
        if values not in self._maps:
            size = math.isqrt(len(values))
            grid = np.roll(np.reshape(values, (size, size)), size // 2, axis=(0, 1))
            self._maps[values] = self._force("cmap").addMap(size, grid.T.ravel().tolist())
        return self._maps[values]

    def _force(self, name: str) -> Any:
        if name not in self._forces:
            self._forces[name] = _PLAIN[name]() if name in _PLAIN else _custom_force(name)
            self._system.addForce(self._forces[name])
        return self._forces[name]


def _custom_force(name: str) -> openmm.Force:
    word, energy, parameters = _CUSTOM[name]
    force = getattr(openmm, f"Custom{word}Force")(energy)
    force.setName(name)
    for parameter in parameters:
        getattr(force, f"addPer{word}Parameter")(parameter)
    return force


def _cosine_powers(f1: float, f2: float, f3: float, f4: float) -> Values:
    """The Ryckaert-Bellemans coefficients of a Fourier dihedral."""
    return f2 + 0.5 * (f1 + f3), 0.5 * (3 * f3 - f1), 4 * f4 - f2, -2 * f3, -4 * f4, 0.0
