"""CHARMM's energy function for a PSF, as a System with no cutoff.

OpenMM's CharmmPsfFile is not used. It takes a periodic improper for a harmonic one, adds a redefined dihedral
to the old one, drops an NBFIX that precedes its types and the bonds of any atom whose name starts with D, and
passes over explicit exclusions.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import openmm
from scipy import sparse

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.reading.charmm_parameters import AmbiguityError, Card, Parameters, Types
from openmm_tss.molecules.reading.charmm_psf import LonePair, Psf, is_shake_bond, real_bonds
from openmm_tss.molecules.system.connectivity import bond_graph
from openmm_tss.molecules.system.lennard_jones import Mixing, combine, compact_table, install_table

KCAL = 4.184
# From Rmin in Å.
TO_SIGMA = 0.1 * 2 ** (-1 / 6)
_HARMONIC_TORSION = f"k*min(d, {2 * math.pi!r} - d)^2; d = abs(theta - theta0)"
_MOST_NAMED = 40
Rows = list[tuple[float, ...]]


class Built(NamedTuple):
    system: openmm.System
    mixing: Mixing
    coulomb_14: float


def build_system(psf: Psf, parameters: Parameters) -> Built:
    """Raises one InputError for all the parameters that are missing or in doubt."""
    system, lookup = openmm.System(), _Lookup(psf, parameters)
    for atom in psf.atoms:
        system.addParticle(atom.mass)
    for pair in psf.lone_pairs:
        system.setVirtualSite(pair.atoms[0], _site(pair))
    own = {name: lookup.rows("Lennard-Jones", [atom]) for name, atom in lookup.examples.items()}
    special = {
        (a, b): lookup.rows("NBFIX", [lookup.examples[a], lookup.examples[b]])
        for a, b in itertools.product(own, repeat=2)
        if parameters.has("NBFIX", a, b)
    }
    _add_bonds_and_angles(system, psf, lookup)
    _add_torsions(system, lookup)
    _add_maps(system, lookup)
    lookup.check()
    return _with_nonbonded(system, psf, parameters, own, special)


class _Lookup:
    """Finds each combination of types once, and gathers what is wrong."""

    def __init__(self, psf: Psf, parameters: Parameters) -> None:
        self._psf, self.parameters = psf, parameters
        self.types = [atom.type for atom in psf.atoms]
        self.examples = {name: self.types.index(name) for name in dict.fromkeys(self.types)}
        self._found: dict[tuple[str, Types], Rows] = {}
        self._missing: dict[str, dict[Types, Sequence[int]]] = {}
        self._faults: dict[object, str] = {}

    def rows(self, kind: str, atoms: Sequence[int]) -> Rows:
        types = tuple(self.types[atom] for atom in atoms)
        if (kind, types) not in self._found:
            self._found[kind, types] = []
            try:
                if card := self.parameters.find(kind, types):
                    self._found[kind, types] = card.rows()
                else:
                    self._missing.setdefault(kind, {}).setdefault(min(types, types[::-1]), atoms)
            except InputError as error:
                self._faults.setdefault(
                    error.files if isinstance(error, AmbiguityError) else error, str(error)
                )
        return self._found[kind, types]

    def terms(self, kind: str) -> Iterator[tuple[list[int], tuple[float, ...]]]:
        for atoms in self._psf.terms[kind].tolist():
            for row in self.rows(kind, atoms):
                yield atoms, row

    def check(self) -> None:
        lines = list(dict.fromkeys(self._faults.values()))
        # Every term of a type that is unknown is missing too, and listing those would hide the cause.
        unknown = {types[0] for types in self._missing.get("Lennard-Jones", ())}
        for kind, missing in self._missing.items():
            names = [
                f"{'-'.join(types)} (at {self._psf.atoms[atoms[0]]})"
                for types, atoms in missing.items()
                if len(types) == 1 or unknown.isdisjoint(types)
            ]
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            if names:
                lines.append(f"there are no {kind} parameters for {', '.join(names[:_MOST_NAMED])}{more}.")
        if self._missing:
            files = {
                card.lines[0].path.name: None for each in self.parameters.cards.values() for card in each
            }
            lines.append(
                f"the parameters were sought in {', '.join(files)}. Name all the files that it needs, each "
                "with --forcefield."
            )
        if lines:
            raise InputError("\n".join(lines))


def _add_bonds_and_angles(system: openmm.System, psf: Psf, lookup: _Lookup) -> None:
    bonds, angles = openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    urey_bradley = openmm.HarmonicBondForce()
    urey_bradley.setName("UreyBradley")
    spanned = set()
    for atoms, (stiffness, angle, *across) in lookup.terms("angle"):
        angles.addAngle(*atoms, math.radians(angle), 2 * KCAL * stiffness)
        spanned.add(frozenset(atoms[::2]))
        if across and across[0]:
            urey_bradley.addBond(*atoms[::2], across[1] / 10, 200 * KCAL * across[0])
    for atoms in real_bonds(psf).tolist():
        shake = is_shake_bond(psf, atoms)
        has_angle = shake and frozenset(atoms) in spanned
        if has_angle and not lookup.parameters.has("bond", *(lookup.types[atom] for atom in atoms)):
            continue
        for stiffness, length in lookup.rows("bond", atoms):
            if stiffness:
                bonds.addBond(*atoms, length / 10, 200 * KCAL * stiffness)
            elif shake and not has_angle:
                system.addConstraint(*atoms, length / 10)
    # Where both join one pair, the later force gives its length.
    if urey_bradley.getNumBonds():
        system.addForce(urey_bradley)
    system.addForce(bonds)
    system.addForce(angles)


def _add_torsions(system: openmm.System, lookup: _Lookup) -> None:
    """In both sections the periodicity sets the form: with 0 it is harmonic."""
    periodic, harmonic = openmm.PeriodicTorsionForce(), openmm.CustomTorsionForce(_HARMONIC_TORSION)
    harmonic.setName("HarmonicImproper")
    harmonic.addPerTorsionParameter("k")
    harmonic.addPerTorsionParameter("theta0")
    for atoms, (height, periodicity, phase) in (*lookup.terms("dihedral"), *lookup.terms("improper")):
        if periodicity:
            periodic.addTorsion(*atoms, int(periodicity), math.radians(phase), KCAL * height)
        elif height:
            harmonic.addTorsion(*atoms, [KCAL * height, math.radians(math.remainder(phase, 360))])
    system.addForce(periodic)
    if harmonic.getNumTorsions():
        system.addForce(harmonic)


def _add_maps(system: openmm.System, lookup: _Lookup) -> None:
    force, numbers = openmm.CMAPTorsionForce(), {}
    for atoms, grid in lookup.terms("CMAP"):
        if grid not in numbers:
            # CHARMM's starts at -180° with the second angle fastest, and OpenMM's at 0 with the first.
            size = math.isqrt(len(grid))
            energies = np.roll(np.reshape(grid, (size, size)), size // 2, axis=(0, 1)).T * KCAL
            numbers[grid] = force.addMap(size, energies.ravel().tolist())
        force.addTorsion(numbers[grid], *atoms)
    if numbers:
        system.addForce(force)


def _site(pair: LonePair) -> openmm.LocalCoordinatesSite:
    hosts, (distance, second, third) = pair.atoms[1:], pair.values
    if len(hosts) == 2:
        # Beyond the first host, by the distance and by `second` times the bond's length.
        place = openmm.Vec3(distance / 10, 0, 0)
        return openmm.LocalCoordinatesSite(hosts, [1 + second, -second], [1, -1], [0, 0], place)
    # A distance, an angle and a dihedral; if the distance is negative, from the other hosts' midpoint.
    axis = [-1, 1, 0] if distance > 0 else [-1, 0.5, 0.5]
    angle, torsion = math.radians(second), math.radians(third)
    direction = (math.cos(angle), math.sin(angle) * math.cos(torsion), -math.sin(angle) * math.sin(torsion))
    place = openmm.Vec3(*direction) * abs(distance) / 10
    return openmm.LocalCoordinatesSite(hosts, [1, 0, 0], axis, [0, -1, 1], place)


def _with_nonbonded(
    system: openmm.System,
    psf: Psf,
    parameters: Parameters,
    own: dict[str, Rows],
    special: dict[tuple[str, str], Rows],
) -> Built:
    numbers = {name: number for number, name in enumerate(own)}
    types = np.array([numbers[atom.type] for atom in psf.atoms])
    excluded, pairs_14 = _near_pairs(psf)
    # Water and ions have no 1-4 pairs, so what their files say of those does not count.
    having = {psf.atoms[atom].type for pair in pairs_14 for atom in pair} or own.keys()
    cards = [card for name in own if name in having and (card := parameters.find("Lennard-Jones", [name]))]
    coulomb_14, geometric = _conventions(cards, strict=bool(pairs_14))

    def tables(for_14: bool) -> tuple[Floats, Floats, Floats]:
        values = np.abs([row[-2:] if for_14 else row[1:3] for (row,) in own.values()])
        each = np.column_stack([2 * TO_SIGMA * values[:, 1], KCAL * values[:, 0]])
        sigma, epsilon = combine(each[:, 0], each[:, 1], geometric)
        for (a, b), (row,) in special.items():
            depth, distance = row[-2:] if for_14 else row[:2]
            place = numbers[a], numbers[b]
            sigma[place], epsilon[place] = TO_SIGMA * abs(distance), KCAL * abs(depth)
        return each, sigma, epsilon

    nonbonded = openmm.NonbondedForce()
    for atom in psf.atoms:
        nonbonded.addParticle(atom.charge, 1.0, 0.0)
    for i, j in excluded:
        nonbonded.addException(i, j, 0.0, 1.0, 0.0)
    _, sigma, epsilon = tables(for_14=True)
    for i, j in pairs_14:
        product, place = coulomb_14 * psf.atoms[i].charge * psf.atoms[j].charge, (types[i], types[j])
        nonbonded.addException(i, j, product, sigma[place] or 1.0, epsilon[place] if sigma[place] else 0.0)
    system.addForce(nonbonded)
    each, sigma, epsilon = tables(for_14=False)
    install_table(system, compact_table(types, sigma, epsilon))
    return Built(system, Mixing(each[types], geometric), coulomb_14)


def _conventions(cards: list[Card], strict: bool) -> tuple[float, bool]:
    """The scale of 1-4 electrostatics and whether radii mix geometrically, from the sections' headings."""
    stated: dict[tuple[float, bool], Card] = {}
    for card in cards:
        block = card.block
        if strict and block.option("NBXM") not in (None, "5", "+5"):
            raise block.heading.error("only NBXMOD 5, with special 1-4 pairs, is supported.")
        scale, geometric = block.option("E14F"), block.option("GEOM") is not None
        if scale is not None or geometric:
            stated.setdefault((round(block.heading.real(scale or "1"), 3), geometric), card)
    if strict and len(stated) > 1:
        first, second, *_ = (card.block.heading for card in stated.values())
        raise first.error(
            f"E14FAC or the rule of combination differs from that in {second.path}, line {second.number}, "
            "and the system has atoms from both. Use files of one force field."
        )
    for (_, geometric), card in stated.items():
        return card.block.heading.real(card.block.option("E14F") or "1"), geometric
    return 1.0, False


def _near_pairs(psf: Psf) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """Excluded pairs, and 1-4 pairs. A lone pair is as near to any atom as its first host is."""
    count = len(psf.atoms)
    step = bond_graph(real_bonds(psf), count) + sparse.identity(count, format="csr")
    host = np.arange(count)
    for pair in psf.lone_pairs:
        host[pair.atoms[0]] = pair.atoms[1]

    def pairs(graph: sparse.csr_array) -> set[tuple[int, int]]:
        upper = sparse.triu(graph, 1, format="coo")
        return set(zip(upper.row.tolist(), upper.col.tolist(), strict=True))

    two = step @ step
    excluded = pairs(two[host][:, host] + bond_graph(psf.terms["exclusion"], count))
    return sorted(excluded), sorted(pairs((two @ step)[host][:, host]) - excluded)
