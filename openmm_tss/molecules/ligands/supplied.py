"""A ligand's parameters from the user's own files."""

from dataclasses import replace

import numpy as np
from openmm import app
from rdkit import Chem

from openmm_tss.arrays import Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.ligands.chemistry import Ligand, graph_of, positions_of, skeleton
from openmm_tss.molecules.parameters.forcefield import build_system
from openmm_tss.molecules.record import naming
from openmm_tss.molecules.system.forces import net_charge
from openmm_tss.molecules.system.model import Model


def posed_as(model: Model, ligand: Ligand) -> tuple[Model, Ints]:
    """The model with the ligand's coordinates, and its index for each of the ligand's atoms."""
    graph = graph_of(
        [atom.element.atomic_number if atom.element else 0 for atom in model.topology.atoms()],
        [(first.index, second.index) for first, second in model.topology.bonds()],
    )
    wanted = skeleton(ligand.molecule)
    alike = (graph.GetNumAtoms(), graph.GetNumBonds()) == (wanted.GetNumAtoms(), wanted.GetNumBonds())
    order = np.array(graph.GetSubstructMatch(wanted) if alike else (), dtype=int)
    with naming(ligand.place):
        if not order.size:
            raise InputError(
                "its parameters are for other atoms or bonds. They must hold this molecule alone."
            )
        charge, formal = net_charge(model.system), Chem.GetFormalCharge(ligand.molecule)
        if round(charge) != formal:
            raise InputError(f"its charge is {formal:+d}, but its parameters' charges sum to {charge:+.2f}.")
    return replace(model, positions=positions_of(ligand.molecule)[order.argsort()], box=None), order


def from_forcefield(forcefield: app.ForceField, ligand: Ligand) -> Model:
    topology = app.Topology()
    residue = topology.addResidue("LIG", topology.addChain())
    atoms = [
        topology.addAtom(
            f"{atom.GetSymbol()}{atom.GetIdx()}", app.Element.getByAtomicNumber(atom.GetAtomicNum()), residue
        )
        for atom in ligand.molecule.GetAtoms()
    ]
    for bond in ligand.molecule.GetBonds():
        topology.addBond(atoms[bond.GetBeginAtomIdx()], atoms[bond.GetEndAtomIdx()])
    try:
        system = build_system(forcefield, topology)
    except ValueError:
        raise InputError(
            f"{ligand.place}: the force field has no template with its atoms and bonds."
        ) from None
    return Model(system, topology, positions_of(ligand.molecule), None)
