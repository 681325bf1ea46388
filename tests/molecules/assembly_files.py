"""Preparing assemblies, and small structures written from internal coordinates."""

import numpy as np
import pytest

from openmm_tss.errors import InputError
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.preparation import finish_assembly, read_assembly
from openmm_tss.molecules.source import MoleculeSource


def assemble(path, solvent=None, forcefields=(), solute=None, options=None, **settings):
    options, environment = options or SystemOptions(), Environment(solvent, **settings)
    assembly = read_assembly(MoleculeSource(path, None, tuple(forcefields), solute), options, environment)
    return finish_assembly(assembly, options, environment)


def refused(*args, **kwargs):
    with pytest.raises(InputError) as caught:
        assemble(*args, **kwargs)
    return str(caught.value)


def says(sentences, *words):
    return any(all(word in sentence for word in words) for sentence in sentences)


def record(name, residue, number, xyz, element="", chain="A"):
    x, y, z = xyz
    return (
        f"ATOM      1 {name:<4} {residue:<4}{chain}{number:4d}    {x:8.3f}{y:8.3f}{z:8.3f}"
        f"  1.00  0.00          {element:>2}"
    )


def next_atom(a, b, c, length, angle, torsion):
    """The point at this distance from c, angle with b and torsion with a, in Å and degrees."""
    along = (c - b) / np.linalg.norm(c - b)
    normal = np.cross(b - a, along)
    normal /= np.linalg.norm(normal)
    angle, torsion = np.radians([angle, torsion])
    across = np.cos(torsion) * np.cross(normal, along) + np.sin(torsion) * normal
    return c + length * (np.sin(angle) * across - np.cos(angle) * along)


def backbone(sequence, phi=-120, psi=130):
    """Per residue, its name and the positions of N, CA, C and O."""
    n, ca, c = np.zeros(3), np.array([1.46, 0, 0]), np.array([2.0, 1.42, 0])
    residues = []
    for name in sequence.split():
        residues.append((name, {"N": n, "CA": ca, "C": c, "O": next_atom(n, ca, c, 1.23, 121, psi + 180)}))
        n = next_atom(n, ca, c, 1.33, 116, psi)
        ca, before = next_atom(ca, c, n, 1.46, 122, 180), c
        c = next_atom(before, n, ca, 1.52, 111, phi)
    return residues


def add_side_chain(atoms, *links):
    """An L residue's CB, then an extended chain of (name, bond length)."""
    atoms["CB"] = next_atom(atoms["C"], atoms["N"], atoms["CA"], 1.53, 110, -122)
    trail = [atoms[name] for name in ("N", "CA", "CB")]
    for name, length in links:
        atoms[name] = next_atom(*trail[-3:], length, 110, 180)
        trail.append(atoms[name])


def records(residues, chain="A", first=1):
    return [
        record(name, residue, number, xyz, "SE" if name == "SE" else name[0], chain)
        for number, (residue, atoms) in enumerate(residues, start=first)
        for name, xyz in atoms.items()
    ]


def pdb(folder, lines):
    path = folder / "x.pdb"
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def atom_names(prepared, residue):
    return {atom.name for atom in list(prepared.topology.residues())[residue].atoms()}
