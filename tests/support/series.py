"""Series of small ligands with charges of their own, posed over alanine dipeptide."""

import numpy as np
from openmm import app
from rdkit import Chem
from rdkit.Chem import rdMolAlign

from support.ligands import with_charges
from support.molecular import ALANINE

_RECEPTOR = 10 * np.array(app.PDBFile(str(ALANINE)).positions._value)
TOP = _RECEPTOR[[atom.element.symbol != "H" for atom in app.PDBFile(str(ALANINE)).topology.atoms()]]
TOP = TOP[TOP[:, 2].argmax()]
"""Its highest heavy atom, in Å."""
IMPLICIT = {"solvent": "implicit", "charges": "file"}


def moved(molecule, shift):
    conformer = molecule.GetConformer()
    conformer.SetPositions(conformer.GetPositions() + shift)


def posed(series):
    """By SMILES. Atoms of the same number lie on each other, and the flattest side faces the receptor."""
    molecules = {smiles: with_charges(smiles)[0] for smiles in series.split()}
    first, *others = molecules.values()
    points = first.GetConformer().GetPositions()
    points = points - points[: first.GetNumHeavyAtoms()].mean(axis=0)
    axes = np.linalg.svd(points[: first.GetNumHeavyAtoms()])[2]
    first.GetConformer().SetPositions(points @ axes.T * np.linalg.det(axes) + TOP + (0, 0, 4.2))
    for molecule in others:
        shared = min(first.GetNumHeavyAtoms(), molecule.GetNumHeavyAtoms())
        rdMolAlign.AlignMol(molecule, first, atomMap=[(atom, atom) for atom in range(shared)])
    return molecules


def write(path, molecules):
    with Chem.SDWriter(str(path)) as writer:
        for molecule in molecules.values():
            writer.write(molecule)
    return path
