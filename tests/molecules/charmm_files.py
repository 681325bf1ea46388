"""Writes CHARMM files: a made-up chain of five atoms with every kind of term, and boxes of water."""

import itertools

import numpy as np

# Segment, residue number and name, atom, type, charge, mass.
CHAIN = [
    ("M", 1, "MOL", "C1", "CA", 0.3, 12.011),
    ("M", 1, "MOL", "N2", "NB", -0.4, 14.007),
    ("M", 1, "MOL", "D3", "CC", 0.2, 12.011),
    ("M", 1, "MOL", "C4", "CD", 0.4, 12.011),
    ("M", 1, "MOL", "O5", "OE", -0.5, 15.999),
]
CHAIN_TERMS = {
    "NBOND": [(1, 2), (2, 3), (3, 4), (4, 5)],
    "NTHETA": [(1, 2, 3), (2, 3, 4), (3, 4, 5)],
    "NPHI": [(1, 2, 3, 4), (2, 3, 4, 5)],
    "NIMPHI": [(1, 2, 3, 4), (2, 3, 4, 5)],
    "NCRTERM": [(1, 2, 3, 4, 2, 3, 4, 5)],
}
GRID = np.round(np.random.default_rng(1).normal(size=(12, 12)), 4)
GRID_TEXT = "\n".join(" ".join(f"{value:.4f}" for value in row) for row in GRID.reshape(-1, 4))
CHAIN_PARAMETERS = f"""* made up
*
ATOMS
MASS 1 CA 12.011
MASS 2 NB 14.007
MASS 3 CC 12.011
MASS 4 CD 12.011
MASS 5 OE 15.999

BONDS
CA NB 300.0 1.45 ! a remark
CC NB 310.0 1.46
CC CD 220.0 1.52
CD OE 400.0 1.42

ANGLES
CA NB CC 50.0 112.0 20.0 2.40
CD CC NB 60.0 109.0
CC CD OE 70.0 111.0

DIHEDRALS
CD CC NB CA 0.6 1 30.0
CD CC NB CA 0.2 3 0.0
X  NB CC X  9.0 2 0.0
X  CC CD X  0.4 2 180.0

IMPROPER
CA X  X  CD 2.0 0 170.0
X  NB CC CD 9.0 0 0.0
X  X  CD OE 1.1 2 180.0

CMAP
CA NB CC CD NB CC CD OE 12
{GRID_TEXT}

NONBONDED nbxmod 5 atom cdiel -
cutnb 14.0 e14fac 1.0 wmin 1.5
CA 0.0 -0.08 2.06 0.0 -0.01 1.90
NB 0.0 -0.20 1.85
CC 0.0 -0.05 2.10
CD 0.0 -0.11 2.00 0.0 -0.02 1.80
OE 0.0 -0.12 1.70 0.0 -0.12 1.40

END
"""
WATER_STREAM = """* water and ions
*
set app
if "@NAT" ne "?NATC" if @nat ne 0 set app append
read rtf card @app
MASS -1 HT 1.008 H
MASS -1 OT 15.9994 O
MASS -1 SOD 22.98977 NA
MASS -1 CLA 35.45 CL
RESI TIP3 0.0
ATOM OH2 OT -0.834
BOND OH2 H1 OH2 H2 H1 H2
END
read para card flex @app
BONDS
HT HT 0.0 1.5139
HT OT 450.0 0.9572
ANGLES
HT OT HT 55.0 104.52
NONBONDED nbxmod 5 e14fac 1.0
HT 0.0 -0.046 0.2245
OT 0.0 -0.1521 1.7682
SOD 0.0 -0.05 1.4
CLA 0.0 -0.15 2.27
NBFIX
SOD OE -0.07 3.2
END
RETURN
"""


def chain_positions(phi=-150.0, psi=60.0):
    """In Å."""
    points = [np.array([0.0, 1.4, 0.0]), np.array([0.5, 0.0, 0.0]), np.array([2.0, 0.0, 0.0])]
    for torsion in (phi, psi):
        points.append(placed(*points[-3:], 1.5, 113.0, torsion))
    return np.array(points)


def placed(a, b, c, length, angle, torsion):
    along = (c - b) / np.linalg.norm(c - b)
    normal = np.cross(b - a, along)
    normal /= np.linalg.norm(normal)
    angle, torsion = np.radians([angle, torsion])
    across = np.cos(torsion) * np.cross(normal, along) + np.sin(torsion) * normal
    return c + length * (np.sin(angle) * across - np.cos(angle) * along)


def psf_text(atoms, terms, flags="EXT CMAP XPLOR", extra=""):
    n, w = (10, 8) if "EXT" in flags else (8, 4)
    lines = [f"PSF {flags}", "", f"{1:{n}} !NTITLE", "* a title!", "", f"{len(atoms):{n}} !NATOM"]
    for index, (segment, number, residue, name, kind, charge, mass) in enumerate(atoms, 1):
        names = " ".join(f"{word!s:{w}}" for word in (segment, number, residue, name, kind))
        lines.append(f"{index:{n}} {names} {charge:10.6f} {mass:13.4f} {0:11}")
    sections = {name: terms.get(name, []) for name in ("NBOND", "NTHETA", "NPHI", "NIMPHI", "NDON", "NACC")}
    for name, rows in (*sections.items(), ("NGRP NST2", []), ("NCRTERM", terms.get("NCRTERM", []))):
        lines += ["", f"{len(rows):{n}}{' 0' * ('NST2' in name)} !{name}"]
        lines += ["".join(f"{atom:{n}}" for atom in row) for row in rows] or [""]
    return "\n".join(lines) + "\n\n" + extra


def crd_text(atoms, positions, extended=True):
    n, w, gap, number = (10, 8, "  ", "20.10f") if extended else (5, 4, " ", "10.5f")
    lines = ["* a title", "*", f"{len(atoms):{n}}{'  EXT' * extended}"]
    for index, ((segment, place, residue, name, *_), xyz) in enumerate(zip(atoms, positions, strict=True), 1):
        numbers = "".join(format(value, number) for value in xyz)
        start = f"{index:{n}}{place:{n}}{gap}{residue:{w}}{gap}{name:{w}}"
        lines.append(f"{start}{numbers}{gap}{segment:{w}}{gap}{place:<{w}}{0:{number}}")
    return "\n".join(lines) + "\n"


def write_files(folder, atoms=CHAIN, terms=CHAIN_TERMS, positions=None, parameters=CHAIN_PARAMETERS, **psf):
    folder.mkdir(exist_ok=True, parents=True)
    (folder / "m.psf").write_text(psf_text(atoms, terms, **psf))
    (folder / "m.crd").write_text(crd_text(atoms, chain_positions() if positions is None else positions))
    if parameters:
        (folder / "par.prm").write_text(parameters)
    return folder / "m.psf"


def write_solvated(folder, box, count=7):
    """The chain among waters on a lattice that fills the box, whose rows are vectors in Å."""
    atoms, terms, positions = list(CHAIN), {key: list(rows) for key, rows in CHAIN_TERMS.items()}, []
    solute = chain_positions()
    for number, cell in enumerate(itertools.product(range(count), repeat=3), 1):
        oxygen = ((np.array(cell) + 0.5) / count - 0.5) @ box
        if np.linalg.norm(solute - oxygen, axis=1).min() > 3:
            o = len(atoms) + 1
            atoms.append(("SOLV", number, "TIP3", "OH2", "OT", -0.834, 15.9994))
            atoms += [("SOLV", number, "TIP3", name, "HT", 0.417, 1.008) for name in ("H1", "H2")]
            terms["NBOND"] += [(o, o + 1), (o, o + 2), (o + 1, o + 2)]
            terms["NTHETA"].append((o + 1, o, o + 2))
            positions += list(oxygen + np.array([[0, 0, 0], [0.757, 0.586, 0], [-0.757, 0.586, 0]]))
    path = write_files(folder, atoms, terms, np.vstack([solute, positions]))
    (folder / "water.str").write_text(WATER_STREAM)
    return path
