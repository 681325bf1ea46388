"""Parameterised molecules, as every reader returns them, and how they are cut and joined."""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import openmm
from openmm import app

from openmm_tss.arrays import Bools, Floats, Ints
from openmm_tss.errors import InputError
from openmm_tss.molecules.system.lennard_jones import Mixing
from openmm_tss.molecules.system.plain import as_quantity, forces_of
from openmm_tss.molecules.system.water import Water

# How OpenMM's XML names the atoms of a term; a and b are the two torsions of a CMAP term.
_ATOM_ATTRIBUTE = re.compile(r"[pab]\d+")
# Forces that are nothing but lists of terms, so that two of a kind can become one.
_MERGED = (
    "HarmonicBondForce",
    "HarmonicAngleForce",
    "PeriodicTorsionForce",
    "RBTorsionForce",
    "NonbondedForce",
)


class Parameteriser(ABC):
    """Builds the System of a model's atoms and of the water and ions that follow them in a topology.

    Unlike a force field's templates it knows the model's atoms by their order, so it is cut when they are.
    """

    @abstractmethod
    def __call__(self, topology: app.Topology) -> openmm.System: ...

    @abstractmethod
    def subset(self, keep: Bools) -> "Parameteriser": ...


@dataclass
class Model:
    """Parameterised molecules. The topology's bonds are the covalent ones; lengths are in nm."""

    system: openmm.System
    topology: app.Topology
    positions: Floats
    box: Floats | None
    # Set where the files state how their atoms mix with new ones; otherwise it is inferred.
    mixing: Mixing | None = None
    # Set where the force field brings its own water, which may have pair-specific parameters.
    own_water: Water | None = None
    parameterise: Callable[[app.Topology], openmm.System] | None = None
    # Raises where the files hold parameters for water that added water would not get.
    check_new_water: Callable[[], None] | None = None
    # Set where the parameters are known to have been fitted with CHARMM's force switch.
    force_switched: bool = False


@dataclass(frozen=True, eq=False)
class EndState:
    """All the atoms of one state as a plain System, with any receptor, and water only if the input had it.

    `core[i]` is this model's index of the i-th atom that all states share. The other atoms are its branch,
    each connected piece of which must hang from a single core atom. The first state's coordinates place the
    core. A piece is carried over from its own state's coordinates, by the atom it hangs from.
    """

    name: str
    model: Model
    core: Ints


def copy_of(model: Model) -> Model:
    return replace(model, system=copy.deepcopy(model.system), topology=subset_topology(model.topology))


def subset_parameters(whole: Any, keep: Bools) -> Any:
    """A copy of a System or a force, less the other atoms and every term that involves one of them.

    Every supported force is serialised alike, so this needs no case for each kind.
    """
    root = ElementTree.fromstring(openmm.XmlSerializer.serialize(whole))
    renumbered = np.where(keep, np.cumsum(keep) - 1, -1).tolist()

    def renumber(term: ElementTree.Element) -> bool:
        keys = [key for key in term.attrib if _ATOM_ATTRIBUTE.fullmatch(key)]
        atoms = {key: str(renumbered[int(term.attrib[key])]) for key in keys}
        term.attrib.update(atoms)
        return "-1" not in atoms.values()

    for parent in list(root.iter()):
        if parent.tag == "Particles":
            parent[:] = [particle for particle, kept in zip(parent, keep, strict=True) if kept]
        elif len(parent):
            parent[:] = [term for term in parent if renumber(term)]
    return openmm.XmlSerializer.deserialize(ElementTree.tostring(root, encoding="unicode"))


def subset_topology(topology: app.Topology, keep: Bools | None = None) -> app.Topology:
    """A copy without a box, by default of every atom."""
    return _copied_into(app.Topology(), topology, keep)


def joined_topologies(first: app.Topology, second: app.Topology) -> app.Topology:
    """Without a box."""
    return _copied_into(subset_topology(first), second, None)


def _copied_into(subset: app.Topology, topology: app.Topology, keep: Bools | None) -> app.Topology:
    copies = {}
    for chain in topology.chains():
        new_chain = None
        for residue in chain.residues():
            if atoms := [atom for atom in residue.atoms() if keep is None or keep[atom.index]]:
                new_chain = new_chain or subset.addChain(chain.id)
                new = subset.addResidue(residue.name, new_chain, residue.id, residue.insertionCode)
                copies.update({atom: subset.addAtom(atom.name, atom.element, new) for atom in atoms})
    for first, second in topology.bonds():
        if first in copies and second in copies:
            subset.addBond(copies[first], copies[second])
    return subset


def subset_model(model: Model, keep: Bools) -> Model:
    """A copy without a box."""
    parameterise = model.parameterise
    return replace(
        model,
        parameterise=parameterise.subset(keep) if isinstance(parameterise, Parameteriser) else parameterise,
        system=subset_parameters(model.system, keep),
        topology=subset_topology(model.topology, keep),
        positions=model.positions[keep],
        box=None,
        mixing=model.mixing and replace(model.mixing, parameters=model.mixing.parameters[keep]),
    )


def joined(first: Model, second: Model) -> Model:
    """The atoms of `first` and then of `second`, with the box and the water of `first`."""
    for model in (first, second):
        if forces_of(model.system, openmm.CustomNonbondedForce) or (model.mixing and model.mixing.geometric):
            raise InputError(
                "molecules can be joined only if their Lennard-Jones terms mix by Lorentz-Berthelot, with no "
                "special pairs, as in Amber's force fields."
            )
    modeller = app.Modeller(first.topology, as_quantity(first.positions))
    modeller.add(second.topology, as_quantity(second.positions))
    return replace(
        first,
        system=_joined_systems(first.system, second.system),
        topology=modeller.topology,
        positions=np.vstack([first.positions, second.positions]),
        mixing=None,
        parameterise=None,
    )


def _joined_systems(first: openmm.System, second: openmm.System) -> openmm.System:
    root, added = (ElementTree.fromstring(openmm.XmlSerializer.serialize(each)) for each in (first, second))
    offset = first.getNumParticles()
    for term in added.iter():
        for key in filter(_ATOM_ATTRIBUTE.fullmatch, list(term.attrib)):
            term.set(key, str(int(term.attrib[key]) + offset))
    for tag in ("Particles", "Constraints"):
        root.findall(tag)[0].extend(added.findall(tag)[0])
    forces = root.findall("Forces")[0]
    for force in added.findall("Forces")[0]:
        kind = force.get("type")
        present = forces.find(f"Force[@type='{kind}']") if kind in _MERGED else None
        if present is None:
            forces.append(force)
            continue
        for terms in force:
            present.findall(terms.tag)[0].extend(terms)
    return openmm.XmlSerializer.deserialize(ElementTree.tostring(root, encoding="unicode"))
