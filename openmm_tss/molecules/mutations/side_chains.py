"""Builds a side chain on a backbone, from PDBFixer's template, in the roomiest of its common rotamers.

Lengths are in nm and angles in degrees.
"""

from functools import cache
from importlib.resources import files
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from openmm import app
from scipy.sparse.csgraph import breadth_first_order
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from openmm_tss.arrays import Floats
from openmm_tss.molecules.mutations.names import VARIANTS
from openmm_tss.molecules.mutations.site import Site
from openmm_tss.molecules.repair.residues import Atom
from openmm_tss.molecules.system.connectivity import bond_graph, reached
from openmm_tss.molecules.system.elements import is_hydrogen
from openmm_tss.molecules.system.plain import nanometres
from openmm_tss.molecules.system.water import OPENMM_DATA

_M, _T, _P = -65, 180, 62
_RING = [(_M, -85), (_T, 80), (_P, 90), (_M, -30)]
_AMIDE = [(_M, _T, -25), (_T, _T, 0), (_M, _M, -40), (_T, _P, 30), (_P, _T, -20)]
_LONG = [(_M, _T, _T), (_T, _T, _T), (_M, _M, _T), (_M, _T, _M), (_M, _T, _P), (_T, _P, _T), (_P, _T, _T)]
# The atoms after N, CA and CB that define χ1, χ2, ..., and the rotamers in degrees, commonest first.
_ROTAMERS: dict[str, tuple[str, list]] = {
    "ALA": ("", [()]),
    "SER": ("OG", [(_P,), (_M,), (_T,)]),
    "CYS": ("SG", [(_M,), (_T,), (_P,)]),
    "THR": ("OG1", [(_P,), (_M,), (_T,)]),
    "VAL": ("CG1", [(_T,), (_M,), (_P,)]),
    "ILE": ("CG1 CD1", [(_M, _T), (_M, _M), (_P, _T), (_T, _T)]),
    "LEU": ("CG CD1", [(_M, _T), (_T, _P)]),
    "ASP": ("CG OD1", [(_M, -15), (_T, 0), (_P, -10), (_T, 65)]),
    "ASN": ("CG OD1", [(_M, -20), (_T, 30), (_T, -20), (_M, 140), (_P, -10)]),
    "PHE": ("CG CD1", _RING),
    "TYR": ("CG CD1", _RING),
    "HIS": ("CG ND1", [(_M, -70), (_T, 60), (_M, 80), (_T, -80), (_P, -75)]),
    "TRP": ("CG CD1", [(_M, 95), (_T, -105), (_T, 90), (_M, -5), (_P, -90)]),
    "MET": ("CG SD CE", [(_M, _M, _M), (_M, _T, _P), (_M, _T, _M), (_T, _T, _P), (_T, _P, _P), (_T, _T, _T)]),
    "GLU": ("CG CD OE1", _AMIDE),
    "GLN": ("CG CD OE1", _AMIDE),
    "LYS": ("CG CD CE NZ", [(*start, end) for end in (_T, _M, _P) for start in _LONG]),
    "ARG": ("CG CD NE CZ", [(*start, end) for end in (_T, 85, -85) for start in _LONG]),
}
_BACKBONE = ("N", "CA", "C", "O")
# In nm. Heavy atoms that are farther apart than this are not in each other's way.
_CONTACT = 0.33
# In nm, by the first letter of the atom that carries the hydrogen.
BOND_LENGTHS = {"C": 0.109, "N": 0.101, "O": 0.096, "S": 0.134}
TETRAHEDRAL = 109.5
STAGGERED = (180.0, 60.0, -60.0)


class Group(NamedTuple):
    """New atoms of the residue `name`, and bonds by the names of that residue's atoms."""

    name: str
    atoms: list[Atom]
    bonds: list[tuple[str, str]]


def surroundings_of(site: Site) -> KDTree:
    """The heavy atoms that a new side chain should avoid. Water makes way by itself."""
    own = {atom for atom in site.residue.atoms() if atom.name != "O"}
    heavy = [
        atom.index
        for atom in site.topology.atoms()
        if atom.element and not is_hydrogen(atom) and atom not in own and atom.residue.name != "HOH"
    ]
    return KDTree(site.positions[heavy])


def build_side_chain(form: str, site: Site, surroundings: KDTree) -> Group:
    name = VARIANTS.get(form, form)
    if name == "GLY":
        heavy = _overlaid("ALA", site)
        position = heavy["CA"] + BOND_LENGTHS["C"] * _direction(heavy["CB"] - heavy["CA"])
        return Group(name, [Atom("HA3", app.element.hydrogen, position)], [("CA", "HA3")])
    (path, rotamers), bonded = _ROTAMERS[name], _template(name)[1]
    start, names = _overlaid(name, site), [atom for atom in bonded if atom not in _BACKBONE]

    def crowding(heavy: dict[str, Floats]) -> float:
        distances = surroundings.query([heavy[atom] for atom in names], k=8)[0]
        return round(float((np.maximum(_CONTACT - distances, 0.0) ** 2).sum()), 6)

    chain = ["N", "CA", "CB", *path.split()]
    heavy = min((_turned(start, bonded, chain, angles) for angles in rotamers), key=crowding)
    atoms, bonds = [], []
    for parent in names:
        atoms.append(Atom(parent, app.Element.getBySymbol(parent[0]), heavy[parent]))
        bonds += [
            (other, parent)
            for other in bonded[parent]
            if other == "CA" or other in names[: names.index(parent)]
        ]
        if carried := _hydrogens_of(form).get(parent):
            positions = _hydrogen_positions(parent, len(carried), heavy, bonded)
            atoms += [Atom(h, app.element.hydrogen, row) for h, row in zip(carried, positions, strict=True)]
            bonds += [(parent, hydrogen) for hydrogen in carried]
    return Group(name, atoms, bonds)


def form_of(site: Site) -> str:
    """The name of the protonation that the residue has."""
    name, count = site.residue.name, sum(map(is_hydrogen, site.side_chain))
    forms = [form for form in VARIANTS if VARIANTS[form] == name]
    forms = [form for form in forms if sum(map(len, _hydrogens_of(form).values())) == count]
    if len(forms) > 1:
        delta = [bond for bond in site.residue.internal_bonds() if "ND1" in (bond[0].name, bond[1].name)]
        return "HID" if len(delta) == 3 else "HIE"
    return forms[0] if forms else name


def placed(points: Floats, length: float, angle: float, turn: float) -> Floats:
    """A fourth point that is bonded to the last of three, with this angle there and this dihedral."""
    bend, twist = np.radians([angle, turn])
    local = np.array([-np.cos(bend), np.sin(bend) * np.cos(twist), np.sin(bend) * np.sin(twist)])
    return np.asarray(points[2] + length * local @ _frame(points))


@cache
def _template(name: str) -> tuple[dict[str, Floats], dict[str, list[str]]]:
    """The heavy atoms' positions and neighbours, both in order of their distance in bonds from N."""
    with (files("pdbfixer") / "templates" / f"{name}.pdb").open(encoding="ascii") as stream:
        template = app.PDBFile(stream)
    pairs = [{first.name, second.name} for first, second in template.topology.bonds()]
    given = (atom.name for atom in template.topology.atoms())
    positions = dict(zip(given, nanometres(template.positions), strict=True))
    names = sorted(positions)
    graph = bond_graph([[names.index(atom) for atom in pair] for pair in pairs], len(names))
    order = [names[i] for i in breadth_first_order(graph, names.index("N"), return_predecessors=False)]
    return positions, {atom: [other for other in order if {atom, other} in pairs] for atom in order}


def _overlaid(name: str, site: Site) -> dict[str, Floats]:
    """The template, moved onto the site's backbone by a proper rotation, which keeps its handedness."""
    template, (alpha, *ends) = _template(name)[0], site.positions_of("CA", "N", "C")
    arms = np.array([template["N"], template["C"]]) - template["CA"]
    turn = Rotation.align_vectors(_direction(np.array(ends) - alpha), _direction(arms))[0]
    moved = {atom: alpha + turn.apply(position - template["CA"]) for atom, position in template.items()}
    return moved | {"N": ends[0], "C": ends[1]}


def _turned(
    start: dict[str, Floats], bonded: dict[str, list[str]], chain: list[str], angles: tuple[int, ...]
) -> dict[str, Floats]:
    heavy, number = dict(start), {atom: index for index, atom in enumerate(bonded)}
    graph = bond_graph(
        [(number[atom], number[other]) for atom in bonded for other in bonded[atom]], len(number)
    )
    for index, angle in enumerate(angles):
        points = np.array([heavy[atom] for atom in chain[index : index + 4]])
        axis = _direction(points[2] - points[1])
        turn = Rotation.from_rotvec(axis * (angle - _dihedral(points)), degrees=True)
        beyond = reached(graph, number[chain[index + 2]], avoiding=number[chain[index + 1]])
        heavy |= {
            atom: points[2] + turn.apply(heavy[atom] - points[2]) for atom in bonded if number[atom] in beyond
        }
    return heavy


@cache
def _hydrogens_of(form: str) -> dict[str, list[str]]:
    """For each heavy atom beyond CA, the names of its hydrogens."""
    residue = _definitions().findall(f"Residue[@name='{VARIANTS.get(form, form)}']")[0]
    carried: dict[str, list[str]] = {}
    for hydrogen in residue.iter("H"):
        parent = hydrogen.attrib["parent"]
        if parent not in ("N", "CA", "C", "OXT") and form in hydrogen.get("variant", form).split(","):
            carried.setdefault(parent, []).append(hydrogen.attrib["name"])
    return carried


@cache
def _definitions() -> ElementTree.Element:
    return ElementTree.parse(OPENMM_DATA / "hydrogens.xml").getroot()


def _hydrogen_positions(
    parent: str, count: int, heavy: dict[str, Floats], bonded: dict[str, list[str]]
) -> list[Floats]:
    """`bonded` lists the heavy neighbours of each heavy atom, beginning with the nearest to the backbone."""
    length, (stem, *others) = BOND_LENGTHS[parent[0]], bonded[parent]
    if others:
        return _opposite(heavy[parent], np.array([heavy[name] for name in bonded[parent]]), length, count)
    points = np.array([heavy[bonded[stem][0]], heavy[stem], heavy[parent]])
    # The NH2 of an amide or of arginine is flat; neutral lysine's is not.
    if count == 2 and len(bonded[stem]) == 3:
        return [placed(points, length, 120.0, turn) for turn in (180.0, 0.0)]
    angle = 96.0 if parent[0] == "S" else TETRAHEDRAL
    return [placed(points, length, angle, turn) for turn in STAGGERED[:count]]


def _opposite(centre: Floats, neighbours: Floats, length: float, count: int) -> list[Floats]:
    """One point that faces away from two or three neighbours, or two that make a tetrahedron with two."""
    arms = _direction(neighbours - centre)
    away, aside = -_direction(arms.sum(axis=0)), _direction(np.cross(arms[0], arms[1]))
    tilts = np.radians([0.0] if count == 1 else [-TETRAHEDRAL / 2, TETRAHEDRAL / 2])
    return [centre + length * (np.cos(tilt) * away + np.sin(tilt) * aside) for tilt in tilts]


def _dihedral(points: Floats) -> float:
    _, across, normal = _frame(points[:3])
    arm = points[3] - points[2]
    return float(np.degrees(np.arctan2(arm @ normal, arm @ across)))


def _frame(points: Floats) -> Floats:
    """Rows: along the second bond, towards the first point's side of it, and normal to both."""
    along = _direction(points[2] - points[1])
    normal = _direction(np.cross(points[1] - points[0], along))
    return np.array([along, np.cross(normal, along), normal])


def _direction(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))
