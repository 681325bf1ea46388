"""Small receptors, written from sequences, and the quickest way to read them."""

import numpy as np
from molecules.assembly_files import pdb, record
from molecules.molecule_files import ALANINE

from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.preparation import read_assembly
from openmm_tss.molecules.source import MoleculeSource
from openmm_tss.molecules.system.forces import net_charge

PROTEIN = ("amber14/protein.ff14SB.xml",)
DIPEPTIDE = [line for line in ALANINE.read_text().splitlines() if line.startswith("ATOM")]


def read(folder, lines, solvent="vacuum", forcefields=PROTEIN, solute=None, cofactors=(), ph=7.0, **options):
    path = pdb(folder, lines) if isinstance(lines, list) else lines
    source = MoleculeSource(path, None, forcefields, solute, cofactors=cofactors)
    return read_assembly(source, SystemOptions(**options), Environment(solvent, ph=ph))


def charge(assembly):
    return round(net_charge(assembly.model.system), 3)


def places(assembly, residue):
    """In Å, by name."""
    atoms = list(assembly.topology.residues())[residue].atoms()
    return {atom.name: 10 * assembly.positions[atom.index] for atom in atoms}


def lines_of(assembly):
    return [
        record(a.name, a.residue.name, int(a.residue.id), 10 * assembly.positions[a.index], a.element.symbol)
        for a in assembly.topology.atoms()
    ]


def waters(points, first=100):
    return [record("O", "HOH", first + k, point, "O") for k, point in enumerate(points)]


def distance(first, second):
    return float(np.linalg.norm(first - second))
