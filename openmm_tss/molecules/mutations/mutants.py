"""From a structure, a residue and its targets to the end states of each leg."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import openmm
from openmm import app
from scipy.spatial import KDTree

from openmm_tss.arrays import Bools, Floats
from openmm_tss.errors import InputError
from openmm_tss.molecules.assembly import Assembly
from openmm_tss.molecules.cofactors.joining import without_waters_near
from openmm_tss.molecules.mutations.editing import among, capped, grafted
from openmm_tss.molecules.mutations.names import form_at, parse_place, parse_target
from openmm_tss.molecules.mutations.side_chains import Group, build_side_chain, form_of, surroundings_of
from openmm_tss.molecules.mutations.site import Site, find_residue, site_at
from openmm_tss.molecules.options import Environment, SystemOptions
from openmm_tss.molecules.parameters.forcefield import build_system, check_terms
from openmm_tss.molecules.preparation import read_assembly
from openmm_tss.molecules.record import Record, naming
from openmm_tss.molecules.repair.residues import CAPS
from openmm_tss.molecules.selection import count_residues, select_atoms
from openmm_tss.molecules.source import STRUCTURES, MoleculeSource, suffix_of
from openmm_tss.molecules.system.bilayer import find_bilayer
from openmm_tss.molecules.system.connectivity import find_molecules
from openmm_tss.molecules.system.elements import describe, describe_residue, is_hydrogen
from openmm_tss.molecules.system.model import EndState, Model, joined, subset_model, subset_topology
from openmm_tss.molecules.system.plain import forces_of, ordered

# In nm, between heavy atoms. Minimisation alone relieves a longer contact.
_OVERLAP = 0.2
Label = tuple[str, ...]


class Mutants:
    """Each list of end states begins with the input's residue, and has the same side chains as the others."""

    def __init__(
        self,
        source: MoleculeSource,
        residue: str,
        targets: Sequence[str],
        options: SystemOptions,
        environment: Environment,
        record: Record,
    ) -> None:
        self._assembly, self._record = _read(source, options, environment, record), record
        self._path, model = source.path, self._assembly.model
        self.solvent = self._assembly.solvent
        with naming(source.path):
            found = find_residue(model.topology, parse_place(residue))
            self._site = site_at(model.topology, model.positions, found)
        original, surroundings = form_of(self._site), surroundings_of(self._site)
        self._reference = f"{original}{found.id}{found.insertionCode.strip()}"
        self._targets: list[tuple[str, str, Group]] = []
        for target in targets:
            name = parse_target(target)
            form = form_at(name, environment.ph, original)
            if form != name:
                record.notes.append(f"At pH {environment.ph:g}, the target {target.upper()} is {form}.")
            side_chain = build_side_chain(form, self._site, surroundings)
            _warn_of_overlap(target.upper(), side_chain, surroundings, record)
            self._targets.append((target.upper(), form, side_chain))
        if model.box is None:
            self._make_room(residue)
        model = self._assembly.model
        self._solute = np.isin(np.arange(len(model.positions)), self._assembly.solute)
        self._bilayer = find_bilayer(self._assembly.model)
        self._lipids = self._bilayer.lipids if self._bilayer else np.zeros_like(self._solute)
        self._cofactors = _cofactors_of(self._assembly)
        self._impropers = ImproperOrders()
        self._impropers.settle(self._unchanged(self._site, model))

    def _make_room(self, residue: str) -> None:
        """All the states share their waters, so one that any side chain overlaps leaves them all."""
        heavy = [atom.position for *_, group in self._targets for atom in group.atoms if atom.is_heavy]
        self._assembly = without_waters_near(self._assembly, np.reshape(heavy, (-1, 3)), "a new side chain")
        topology, positions = self._assembly.topology, self._assembly.positions
        self._site = site_at(topology, positions, find_residue(topology, parse_place(residue)))

    @property
    def residue_count(self) -> int:
        """Of the solute, less caps, cofactors, waters and ions."""
        atoms = list(self._site.topology.atoms())
        residues = {atoms[index].residue for index in self._assembly.solute}
        residues = {residue for residue in residues if _key(residue) not in self._cofactors}
        return sum(residue.name not in (*CAPS, "HOH") and len(residue) > 1 for residue in residues)

    @property
    def is_own_peptide(self) -> bool:
        """Whether the solute is nothing but what `in_peptide` would cut out of it."""
        neighbours = [link.residue for link in self._site.links.values()]
        size = sum(map(len, (self._site.residue, *neighbours)))
        return all(residue.name in CAPS for residue in neighbours) and size == len(self._assembly.solute)

    def in_structure(self) -> list[EndState]:
        """With the input's box of water, if that is kept."""
        return self._states(self._site, self._assembly.model)

    def in_solute(self) -> list[EndState]:
        return self._bare_states(among(self._site, self._solute & ~self._lipids))

    def in_peptide(self) -> list[EndState]:
        return self._bare_states(capped(self._site))

    def without(self, partner: str) -> list[EndState]:
        """The solute less the molecules of an MDTraj selection, which counts atoms as the input does."""
        with naming(self._path):
            leaving = self.partner(partner) | self._lipids
        if self._bilayer and self._bilayer.embedded[self._site.alpha_hydrogen.index]:
            self._record.warnings.append(
                "The molecule that mutates reaches into the bilayer, but in the free leg it is in water "
                "alone. So the result includes the mutation's effect on entering the bilayer."
            )
        self._record.notes.append(f"The free leg is without {count_residues(self._site.topology, leaving)}.")
        staying = self._solute if self._assembly.box is not None else np.ones_like(self._solute)
        return self._bare_states(among(self._site, staying & ~leaving))

    def partner(self, selection: str) -> Bools:
        """Among the atoms of the first state `in_structure`."""
        topology, index_of = self._site.topology, self._assembly.index_of
        chosen = select_atoms(self._assembly.input_topology, selection, "partner")
        labels, indices = find_molecules(topology).labels, np.arange(len(self._solute))
        selected, in_file = np.isin(indices, index_of[chosen]) & self._solute, np.isin(indices, index_of)
        leaving = np.isin(labels, labels[selected])
        if not leaving.any():
            raise InputError(f"the partner {selection!r} is no part of the solute. Keep it with --solute.")
        if leaving[self._site.alpha_hydrogen.index]:
            raise InputError(
                f"the partner {selection!r} is in one molecule with {describe_residue(self._site.residue)}, "
                "which mutates. The partner is what that molecule binds to."
            )
        for atom in topology.atoms():
            left_out = leaving[atom.index] and not selected[atom.index] and in_file[atom.index]
            if left_out and atom.element and not is_hydrogen(atom):
                raise InputError(
                    f"the partner {selection!r} is only part of a molecule: it leaves out {describe(atom)}."
                )
        return leaving

    def _bare_states(self, site: Site) -> list[EndState]:
        model = self._model(self._reference, site.topology, site.positions, None)
        return self._states(site, model)

    def _unchanged(self, site: Site, given: Model) -> EndState:
        core = np.setdiff1d(np.arange(len(site.positions)), [atom.index for atom in site.side_chain])
        return EndState(self._reference, given, core)

    def _states(self, site: Site, given: Model) -> list[EndState]:
        states = [self._unchanged(site, given)]
        for name, form, side_chain in self._targets:
            topology, positions, core = grafted(site, side_chain)
            states.append(EndState(name, self._model(form, topology, positions, given.box), core))
        for state in states:
            self._impropers.settle(state)
        return states

    def _model(self, form: str, topology: app.Topology, positions: Floats, box: Floats | None) -> Model:
        forcefield, found = self._assembly.forcefield, Record()
        # Cofactors come last, and keep the parameters that they have.
        keys = [_key(atom.residue) for atom in topology.atoms()]
        own = np.array([key not in self._cofactors for key in keys])
        protein = topology if own.all() else subset_topology(topology, own)
        with naming(self._path):
            try:
                system = build_system(forcefield, protein)
            except ValueError:
                where = "between ACE and NME" if len(self._site.links) == 2 else "at the end of a chain"
                raise InputError(
                    f"the force field has no template for {form} {where}, in the place of "
                    f"{describe_residue(self._site.residue)}."
                ) from None
            check_terms(forcefield, system, protein, found)
        if present := [self._cofactors[key] for key in dict.fromkeys(keys) if key in self._cofactors]:
            system = joined(Model(system, protein, positions[own], None), reduce(joined, present)).system
        self._record.warnings += [text for text in found.warnings if text not in self._record.warnings]
        return replace(self._assembly.model, system=system, topology=topology, positions=positions, box=box)


def _key(residue: app.Residue) -> Label:
    return residue.chain.id, residue.id, residue.insertionCode, residue.name


def _cofactors_of(assembly: Assembly) -> dict[Label, Model]:
    """Each is one of the last residues."""
    residues = list(assembly.topology.residues())
    last = residues[len(residues) - assembly.record.facts.get("cofactors", 0) :]
    if not last:
        return {}
    owners = np.array([atom.residue.index for atom in assembly.topology.atoms()])
    together, owners = subset_model(assembly.model, owners >= last[0].index), owners[owners >= last[0].index]
    return {_key(residue): _without_maps(subset_model(together, owners == residue.index)) for residue in last}


def _without_maps(model: Model) -> Model:
    """The protein's CMAP force is left behind empty."""
    for index, force in reversed(list(enumerate(model.system.getForces()))):
        if isinstance(force, openmm.CMAPTorsionForce):
            model.system.removeForce(index)
    return model


def _read(
    source: MoleculeSource, options: SystemOptions, environment: Environment, record: Record
) -> Assembly:
    if suffix_of(source.path) not in STRUCTURES:
        raise InputError(
            f"{source.path}: a mutation needs a PDB or mmCIF file, and a force field with templates for the "
            "new residues. Other files have parameters for their own atoms at most."
        )
    assembly = read_assembly(source, options, environment, record)
    if assembly.implicit_forces:
        raise InputError(
            f"{source.path}: the implicit solvent of {', '.join(source.forcefields)} cannot be switched "
            "between residues. Leave its file out and use --solvent implicit, which is OBC2."
        )
    record.warnings[:] = [
        text.replace("ph was not applied", "ph was applied to the targets only") for text in record.warnings
    ]
    return assembly


def _warn_of_overlap(name: str, side_chain: Group, surroundings: KDTree, record: Record) -> None:
    heavy = [atom.position for atom in side_chain.atoms if atom.is_heavy]
    if heavy and (nearest := surroundings.query(heavy)[0].min()) < _OVERLAP:
        record.warnings.append(
            f"{name} does not fit: its roomiest rotamer comes within {nearest:.2f} nm of another heavy atom. "
            "The structure must make room, which may take longer than the run."
        )


class ImproperOrders:
    """Keeps the order of an improper torsion's atoms the same in every state and leg.

    OpenMM orders them as it did for the first improper of the same types in the topology. So the order, and
    with it the energy, depends on what else is there: a new side chain could change a distant residue, and
    would itself differ between a protein and a capped residue.
    """

    def __init__(self) -> None:
        self._first_seen: dict[frozenset[Label], tuple[Label, ...]] = {}

    def settle(self, state: EndState) -> None:
        """Give each of the state's impropers the order that it had when it was first seen."""
        core = set(state.core.tolist())
        labels = [
            (
                a.residue.chain.id,
                a.residue.id,
                a.residue.insertionCode,
                a.name,
                state.name * (a.index not in core),
            )
            for a in state.model.topology.atoms()
        ]
        for force in forces_of(state.model.system, openmm.PeriodicTorsionForce):
            for rows in _impropers(force, state):
                atoms = {labels[atom]: atom for atom in next(iter(rows.values()))[:4]}
                if len(atoms) == 4:
                    order = self._first_seen.setdefault(frozenset(atoms), tuple(atoms))
                    for index, row in rows.items():
                        force.setTorsionParameters(index, *(atoms[label] for label in order), *row[4:])


def _impropers(force: openmm.PeriodicTorsionForce, state: EndState) -> Iterator[dict[int, list]]:
    """The terms of each, by index. One that is spread over several orders, as in SMIRNOFF, is left out."""
    bonds = {ordered(first.index, second.index) for first, second in state.model.topology.bonds()}
    found: dict[frozenset[int], dict[int, list]] = {}
    for index in range(force.getNumTorsions()):
        row = force.getTorsionParameters(index)
        if not all(ordered(*pair) in bonds for pair in itertools.pairwise(row[:4])):
            found.setdefault(frozenset(row[:4]), {})[index] = row
    return (rows for rows in found.values() if len({tuple(row[:4]) for row in rows.values()}) == 1)
