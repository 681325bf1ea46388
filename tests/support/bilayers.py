"""Small boxes with a bilayer in them, as a user's files."""

import itertools
from pathlib import Path

import numpy as np
import openmm
from openmm import app

SPACING, LINK = 0.5, 0.125
_WATER = np.array([[0, 0, 0], [0.09572, 0, 0], [-0.024, 0.09266, 0]])


def write_bilayer(folder, *forces, head="O", side=4, axes=(0, 1, 2), lift=0.0, hexagonal=False, layers=6):
    """A System XML and its PDB file: a methane, then united-atom nonanols end to end, then water.

    With carbon for a `head` they are an oil. The midplane is at `lift`, and molecules are wrapped.
    """
    system, topology, positions = openmm.System(), app.Topology(), []
    nonbonded, bonds, angles = (
        openmm.NonbondedForce(),
        openmm.HarmonicBondForce(),
        openmm.HarmonicAngleForce(),
    )
    half, width, chain = 10 * LINK + 0.2, side * SPACING, topology.addChain()
    box = np.diag([width, width, 2 * half + 0.3 * layers])
    box[1, 0] = hexagonal * width / 2

    def molecule(name, symbols, places, parameters):
        residue, places = topology.addResidue(name, chain), np.array(places) + np.array([0, 0, lift])
        places[:, 2] -= box[2, 2] * np.round(places[:, 2].mean() / box[2, 2])
        positions.extend(places[:, axes])
        for number, (symbol, (mass, *pair)) in enumerate(zip(symbols, parameters, strict=True)):
            label = ("O", "H1", "H2")[number] if name == "HOH" else f"{symbol}{number + 1}"
            topology.addAtom(label, app.Element.getBySymbol(symbol), residue)
            system.addParticle(mass)
            nonbonded.addParticle(*pair)
        return [atom.index for atom in residue.atoms()]

    carbon, oxygen = (14.027, 0.0, 0.39, 0.4), (15.999, 0.0, 0.31, 0.7)
    molecule("MTH", "C", [(0.0, 0.0, half + 0.45)], [(16.043, 0.0, 0.37, 1.2)])
    pairs = []
    for x, y, sign in itertools.product(range(side), range(side), (1, -1)):
        places = [(SPACING * x + 0.09 * (n % 2), SPACING * y, sign * (0.2 + LINK * n)) for n in range(10)]
        atoms = molecule("XYZ", "C" * 9 + head, places, [carbon] * 9 + [oxygen if head == "O" else carbon])
        for pair in itertools.pairwise(atoms):
            bonds.addBond(*pair, 0.154, 1e5)
            pairs.append(pair)
        for triple in zip(atoms, atoms[1:], atoms[2:], strict=False):
            angles.addAngle(*triple, 1.9, 500.0)
    across, hydrogen = round(width / 0.33), (1.008, 0.417, 1.0, 0.0)
    for x, y, z in itertools.product(range(across), range(across), range(layers)):
        if (x, y, z) != (0, 0, 1):
            places = _WATER + np.array([width * x / across, width * y / across, half + 0.15 + 0.3 * z])
            o, h, k = molecule(
                "HOH", "OHH", places, [(15.999, -0.834, 0.315075, 0.635968), hydrogen, hydrogen]
            )
            for constraint in ((o, h, 0.09572), (o, k, 0.09572), (h, k, 0.15139)):
                system.addConstraint(*constraint)
            pairs += [(o, h), (o, k)]
    nonbonded.createExceptionsFromBonds(pairs, 0.5, 0.5)
    nonbonded.setNonbondedMethod(nonbonded.PME)
    nonbonded.setCutoffDistance(0.6)
    for force in (nonbonded, bonds, angles, *forces):
        system.addForce(force)
    vectors = [openmm.Vec3(*row) for row in box[np.ix_(axes, axes)].tolist()]
    system.setDefaultPeriodicBoxVectors(*vectors)
    topology.setPeriodicBoxVectors(vectors)
    with (folder / "slab.pdb").open("w", encoding="utf-8") as file:
        app.PDBFile.writeFile(topology, np.array(positions) * openmm.unit.nanometer, file)
    (folder / "slab.xml").write_text(openmm.XmlSerializer.serialize(system), "utf-8")
    return folder / "slab.xml"


def write_loose_patch(folder, width=30.0, height=90.0):
    """A column of the DLPC that OpenMM ships, in a box of these sizes in Å, which is over twice too large."""
    lines = (Path(app.__file__).parent / "data" / "DLPC.pdb").read_text("utf-8").splitlines()
    atoms = (line for line in lines if line.startswith(("ATOM", "HETATM")))
    residues = [list(group) for _, group in itertools.groupby(atoms, lambda line: line[17:27])]
    centres = np.array(
        [np.mean([(float(a[30:38]), float(a[38:46])) for a in each], axis=0) for each in residues]
    )
    inside = (np.abs(centres - centres.mean(axis=0)) < 0.4 * width).all(axis=1)
    cell = f"CRYST1{width:9.3f}{width:9.3f}{height:9.3f}  90.00  90.00  90.00 P 1           1"
    kept = itertools.chain.from_iterable(itertools.compress(residues, inside))
    (folder / "patch.pdb").write_text("\n".join([cell, *kept, "END\n"]), "utf-8")
    return folder / "patch.pdb"
