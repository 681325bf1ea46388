"""The residue that mutates: finding it, and telling its side chain from its backbone."""

from dataclasses import dataclass

import numpy as np
from openmm import app

from openmm_tss.arrays import Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.mutations.names import STANDARD, WHY_NOT_PROLINE, Place
from openmm_tss.molecules.system.connectivity import bond_graph, reached
from openmm_tss.molecules.system.elements import describe_residue, is_hydrogen


@dataclass(frozen=True, eq=False)
class Site:
    """`side_chain` runs from CB on. Glycine's is the hydrogen that stands where an L-residue has CB.

    `links` holds the atom of another residue that is bonded to "N" and to "C", unless the chain ends there.
    """

    topology: app.Topology
    positions: Floats
    residue: app.Residue
    side_chain: frozenset[app.Atom]
    alpha_hydrogen: app.Atom
    links: dict[str, app.Atom]

    def positions_of(self, *names: str) -> Floats:
        indices = {atom.name: atom.index for atom in self.residue.atoms()}
        return self.positions[[indices[name] for name in names]]


def find_residue(topology: app.Topology, place: Place) -> app.Residue:
    numbered = [
        residue
        for residue in topology.residues()
        if (residue.id.strip(), residue.insertionCode.strip().upper()) == (str(place.number), place.insertion)
        and place.chain in (None, residue.chain.id)
    ]
    label = f"{place.number}{place.insertion}" + (f" in chain {place.chain}" if place.chain else "")
    if not numbered:
        raise InputError(f"there is no residue {label} among those kept. {_numbering(topology)}")
    named = [residue for residue in numbered if place.name in (None, residue.name)]
    if not named:
        found = " or ".join(dict.fromkeys(residue.name for residue in numbered))
        raise InputError(f"residue {label} is {found}, not {place.name}. A chain is written as in A:42.")
    # Waters and ligands often repeat the protein's numbers.
    first, *others = [residue for residue in named if residue.name in STANDARD] or named[:1]
    if others:
        choices = [f"{each.chain.id.strip()}:{place.number}{place.insertion}" for each in (first, *others)]
        if len(set(choices)) < len(choices) or any(choice.startswith(":") for choice in choices):
            raise InputError(
                f"{len(choices)} residues have the number {label}, and their chains have no names that tell "
                "them apart. Give each chain a letter of its own in the file."
            )
        raise InputError(f"residue {label} is in several chains. Choose one of {', '.join(choices[:12])}.")
    return first


def site_at(topology: app.Topology, positions: Floats, residue: app.Residue) -> Site:
    label, atoms = describe_residue(residue), {atom.name: atom for atom in residue.atoms()}
    if residue.name == "PRO":
        raise InputError(f"{label} cannot be mutated: {WHY_NOT_PROLINE}.")
    if residue.name not in STANDARD:
        raise InputError(f"{label} is not a standard amino acid. {_numbering(topology)}")
    bonded, links = _bonds_of(topology, residue)
    around = bonded.get(atoms.get("CA"), [])
    others = [atom for atom in around if atom.name not in ("N", "C")]
    if len(around) != 4 or len(others) != 2 or not any(map(is_hydrogen, others)):
        raise InputError(f"{label} needs a CA that is bonded to N, C, a hydrogen and a side chain.")

    def handedness(atom: app.Atom) -> float:
        """Positive on the side where an L-residue has CB."""
        arms = positions[[atoms["N"].index, atoms["C"].index, atom.index]] - positions[atoms["CA"].index]
        return float(np.linalg.det(arms))

    root, alpha_hydrogen = sorted(others, key=lambda atom: (is_hydrogen(atom), -handedness(atom)))
    if handedness(root) * handedness(alpha_hydrogen) >= 0:
        raise InputError(
            f"{root.name} and {alpha_hydrogen.name} of {label} are on the same side of its backbone. To have "
            "the hydrogens added afresh, use --solute 'not element H'."
        )
    if handedness(root) < 0:
        raise InputError(f"{label} is a D-amino acid, and only L-amino acids can be mutated.")
    pairs = [(atom.index, other.index) for atom in bonded for other in bonded[atom]]
    beyond = reached(bond_graph(pairs, len(positions)), root.index, avoiding=atoms["CA"].index)
    side_chain = {atom for atom in bonded if atom.index in beyond}
    if not side_chain.isdisjoint(set(around) - {root}):
        raise InputError(f"{label} cannot be mutated: {WHY_NOT_PROLINE}.")
    return Site(topology, positions, residue, frozenset(side_chain), alpha_hydrogen, links)


def _bonds_of(
    topology: app.Topology, residue: app.Residue
) -> tuple[dict[app.Atom, list[app.Atom]], dict[str, app.Atom]]:
    """Those within the residue, and its peptide bonds."""
    bonded: dict[app.Atom, list[app.Atom]] = {atom: [] for atom in residue.atoms()}
    links = {}
    for bond in topology.bonds():
        for own, other in (bond, bond[::-1]):
            if own in bonded and other in bonded:
                bonded[own].append(other)
            elif own in bonded and own.name in ("N", "C"):
                links[own.name] = other
            elif own in bonded:
                kind = "a disulfide bond" if own.name == other.name == "SG" else "a cross-link"
                raise InputError(
                    f"{describe_residue(residue)} cannot be mutated: its {own.name} has {kind} to "
                    f"{describe_residue(other.residue)}, which cannot be broken here."
                )
    return bonded, links


def _numbering(topology: app.Topology) -> str:
    spans = []
    for chain in topology.chains():
        if amino_acids := [describe_residue(each) for each in chain.residues() if each.name in STANDARD]:
            span = " to ".join(dict.fromkeys([amino_acids[0], amino_acids[-1]]))
            spans.append(span + f" in chain {chain.id}" * bool(chain.id.strip()))
    return f"The amino acids are {', '.join(spans[:12])}." if spans else "There are no amino acids."
